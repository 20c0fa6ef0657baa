"""Random readings written in random dialects, and random damage."""

import contextlib
import csv
import io
import json
from datetime import datetime

from babel.dates import format_date
from hypothesis import given, settings
from hypothesis import strategies as st

from patients.formats.recordings.reader import read_recordings
from patients.formats.rows import FileRefusedError, Row
from patients.measures import TABLE, Values
from tests import SAMPLES
from tests.patients.formats.reading import read, readings
from tests.patients.ingest.importing import pressure

HEADERS = {
    "en": "Date,Time,Systolic (mmHg),Diastolic (mmHg),Pulse,Weight (kg),Notes",
    "de": "Datum,Uhrzeit,Sys,Dia,Puls,Gewicht,Notiz",
    "es": "Fecha,Hora,Sistólica,Diastólica,Pulso,Peso,Notas",
    "fr": "Date,Heure,Systolique,Diastolique,Pouls,Poids,Remarque",
    "nl": "Datum,Tijd,Bovendruk,Onderdruk,Hartslag,Gewicht,Opmerking",
    "it": "Data,Ora,Sistolica,Diastolica,Battito,Peso,Note",
    "pt": "Data,Hora,Sistólica,Diastólica,Pulso,Peso,Notas",
    "ja": "日付,時刻,最高血圧,最低血圧,脈拍,体重,メモ",
    "zh": "日期,时间,收缩压,舒张压,脉搏,体重,备注",
}
SAMPLES = [
    *(path.read_bytes() for path in sorted(SAMPLES.iterdir())),
    json.dumps({"resourceType": "Bundle", "entry": [{"resource": pressure(120)}]}).encode(),
    b"patient,recording,measured_at,temp_f\na,b,2026-03-04T08:00Z,98.6\na,b,2026-03-04T08:01Z,99\n",
]

reading = st.tuples(
    st.datetimes(datetime.fromisoformat("1990-01-01"), datetime.fromisoformat("2060-01-01")).map(
        lambda moment: moment.replace(second=0, microsecond=0)
    ),
    st.builds(
        lambda *four: Values(*four),
        st.integers(121, 300),
        st.integers(20, 120),
        st.none() | st.integers(20, 300),
        st.none() | st.integers(20, 5000).map(lambda tenths: tenths / 10),
    ),
)
json_value = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: (
        st.lists(inner, max_size=2)
        | st.dictionaries(
            st.sampled_from(["code", "coding", "value", "reference"]), inner, max_size=2
        )
    ),
    max_leaves=4,
)


@settings(max_examples=150)
@given(st.lists(reading, min_size=1, max_size=4), st.data())
def test_readings_come_back_from_any_dialect(written, data):
    def pick(*choices):
        return data.draw(st.sampled_from(choices))

    language, places = pick(*HEADERS), data.draw(st.permutations(range(7)))
    style, order = pick(
        *((each, None) for each in ("full", "long", "y-MM-dd")),
        ("medium", "dmy"),
        ("d/M/yy", "dmy"),
        ("MM-dd-y", "mdy"),
    )
    clock, mark, absent = (
        pick("%H:%M", "%I:%M %p", "%H%M"),
        pick(".", ","),
        pick("", "-", "null", "0"),
    )
    case, pad = pick(str, str.upper, str.lower), pick("", " ")
    rows = [HEADERS[language].split(",")] + [
        [
            format_date(moment, style, locale=language),
            moment.strftime(clock),
            *(absent if value is None else str(value).replace(".", mark) for value in values),
            pick("", 'said "fine", then; left', "tired"),
        ]
        for moment, values in written
    ]
    text = io.StringIO(pick("", "My diary\n\n"))
    text.seek(0, io.SEEK_END)
    csv.writer(
        text,
        delimiter=pick(*",;\t|"),
        lineterminator=pick("\n", "\r\n", "\n\n"),
        quoting=pick(csv.QUOTE_MINIMAL, csv.QUOTE_ALL),
    ).writerows([pad + case(row[place]) + pad for place in places] for row in rows)

    encoding = pick("utf-8", "utf-8-sig", "utf-16")
    assert readings(text.getvalue(), encoding=encoding, date_order=order) == written


def assert_refused_or_possible(content):
    with contextlib.suppress(FileRefusedError):
        for row in read(content, patient="ada"):
            if isinstance(row, Row):
                for value, measure in zip(row.values, TABLE.values(), strict=True):
                    assert value is None or measure.possible[0] <= value <= measure.possible[1]
    with contextlib.suppress(FileRefusedError):
        for recording in read_recordings(io.BytesIO(content), patient="ada").recordings:
            assert recording.seconds.tolist() == sorted(recording.seconds)


@settings(max_examples=300)
@given(st.sampled_from(SAMPLES), st.randoms(use_true_random=False), st.binary(max_size=4))
def test_a_damaged_file_is_refused_or_gives_possible_readings(sample, random, garbage):
    start = random.randrange(len(sample))
    assert_refused_or_possible(sample[:start] + garbage + sample[start + random.randrange(9) :])


@settings(max_examples=60)
@given(st.sampled_from([*pressure(120), "meta", "identifier", "contained", "entry"]), json_value)
def test_fhir_of_any_shape_is_refused_or_gives_possible_readings(key, value):
    assert_refused_or_possible(
        json.dumps(pressure(120, status="corrected") | {key: value}).encode()
    )
