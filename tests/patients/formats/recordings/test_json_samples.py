import numpy as np
import pytest
from numpy.testing import assert_array_equal

from patients.formats.recordings.json_samples import read_samples
from patients.formats.rows import FileRefusedError
from tests.patients.formats.reading import at


def read(*samples):
    return read_samples(samples, patient="ada", recording="shift")


@pytest.mark.parametrize("beside", [{"note": "1,5"}, {"site": "1,5"}, {"x": "a\tb\n", "y": [1]}])
def test_a_number_is_stored_as_sent_whatever_stands_beside_it(beside):
    found = read({"seconds": 1.125, "core_temp_c": 40.125, "pep_ms": 100.125} | beside)
    (recording,) = found.recordings
    assert (found.refusals, recording.seconds.tolist()) == ([], [1.125])
    assert (recording.features["core_temp_c"], recording.features["pep_ms"]) == (40.125, 100.125)
    assert "note" not in recording.features


def test_no_unit_or_name_is_inferred_from_numbers():
    features = {"rr_ms": 0.8, "ibi": 0.8, "systolic": 0, "probe": 40.1}
    (recording,) = read({"seconds": 0} | features).recordings
    assert {name: values[0] for name, values in recording.features.items()} == features


def test_fahrenheit_is_converted_where_it_is_declared_and_refused_as_celsius():
    for sample in ({"core_temp_f": 104}, {"core_temp_c": "104 °F"}):
        assert read({"seconds": 0} | sample).recordings[0].features["core_temp_c"] == 40
    found = read({"seconds": 0, "core_temp_c": 37}, {"seconds": 1, "core_temp_c": 104})
    assert found.recordings[0].features["core_temp_c"].tolist() == [37]
    assert [(each.line, "core_temp_f" in each.reason) for each in found.refusals] == [(2, True)]


@pytest.mark.parametrize("value", [True, [37], {"c": 37}, "warm", 10**400])
def test_what_is_no_number_costs_its_own_sample(value):
    found = read({"minutes": 1, "core_temp_c": "37.5"}, {"minutes": 2, "core_temp_c": value})
    assert [each.line for each in found.refusals] == [2]
    assert found.recordings[0].seconds.tolist() == [60]


def test_samples_may_carry_their_times_and_lack_a_field():
    (recording,) = read(
        {"measured_at": "2026-03-14T09:01:00+01:00", "core_temp_c": 38, "hr": None},
        {"measured_at": 1773475200, "core_temp_c": 37, "hr": 80},
    ).recordings
    assert (recording.start, recording.seconds.tolist()) == (at("2026-03-14T08:00Z"), [0, 60])
    assert_array_equal(recording.features["hr"], [80, np.nan])


@pytest.mark.parametrize(
    ("sample", "cause"),
    [
        ({"rr_ms": 800}, "no seconds or measured_at"),
        ({"seconds": 0, "note": "hot"}, "no field holds numbers"),
        ({"seconds": 0, "core": 37, "t_rec": 38}, "send only one"),
        ({"measured_at": "03/04/2026 08:00", "core": 37}, "day or month first"),
    ],
)
def test_samples_are_refused_together_with_their_cause(sample, cause):
    with pytest.raises(FileRefusedError, match=cause):
        read(sample)
