import numpy as np

from forecasting.evaluation.daily.precedents import precedents_tables
from forecasting.evaluation.daily.replay import Answers, Replay

nan = np.nan


def test_the_share_that_passed_is_scored_where_there_are_three_precedents():
    # The shares are 3/4 before an event, 2/3 before none, and 0/5 before an event.
    followed = [[140, 135, 150, 120, nan], [140, 140, 120, nan, nan], [120] * 5, [140] + [nan] * 4]
    truth = np.array([140.0, 120, 140, 120])[:, None] + np.zeros(8)
    wmm, past = {"wmm": Answers.of_values(truth)}, np.full((4, 32), 120.0)
    origins = np.arange(4)
    replay = Replay("systolic", origins, origins, past, truth, wmm, None, np.array(followed))

    (table,) = precedents_tables(replay, {"high": dict.fromkeys(range(4), 135), "low": {0: 90}})

    rows = {name: cells for name, *cells in table.rows}
    assert rows["precedents"] == ["3", "2", "1", "1", f"{(1 / 16 + 4 / 9 + 1) / 3:.3f}"]
    assert rows["7-day mean"] == rows["32-day mean"] == ["3", "2", "2", "0", "0.667"]
    assert table.note.startswith("3 of the 4 nights")
