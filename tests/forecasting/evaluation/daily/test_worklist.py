from forecasting.evaluation.daily.replay import replay
from forecasting.evaluation.daily.worklist import rules_table
from forecasting.methods.daily.catalogue import METHODS
from patients.models import Flag
from tests.clinic import AS_OF, measure, night
from tests.forecasting.methods.daily.cases import history

DAYS = [120] * 8 + [150] * 6 + [120] * 7 + [None] * 6 + [120]


def test_the_rules_are_replayed_as_the_nights_run_them(clinic):
    patient = measure("ada", DAYS)
    histories = [history(DAYS, patient.pk)]
    made = replay(histories, "systolic", {"blend": METHODS["blend"]})
    for day in range(histories[0].first_day.toordinal(), AS_OF.toordinal() + 1):
        night(AS_OF.fromordinal(day))

    table = rules_table({"systolic": histories}, [made], {patient.pk: patient.limits}, step_days=1)

    rows = {kind: rest for kind, *rest in table.rows}
    raised = {kind: int(count) for kind, (count, *_) in rows.items() if count not in "0–"}
    kinds = list(Flag.objects.values_list("kind", flat=True))
    assert raised == {kind: kinds.count(kind) for kind in kinds}
    # The week's mean is 137 from the 12th day, and 133 and so held on the 18th: 7 nights of 28.
    assert rows["sustained_high"] == ["1", "25.0", "25%", "0%"]
    assert "weight_gain" not in rows


def test_a_replay_without_the_pressures_does_not_call_everyone_silent(clinic):
    limits, histories = {0: measure("ada", [120]).limits}, [history([70] * 20)]
    made = replay(histories, "pulse", {"blend": METHODS["blend"]})
    rows = rules_table({"pulse": histories}, [made], limits, step_days=1).rows
    assert rows[-1][::3] == ["no flag", "100%"]
