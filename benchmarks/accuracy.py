"""Score the daily forecasts beside statsforecast, Chronos-2 and the variants that were tried.

    python -m benchmarks.accuracy [--no-peers | --only-chronos] [FILE...]

Files are in the plain layout, and are read as one clinic. Synthetic scenarios always run. Each
cell is the error of a day, then of the 8-day mean, as a ratio to the mean of the last 32 days.
Chronos-2 is scored on the files alone. Its first run downloads PyTorch and the model.
"""

import argparse
import itertools
import tempfile
from collections.abc import Iterator
from dataclasses import astuple, replace
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import variants
from benchmarks.harness import CHRONOS, run_peer
from benchmarks.scenarios import SCENARIOS, diaries, simulate, treated
from benchmarks.variants import Clinic
from forecasting.evaluation.daily.accuracy import MIN_ORIGINS_PER_PERSON, accuracy, has_outcome
from forecasting.evaluation.daily.every_night import judge_every_night
from forecasting.evaluation.daily.replay import Answers, Replay, replay
from forecasting.methods.daily.catalogue import METHODS
from forecasting.methods.daily.history import History
from forecasting.methods.daily.settings import DailySettings
from forecasting.methods.daily.treatment import estimate_response
from patients.sittings import opens_sitting
from similarity.arrays import Mask
from similarity.preparation import fill_gaps

SETTINGS = DailySettings()
# The peers are slow on a year of days. On synthetic data they get a sample of the origins, and
# AutoARIMA, at seconds a fit, none.
PEERS, PEER_ORIGINS = ("AutoETS", "ARIMA"), 400
CHRONOS_2 = "Chronos-2"
OTHER_SETTINGS = {
    "blend, 5 patterns": ("blend", {"blend_patterns": 5}),
    "blend, 100 patterns": ("blend", {"blend_patterns": 100}),
    "wmm, levels within half of the best": ("wmm", {"level_quality_share": 0.5}),
    "wmm, all levels": ("wmm", {"level_quality_share": 0.0}),
}


def real_clinic(files: list[Path]) -> Clinic:
    readings = pd.concat(pd.read_csv(file, dtype={"patient": str}) for file in files)
    readings = readings.dropna(subset="systolic")
    readings["day"] = pd.to_datetime(readings.measured_at.str[:10])
    readings["is_late"] = readings.measured_at.str[11:13].astype(int) >= 12
    readings["instant"] = pd.to_datetime(readings.measured_at, utc=True).dt.as_unit("us")
    readings = readings.sort_values(["patient", "instant"])
    days = readings.groupby(["patient", "day"]).ngroup().to_numpy()
    readings["sittings"] = opens_sitting(days, readings.instant.astype("int64").to_numpy())
    how = dict.fromkeys(("systolic", "diastolic", "is_late"), "mean") | {"sittings": "sum"}
    people = [own.groupby("day").agg(how).asfreq("D") for _, own in readings.groupby("patient")]

    def history(owner: int, name: str) -> History:
        days = people[owner]
        sittings = days.sittings.fillna(0).to_numpy(int)
        return History(owner, days.index[0].date(), days[name].to_numpy(float), sittings)

    return Clinic(*([history(n, name) for n in range(len(people))] for name in list(how)[:3]))


def synthetic(scenario: str, people: int, days: int | None = None) -> list[History]:
    means = simulate(scenario, people, seed=11, days=days)
    return [History(owner, date(2020, 1, 1), row) for owner, row in enumerate(means)]


def judged(made: Replay, histories: list[History]) -> Mask:
    """Origins with an outcome, 32 days of history and 20 measured, one lately; of people with 3."""
    ages = made.nights - np.array([histories[owner].first_day.toordinal() for owner in made.owners])
    ends = np.array([len(histories[owner].means) for owner in made.owners])
    origins = has_outcome(made) & (ages >= 31) & (ages + 8 < ends)
    origins &= (~np.isnan(made.past)).sum(axis=1) >= SETTINGS.min_days_for_patterns
    origins &= ~np.isnan(made.past[:, -SETTINGS.fresh_days_for_paper :]).all(axis=1)
    return origins & (np.bincount(made.owners, origins)[made.owners] >= MIN_ORIGINS_PER_PERSON)


def cell(made: Replay, answers: Answers, origins: Mask) -> str:
    origins = origins & answers.answered
    ours, baseline = (accuracy(made, each, origins) for each in (answers, made.answers["mean32"]))
    return " / ".join(f"{ours[error] / baseline[error]:.3f}" for error in ("day_mae", "mean_mae"))


def peer_answers(made: Replay, histories: list[History], origins: Mask, model: str) -> Answers:
    years = np.full((origins.sum(), SETTINGS.level_history_days), np.nan)
    for year, owner, night in zip(years, made.owners[origins], made.nights[origins], strict=True):
        known = histories[owner].recent(date.fromordinal(night), len(year))
        first = np.argmax(~np.isnan(known))
        year[first:] = known[first:] if model == CHRONOS_2 else fill_gaps(known[first:])
    values = np.full(made.truth.shape, np.nan)
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder, "in.npy"), Path(folder, "out.npy")
        np.save(source, years)
        if model == CHRONOS_2:
            run_peer("chronos", source, target, environment=CHRONOS)
        else:
            run_peer("forecast", source, target, model)
        values[origins] = np.load(target)
    return Answers.of_values(values)


def figures(
    histories: list[History], step: int, clinic: Clinic | None = None, *, with_peers: bool
) -> Iterator[tuple[str, str]]:
    def nights(every: list[date]) -> list[date]:
        """Synthetic people all start together, and none is judged in the first fortnight."""
        return every if clinic else every[14 - SETTINGS.min_days_for_level :: step]

    methods = METHODS | (variants.methods(clinic) if clinic else {})
    made = replay(histories, "systolic", methods, track=nights)
    origins = judged(made, histories)
    yield "origins", f"{origins.sum()} of {len(set(made.owners[origins]))} people"
    for name, answers in made.answers.items():
        yield name, cell(made, answers, origins)
    blend = accuracy(made, made.answers["blend"], origins)
    yield "blend's intervals cover", f"{blend['cover_80']:.1%} / {blend['cover_95']:.1%}"
    for name, (method, changes) in OTHER_SETTINGS.items():
        settings = replace(SETTINGS, **changes)
        other = replay(
            histories, "systolic", {method: METHODS[method]}, settings=settings, track=nights
        )
        yield name, cell(made, other.answers[method], origins)

    sample = np.zeros_like(origins)
    sample[
        np.random.default_rng(0).permutation(np.flatnonzero(origins))[
            : None if clinic else PEER_ORIGINS
        ]
    ] = True
    yield "blend, on the peers' origins", cell(made, made.answers["blend"], sample)
    for model in ((*PEERS, "AutoARIMA") if clinic else PEERS) * with_peers:
        yield model, cell(made, peer_answers(made, histories, sample, model), sample)


def beside_chronos(histories: list[History]) -> None:
    """Print the errors of `blend` and the pretrained Chronos-2 on every night of the histories."""
    made = replay(histories, "systolic", {"blend": METHODS["blend"]})
    nights = made.answers["blend"].answered
    answers = made.answers | {CHRONOS_2: peer_answers(made, histories, nights, CHRONOS_2)}
    every = judge_every_night(replace(made, answers=answers), step_days=1)
    if every is None:
        raise SystemExit("Nobody in the files has two weeks of nights that can be scored.")
    for name, result in every.methods.items():
        scored = f"{result.nights} nights of {result.people} people"
        print(f"{name}, on {scored}: {result.day} / {result.mean}")


def cost_of_the_cap() -> None:
    """Five nights of 1,500 people, whose windows are eight times what the library holds."""
    histories = [
        replace(each, owner=500 * place + each.owner)
        for place, scenario in enumerate(("steady", "drifting", "stepping"))
        for each in synthetic(scenario, 500, days=365)
    ]
    nights = [date(2020, 1, 1) + timedelta(day) for day in range(316, 357, 10)]
    methods = {name: METHODS[name] for name in ("blend", "wmm", "mean32")}
    for windows in (SETTINGS.library_windows, 10**9):
        settings = replace(SETTINGS, library_windows=windows)
        made = replay(histories, "systolic", methods, settings=settings, track=lambda _: nights)
        cells = {
            name: cell(made, made.answers[name], has_outcome(made)) for name in ("blend", "wmm")
        }
        print(f"Library of at most {windows:,} windows: {cells}")


def on_diaries() -> None:
    """Every night of people who measure irregularly, for ten weeks or for four years."""
    for people, days, step in ((200, 70, 2), (32, 1460, 7)):
        made = replay(
            diaries(people, seed=11, days=days),
            "systolic",
            {"blend": METHODS["blend"]},
            step_days=step,
        )
        if every := judge_every_night(made, step_days=step):
            blend = every.methods["blend"]
            print(
                f"{blend.people} diaries of {days} days, {blend.nights} nights: {blend.day} / "
                f"{blend.mean}; the 95% interval covers {blend.accuracy['cover_95']:.1%}"
            )


def responses() -> None:
    """The response to treatment of 300 people of each kind, treated after their highest week."""
    for scenario, effect, days in itertools.product(list(SCENARIOS)[1:], (0, -10), (14, 28)):
        found = (
            estimate_response(
                each,
                each.changes[0].day,
                as_of=each.changes[0].day + timedelta(days),
                typical_noise=8,
            )
            for each in treated(scenario, 300, effect=effect, seed=11 - effect)
        )
        change, lower, upper = np.array([astuple(each)[:3] for each in found if each]).T
        print(
            f"Response to {effect} mmHg, {scenario}, day {days}, {len(change)} known: "
            f"mean {change.mean():.1f}, covered "
            f"{((lower <= effect) & (effect <= upper)).mean():.0%}, mean width "
            f"{(upper - lower).mean():.1f}, wider than 20 for {(upper - lower > 20).mean():.0%}"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", type=Path, metavar="FILE")
    parser.add_argument("--no-peers", action="store_true", help="they take most of the time")
    parser.add_argument("--only-chronos", action="store_true", help="only blend beside Chronos-2")
    arguments = parser.parse_args()
    if arguments.only_chronos and not arguments.files:
        parser.error("--only-chronos needs files to score")
    files, with_peers = arguments.files, not arguments.no_peers
    columns = {}
    if files:
        clinic = real_clinic(files)
        if with_peers or arguments.only_chronos:
            beside_chronos(clinic.systolic)
        if arguments.only_chronos:
            return
        columns["the files"] = dict(figures(clinic.systolic, 1, clinic, with_peers=with_peers))
    for scenario, (days, _) in SCENARIOS.items():
        people, step = (12, 7) if days > 365 else (300, 2)
        columns[scenario] = dict(figures(synthetic(scenario, people), step, with_peers=with_peers))
    print(pd.DataFrame(columns).fillna("").to_string())
    cost_of_the_cap()
    on_diaries()
    responses()


if __name__ == "__main__":
    main()
