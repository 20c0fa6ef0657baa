"""This module groups a header's columns into readings.

Most tables have one reading a row. A diary has several, one for each "occasion", such as morning
and evening. A Layout is the columns of one of them, by role.

A column's "role" is what it holds, and its "place" is its index. The keys of SIZES are the roles of
the measures. Columns with the occasion "" belong to the whole row. A "long" table has one value on
each row, beside the name of its measure.
"""

from collections import defaultdict
from dataclasses import replace

from patients.formats.annotations import MARK, NOTE
from patients.formats.headers import day_part_of, vocabulary, words
from patients.formats.rows import FileRefusedError
from patients.formats.tables.columns import Column, Header, shown, unread_pressure
from patients.formats.units import PRESSURE_ROLES, SIDE_MEASURES, SIZES, spoken_name, unit_name
from patients.formats.values import KILOGRAMS_OR_POUNDS
from patients.measures import TABLE, WEIGHT
from patients.refusals import quoted

# Both are by role: the columns of one reading, and the columns among which those are chosen.
Layout = dict[str, Column]
_Candidates = dict[str, list[Column]]

# Roles whose column serves every reading on a row. "half" is a column of AM or PM.
_SHARED_ROLES = ("patient", "half", "zone", "unit", "entry", "typed")
_HIGH_AND_LOW = ("high low", "hi lo", "top bottom", "max min", "alta baja", "alta baixa")
# Of several date or time columns, the lowest in rank is used. Time stamps rank 2, and the rest 1.
_TIME_COLUMN_RANK = {"measuredat": 0, "day": 3, "timeofday": 3, "tageszeit": 3}


def layouts_of(header: Header) -> list[Layout]:
    """Return a Layout for each reading on a row, or raise FileRefusedError if they are in doubt."""
    shared = {role: header.columns(role)[0] for role in _SHARED_ROLES if header.columns(role)}
    _check_shift(header)
    occasions = _by_occasion(header)
    common = occasions.get("", {})
    if header.is_long:
        value = _only(header, header.columns("value"))
        return [shared | _time_columns(header, common, {}) | {"value": value}]
    measured = {name: found for name, found in occasions.items() if found.keys() & SIZES.keys()}
    # If the row has both a morning and an evening reading, its one time is used for neither.
    spans_the_day = len(set(filter(None, map(day_part_of, measured)))) > 1
    layouts = []
    for occasion, found in measured.items():
        fallback = common | {"time": []} if spans_the_day and day_part_of(occasion) else common
        times = _time_columns(header, fallback, found if occasion else {})
        layouts.append(shared | _measure_columns(header, found) | times)
    if len(layouts) > 1:
        _check_one_table(header, common)
    return layouts


def annotations_of(header: Header, layouts: list[Layout], layout: Layout) -> list[Column]:
    """Return the marks and notes of one of a row's readings: its own, and the whole row's."""
    occasions = [{c.meaning.occasion for r, c in own.items() if r in SIZES} for own in layouts]
    place = layouts.index(layout)
    columns = []
    for role in (MARK, NOTE):
        found = header.annotations(role)
        # With one such column for each reading, as in "AM, Notes, PM, Notes", pair them in order.
        if len(found) == len(layouts) and len({each.header for each in found}) == 1:
            found = [found[place]]
        others = set[str]().union(*occasions) - occasions[place] - {""}
        columns += [each for each in found if each.meaning.occasion not in others]
    return columns


def describe(layouts: list[Layout], header: Header) -> dict[str, list[str]]:
    """Return, for the report, the columns that are used, their units, and the columns left out."""
    used = {column.place: (role, column) for own in layouts for role, column in own.items()}
    if header.is_long:
        used |= {column.place: ("kind", column) for column in header.columns("kind")}
    used |= {c.place: (role, c) for role in header.time_parts for c in header.columns(role)}
    used |= {each.place: (role, each) for role in (MARK, NOTE) for each in header.annotations(role)}
    return {
        "columns": [f"{shown(used[at][1].header)} as {used[at][0]}" for at in sorted(used)],
        "units": [_unit(role, column) for role, column in used.values() if role in SIZES]
        + (["as each row says"] if header.is_long else []),
        "columns not kept": [
            shown(cell) for place, cell in enumerate(header.cells) if cell and place not in used
        ],
    }


def _by_occasion(header: Header) -> dict[str, _Candidates]:
    """Return the columns of measures and times, by occasion and then by role."""
    occasions: dict[str, _Candidates] = defaultdict(dict)
    columns = [column for role in (*SIZES, "date", "time") for column in header.columns(role)]
    for column in sorted(columns, key=lambda each: each.place):
        occasion, role = column.meaning.occasion, column.meaning.role
        # Beside Sys and Dia, a BP only repeats them, unless --column says that it is one more.
        if role == "pressure" and column.meaning.is_named and header.columns("systolic"):
            occasion += " more"
        occasions[occasion].setdefault(role, []).append(column)
    pressures = [found for found in occasions.values() if found.keys() & PRESSURE_ROLES]
    pressures.sort(key=lambda found: min(found[r][0].place for r in found.keys() & PRESSURE_ROLES))
    # Give each pressure the columns that name no occasion but come once for each pressure, as in
    # "Time, AM, Pulse, Time, PM, Pulse" or "Sitting BP, Pulse".
    for role in ("time", *(each for each in SIDE_MEASURES if each != WEIGHT)):
        loose = occasions[""].get(role, [])
        is_alike = len({each.header for each in loose}) == 1
        if is_alike and len(loose) == len(pressures) and (len(loose) > 1 or role != "time"):
            del occasions[""][role]
            for found, column in zip(pressures, loose, strict=True):
                found.setdefault(role, []).append(column)
    return occasions


def _measure_columns(header: Header, found: _Candidates) -> Layout:
    """Choose one occasion's column for each measure."""
    own = {role: _only(header, columns) for role, columns in found.items() if role in SIZES}
    if "systolic" in own and "diastolic" in own:
        own.pop("pressure", None)
    for role in sorted(PRESSURE_ROLES):
        for column in found.get(role, ()):
            if not column.meaning.is_exact and column not in own.values():
                raise unread_pressure(header.line, shown(column.header), role)
    _check_pressures(header, own)
    return own | _weight_columns(header, found.get(WEIGHT, []))


def _time_columns(header: Header, common: _Candidates, own: _Candidates) -> Layout:
    """Choose the date and time columns: an occasion's own, else those of the whole row."""

    def rank(column: Column) -> int:
        name = "".join(words(column.header))
        return _TIME_COLUMN_RANK.get(name, 2 if "stamp" in name else 1)

    dates, clocks = (sorted(common.get(role, ()), key=rank) for role in ("date", "time"))
    # Beside a date, a time stamp gives the time of day.
    clocks += [each for each in dates[1:] if rank(each) == 2 and rank(dates[0]) == 1]
    clocks = own.get("time", []) + ([] if "date" in own else clocks)
    dates = own.get("date", []) + dates
    if not (dates or clocks):
        raise FileRefusedError(
            f"line {header.line}: some of the values have no date; "
            "name one for all with --column measured_at=HEADER"
        )
    return {role: found[0] for role, found in (("date", dates), ("time", clocks)) if found}


def _only(header: Header, columns: list[Column]) -> Column:
    """Return the best of the columns for one role, or refuse the file if two are as good."""
    columns = [each for each in columns if each.meaning.is_exact] or columns
    vague = vocabulary()["vague"]
    columns = [each for each in columns if "".join(words(each.header)) not in vague] or columns
    units = [each.meaning.unit for each in columns]
    role = columns[0].meaning.role
    # Two columns are allowed only for a weight with a different unit in each, such as kg and lb.
    if len(columns) > 1 and not (role == WEIGHT and len({*units, ""}) > len(units)):
        first, second = (header.name_for_an_option(each.place) for each in columns[:2])
        raise FileRefusedError(
            f"line {header.line}: {role} appears more than once, as {first} and {second}; "
            f"choose with --column {role}={first}, or name each to read both"
        )
    return columns[units.index("kg") if "kg" in units else 0]


def _weight_columns(header: Header, columns: list[Column]) -> Layout:
    """Choose the weight's columns. Stones may have a column of pounds, and pounds one of ounces."""
    if not columns:
        return {}
    sizes = SIZES[WEIGHT]
    by_size = {sizes.get(each.meaning.unit): each for each in columns}
    stones, pounds = by_size.get(sizes["st"]), by_size.get(sizes["lb"])
    # The unit of size 1 is kilograms, whose column is preferred.
    if stones and pounds and 1 not in by_size:
        return {WEIGHT: stones, "pounds": pounds}
    weight = replace(_only(header, columns), title_unit=header.title_unit)
    beside = header.unknown.get(weight.place + 1, "")
    if pounds and weight.place == pounds.place and sizes.get(unit_name(beside)) == sizes["oz"]:
        return {
            WEIGHT: weight,
            "ounces": replace(weight, place=weight.place + 1, header=beside),
        }
    return {WEIGHT: weight}


def _check_pressures(header: Header, own: Layout) -> None:
    """Refuse a header that would lose a pressure or half of one, which could be urgent."""
    in_mmhg = [cell for cell in header.unknown.values() if "mmhg" in unit_name(cell)]
    names = {unit_name(cell): cell for cell in header.unknown.values()}
    pairs = map(str.split, _HIGH_AND_LOW)
    in_mmhg += [names[high] for high, low in pairs if high in names and low in names]
    if in_mmhg and not header.has_pressures:
        raise FileRefusedError(
            f"line {header.line}: {quoted(in_mmhg[0])} is a pressure, but not a known one; "
            "say which with --column systolic=HEADER, diastolic=HEADER or ignore=HEADER"
        )
    if "diastolic" in own and "systolic" not in own:
        raise FileRefusedError(
            f"line {header.line}: no systolic column goes with "
            f"{quoted(own['diastolic'].header)}; name it with --column systolic=HEADER"
        )


def _check_shift(header: Header) -> None:
    """Refuse a time_offset column: apps write it beside local times and beside UTC alike."""
    is_settled = header.columns("zone") or header.time_column.meaning.unit
    if header.columns("shift") and not is_settled:
        shift, date = shown(header.columns("shift")[0].header), shown(header.time_column.header)
        raise FileRefusedError(
            f"line {header.line}: beside {shift}, the times may be in UTC or local; give "
            f"--column measured_at_utc={date} if in UTC, or --column zone={shift} if local"
        )


def _check_one_table(header: Header, common: _Candidates) -> None:
    """Refuse a header that repeats its date or time, as tables that stand side by side do."""
    for role in ("date", "time"):
        names = [each.header for each in common.get(role, ())]
        if len(set(names)) < len(names):
            raise FileRefusedError(
                f"line {header.line}: with the {role} repeated, tables stand side by side; "
                "put one under the other"
            )


def _unit(role: str, column: Column) -> str:
    """Return the words in which the report gives a column's unit."""
    name, unit = spoken_name(role), column.meaning.unit
    if not unit and column.title_unit not in ("", KILOGRAMS_OR_POUNDS):
        return f"{name} in {column.title_unit}, as a title says"
    stored = TABLE.get(role, TABLE["systolic"]).unit
    if role == WEIGHT and not unit:
        return "weight in kg where its row names no unit"
    return f"{name} in {stored if not unit or SIZES[role].get(unit) == 1 else unit}"
