import json

import numpy as np
import pytest
from django.core.exceptions import FieldError
from django.db import connection
from django.db.models import F
from hypothesis import given, settings
from hypothesis import strategies as st

from forecasting.models import Forecast, Run
from forecasting.storage.compact import (
    LAYOUTS,
    Numbers,
    pack_arrays,
    pack_values,
    unpack_arrays,
    unpack_value,
)
from tests.clinic import measure, night, noisy

NUMBERS = st.integers(-(2**40), 2**40) | st.floats(-1e30, 1e30)
ANYTHING = st.recursive(
    st.none() | NUMBERS | st.text(max_size=3),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner),
    max_leaves=4,
)


def fitting(part):
    if part is None:
        return ANYTHING
    if not isinstance(part, Numbers):
        return st.tuples(*map(fitting, part.values())).map(
            lambda x: dict(zip(part, x, strict=True))
        )
    number = st.integers(part.lowest, part.lowest + 2**part.bits - 1)
    if part.decimals:
        number = number.map(lambda whole: whole / 10**part.decimals)
    if part.in_pairs:
        number = st.lists(number, min_size=2, max_size=2)
    size = part.size >> part.in_pairs
    return st.lists(number, min_size=size, max_size=size) if size else number


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.lists(st.one_of(*map(fitting, LAYOUTS)), min_size=1, max_size=4))
def test_what_fits_a_layout_takes_it_and_comes_back_the_same(values):
    packed = pack_values(values)
    assert all(each[0] < len(LAYOUTS) for each in packed)
    assert json.dumps(list(map(unpack_value, packed))) == json.dumps(values)


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.one_of(st.lists(fitting(each), min_size=1, max_size=4) for each in LAYOUTS[:3]))
def test_many_are_unpacked_at_once_as_each_would_be_also_beside_plain_json(values):
    packed, expected = pack_values(values), {key: [x[key] for x in values] for key in values[0]}
    for last in (packed[-1], json.dumps(values[-1]).encode()):
        arrays = unpack_arrays([*packed[:-1], last])
        assert {key: array.tolist() for key, array in arrays.items()} == expected


DAYS = [120.5] * 7


@pytest.mark.parametrize(
    "odd",
    [
        *({"value": [*DAYS, last]} for last in (120.555, -0.01, 655.36, 1e300, None, "x", [1])),
        *({"value": DAYS}, {"value": None}, {"value": [*DAYS, 1.0], "more": 1}),
        *({"weights": {}, "rests_on": 1}, {"ü": "\0"}, {}, [], [{"owner": 1}], " ", 0),
    ],
)
def test_what_fits_none_comes_back_too_and_so_does_its_neighbour(odd):
    values = [odd, {"value": [*DAYS, 655.35]}]
    assert list(map(unpack_value, pack_values(values))) == values


@pytest.mark.parametrize("days", [8, 3])
def test_arrays_are_packed_as_their_rows_would_be(days):
    rows = np.array([[120.5] * days, [-1.0] * days])
    assert pack_arrays({"value": rows}) == pack_values([{"value": x} for x in rows.tolist()])


def test_the_stored_bytes_keep_their_meaning():
    assert unpack_value(bytes.fromhex("00122f8324c900")) == {"value": [*DAYS, 120.47]}
    assert unpack_value(bytes.fromhex("20ab06790ce218ac86d60200")) == {
        "own": [["d5", "a5"], {"high": 85}]
    }


def test_a_night_stores_a_measure_in_few_bytes_and_its_fields_still_serve_queries(clinic):
    measure("ada", noisy(200, seed=1))
    night()
    with connection.cursor() as cursor:
        cursor.execute(
            'SELECT columns, parts, explanation, "similar" FROM forecasting_forecast '
            "WHERE measure = 'systolic'"
        )
        # A key that a method adds needs a layout, or its value takes six times the room.
        assert sum(len(each) for row in cursor.fetchall() for each in row) < 230

    wmm = Forecast.objects.exclude(similar=[]).defer("similar").get(measure="systolic")
    assert len(json.loads(json.dumps(wmm.similar))) == wmm.explanation["patterns"] == 5


def test_values_are_plain_json_however_they_are_asked_for(clinic, django_assert_num_queries):
    measure("ada", noisy(200, seed=1))
    night()
    own = Forecast.objects.filter(measure="systolic", method="wmm")
    with django_assert_num_queries(1):
        wmm = own.get()

    ways = [
        own.values("similar")[0]["similar"],
        own.values()[0]["similar"],
        own.values_list("similar", flat=True)[0],
        own.values_list("pk", "similar", named=True)[0].similar,
        own.annotate(copy=F("similar"))[0].copy,
        Run.objects.filter(forecasts=wmm).values_list("forecasts__similar", flat=True)[0],
    ]

    assert len(wmm.similar) == 5
    assert {type(each) for each in ways} == {list}
    assert json.loads(json.dumps(ways)) == [wmm.similar] * len(ways)


@pytest.mark.parametrize(
    "ask",
    [
        lambda forecasts: forecasts.filter(explanation__patterns=5),
        lambda forecasts: forecasts.filter(explanation__has_key="patterns"),
        lambda forecasts: forecasts.filter(columns__contains={"value": []}),
        lambda forecasts: forecasts.filter(similar__0__owner=1),
        lambda forecasts: forecasts.values("explanation__patterns"),
        lambda forecasts: forecasts.order_by("parts__baseline"),
    ],
)
def test_a_lookup_inside_a_value_says_why_it_cannot_work(clinic, ask):
    with pytest.raises(FieldError, match=r"stored as packed bytes.*filter in Python"):
        list(ask(Forecast.objects.all()))


@pytest.mark.parametrize(
    ("value", "fits"), [(-0.01, False), (0.0, True), (655.35, True), (655.36, False)]
)
def test_a_number_takes_the_layout_up_to_the_very_ends_of_its_range(value, fits):
    # The first of a list is stored whole, so nothing else would catch an overflow of its bits.
    days = {"value": [value] * 8}
    (packed,) = pack_values([days])
    assert (packed[0] == 0, unpack_value(packed)) == (fits, days)
