"""Store a forecast's JSON values in about a sixth of their bytes, with nothing lost.

A layout describes one kind of dict: its keys in order, and how many bits each number takes. So the
keys need not be stored. The first byte of a packed value says how to read the rest:

- Below 32, it is an index into `LAYOUTS`. The numbers follow as bits, the lowest bit first. Then
  come the values that the layout leaves open, as a JSON list compressed with deflate.
- 32 (`_NO_LAYOUT`) marks a dict that fits no layout. The rest is its deflated JSON.
- Above 32, the whole value is plain JSON. That is used for empty dicts and for all that is not a
  dict, and version 0.2.0 stored everything so.

All of this is the stored format: add a layout at the end, and never change one.
"""

import zlib
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import lru_cache, partial
from itertools import accumulate, chain
from typing import Any, NamedTuple

import numpy as np
import orjson

from similarity.arrays import Floats, Ints, Mask


class Numbers(NamedTuple):
    """Numbers describes a field of a layout: one number, or a list of `size` numbers.

    Each is multiplied by 10 to the `decimals`, and stored as its distance from `lowest` in `bits`.
    """

    bits: int
    decimals: int = 0
    size: int = 0
    in_steps: bool = False
    """Whether to store the first number, a width in bits, and then the steps between numbers.

    The width is the least that holds every step. Half its range is added, so that none is negative.
    """
    in_pairs: bool = False
    """Whether the list is made of pairs. `size` still counts single numbers."""
    lowest: int = 0

    @property
    def shape(self) -> tuple[int, ...]:
        if self.in_pairs:
            return (self.size // 2, 2)
        return (self.size,) if self.size else ()


Layout = dict[str, "Layout | Numbers | None"]
"""A Layout gives the keys of a dict, and how each value is stored. None leaves it open, as JSON."""

_DAYS, _SHARE, _COUNT = Numbers(16, 2, 8, in_steps=True), Numbers(10, 3), Numbers(6)
LAYOUTS: tuple[Layout, ...] = (
    # 0 and 1: `Forecast.columns`, without and with intervals.
    {"value": _DAYS},
    dict.fromkeys(("value", "lower_80", "upper_80", "lower_95", "upper_95"), _DAYS),
    # 2: `Forecast.parts`.
    {
        "level": Numbers(19, 3, 8, in_steps=True),
        "advice": Numbers(18, 3, 16, in_steps=True, in_pairs=True, lowest=-(2**17)),
        "sd": Numbers(16, 3, 8, in_steps=True),
        "mean_sd": Numbers(16, 3),
        "baseline": Numbers(19, 3),
    },
    # 3 and 4: `Forecast.explanation`, of the methods `blend` and `wmm`.
    {
        "weights": dict.fromkeys(("level", "patterns", "wmm"), _SHARE),
        "rests_on": {
            **dict.fromkeys(("days", "of_days"), _COUNT),
            "sittings": Numbers(10),
            "last_age": _COUNT,
            "site_share": Numbers(7, 2),
            "change_age": None,
        },
    },
    {
        "patterns": Numbers(3),
        "template_mean": Numbers(16, 2),
        "theta": dict.fromkeys(("d1", "d2", "d3", "d4", "d5", "a5"), Numbers(10, 3, 6)),
        "chosen_levels": None,
        "limits": None,
    },
    # 5: `Forecast.similar`.
    {
        "donors": Numbers(28, 0, 5, in_steps=True),
        "starts": Numbers(15, 0, 5, in_steps=True),
        "similarities": Numbers(10, 3, 5),
        "likenesses": Numbers(7, 2, 5),
        "days": None,
        "own": None,
    },
    # 6: `Forecast.precedents`.
    {
        "donors": Numbers(28, 0, 5, in_steps=True),
        "starts": Numbers(15, 0, 5, in_steps=True),
        "differences": Numbers(9, 2, 5),
        "similarities": Numbers(10, 3, 5),
        "likenesses": Numbers(7, 2, 5),
        "future_days": Numbers(5, 0, 5),
    },
)
_NO_LAYOUT = 32
# A field that is stored in steps gives their width in this many bits.
_WIDTH_BITS = 5
# This is deflate's preset dictionary: common text that it can refer to without storing it.
_PHRASES = (
    b'{"owner":,"first_day":"20","similarity":0.,"shape":[],"likeness":0.}{"high":,"low":'
    b'[["d1","d2","d3","d4","d5","a5"],{}][["a5"],{"high":85}][["d5","a5"],{"high":85}]'
    b'[["d5","a5"],{"high":135,"low":100}][[32,8],[]][null]'
)
_to_json = partial(orjson.dumps, option=orjson.OPT_SERIALIZE_NUMPY | orjson.OPT_NON_STR_KEYS)
_BY_KEYS = {tuple(layout): number for number, layout in enumerate(LAYOUTS)}


def pack_values(values: Sequence[Any]) -> list[bytes]:
    """Pack many values, which is much quicker than one by one. Bytes pass as they are."""
    packed, groups = list(values), defaultdict(list)
    for place, value in enumerate(values):
        if value and isinstance(value, dict):
            groups[_BY_KEYS.get(tuple(value), _NO_LAYOUT)].append(place)
        elif not isinstance(value, bytes):
            packed[place] = _to_json(value)
    for number, places in groups.items():
        fitted = {}
        if number != _NO_LAYOUT:
            fitted = _pack_alike(number, {place: values[place] for place in places})
        for place in places:
            packed[place] = fitted.get(place) or (
                bytes([_NO_LAYOUT]) + _deflate(_to_json(values[place]))
            )
    return packed


def pack_arrays(arrays: dict[str, Floats]) -> list[bytes]:
    """Pack one dict for each row of the arrays: that of row i is {key: array[i]}.

    The dicts are built only for rows that fit no layout, which makes this quick.
    """
    count, number = len(next(iter(arrays.values()))), _BY_KEYS.get(tuple(arrays), _NO_LAYOUT)
    packed = [b""] * count
    parts = LAYOUTS[number].values() if number != _NO_LAYOUT else ()
    shapes_wanted = [part.shape if isinstance(part, Numbers) else None for part in parts]
    if [each.shape[1:] for each in arrays.values()] == shapes_wanted:
        packed = _pack_table(number, np.hstack([x.reshape(count, -1) for x in arrays.values()]))
    return [
        each or pack_values([{key: array[place].tolist() for key, array in arrays.items()}])[0]
        for place, each in enumerate(packed)
    ]


def unpack_arrays(packed: Sequence[bytes]) -> dict[str, Floats]:
    """Reverse `pack_arrays`. This is ten times as quick as unpacking value by value."""
    number = packed[0][0]
    parts = LAYOUTS[number] if number < len(LAYOUTS) else {}
    layout = {key: part for key, part in parts.items() if isinstance(part, Numbers)}
    if not parts or layout != parts or any(each[0] != number for each in packed):
        # The quick way needs one layout for all the rows, made of numbers alone.
        values = list(map(unpack_value, packed))
        return {key: np.array([each[key] for each in values]) for key in values[0]}
    # Pad the rows to one length, with a word to spare, and read them as 32-bit words.
    row_bytes = (max(map(len, packed)) // 4 + 2) * 4
    joined = b"".join(each.ljust(row_bytes, b"\0") for each in packed)
    words = np.frombuffer(joined, "<u4").astype(np.int64)
    # `at` has each row's next bit to read, and starts after the byte that names the layout.
    at = 8 * row_bytes * np.arange(len(packed))[:, None] + 8

    def read(width: Ints | int, count: int = 1) -> Ints:
        """Read `count` numbers of `width` bits from every row, and move past them."""
        nonlocal at
        word, bit = np.divmod(at + width * np.arange(count), 32)
        at = at + width * count
        # A number may span two words. Join them, and keep the lowest `width` bits.
        found: Ints = (words[word] >> bit | words[word + 1] << 32 - bit) & (1 << width) - 1
        return found

    arrays = {}
    for key, part in layout.items():
        whole = read(part.bits, 1 if part.in_steps else part.size or 1) + part.lowest
        if part.in_steps:
            width = read(_WIDTH_BITS)
            whole = np.hstack([whole, read(width, part.size - 1) - (1 << width - 1)]).cumsum(axis=1)
        arrays[key] = (whole / 10**part.decimals).reshape(len(packed), *part.shape)
    return arrays


def unpack_value(packed: bytes) -> Any:
    """Return the JSON value that these bytes store."""
    number = packed[0]
    if number > _NO_LAYOUT:
        return orjson.loads(packed)
    if number == _NO_LAYOUT:
        return orjson.loads(_inflate(packed[1:]))
    bits, at, open_places = int.from_bytes(packed, "little"), 8, []

    def read(layout: Layout) -> dict[str, Any]:
        nonlocal at
        value: dict[str, Any] = {}
        for key, part in layout.items():
            if isinstance(part, Numbers):
                value[key], at = _read_numbers(part, bits, at)
            elif part:
                value[key] = read(part)
            else:
                value[key] = None
                open_places.append((value, key))
        return value

    whole = read(LAYOUTS[number])
    if open_places:
        rest = orjson.loads(_inflate(packed[(at + 7) // 8 :]))
        for (value, key), each in zip(open_places, rest, strict=True):
            value[key] = each
    return whole


def _read_numbers(part: Numbers, bits: int, at: int) -> tuple[Any, int]:
    """Read one field from bit `at` of the integer `bits`. Return it, and the bit after it."""
    width, decimals, count, in_steps, in_pairs, lowest = part
    bits >>= at
    mask, end = (1 << width) - 1, width * (count or 1)
    found: list[Any]
    if in_steps:
        first, start = (bits & mask) + lowest, width + _WIDTH_BITS
        width = bits >> width & (1 << _WIDTH_BITS) - 1
        mask, half, end = (1 << width) - 1, 1 << width - 1, start + width * (count - 1)
        steps = [(bits >> place & mask) - half for place in range(start, end, width)]
        found = list(accumulate(steps, initial=first))
    else:
        found = [(bits >> place & mask) + lowest for place in range(0, end, width)]
    if decimals:
        scale = 10**decimals
        found = [each / scale for each in found]
    if in_pairs:
        found = [found[place : place + 2] for place in range(0, count, 2)]
    return found if count else found[0], at + end


def _pack_alike(number: int, values: dict[int, Any]) -> dict[int, bytes]:
    """Pack those of the values that fit layout `number`, and return them under the same keys."""
    layout, rows, rests = LAYOUTS[number], [], {}
    for place, value in values.items():
        numbers: list[float] = []
        rest: list[Any] = []
        if _flatten(layout, value, numbers, rest):
            rows.append(numbers)
            rests[place] = _deflate(_to_json(rest)) if rest else b""
    if not rows:
        return {}
    try:
        table = np.array(rows, dtype=float)
    except (TypeError, ValueError):
        return {}
    packed = zip(rests.items(), _pack_table(number, table), strict=True)
    return {place: bits + rest for (place, rest), bits in packed if bits}


def _pack_table(number: int, table: Floats) -> list[bytes]:
    """Pack each row's numbers in the layout. A row that does not fit it gives empty bytes."""
    codes, widths, fits = _encode(LAYOUTS[number], table)
    first = bytes([number])
    return [
        first + bits if fit else b"" for bits, fit in zip(_join(codes, widths), fits, strict=True)
    ]


def _flatten(layout: Layout, value: Any, numbers: list[float], rest: list[Any]) -> bool:
    """Append the numbers to `numbers` and the open values to `rest`. Return whether it fits."""
    if type(value) is not dict or list(value) != list(layout):
        return False
    for part, each in zip(layout.values(), value.values(), strict=True):
        if part is None:
            rest.append(each)
        elif isinstance(part, dict):
            if not _flatten(part, each, numbers, rest):
                return False
        elif not part.size:
            if type(each) is not (float if part.decimals else int):
                return False
            numbers.append(each)
        elif type(each) is not list or len(each) * (2 if part.in_pairs else 1) != part.size:
            return False
        elif not part.in_pairs:
            numbers += each
        elif all(type(pair) is list and len(pair) == 2 for pair in each):
            numbers += chain.from_iterable(each)
        else:
            return False
    return True


def _encode(layout: Layout, table: Floats) -> tuple[Ints, Ints, Mask]:
    """Turn a table of numbers, with a row for each value, into the integers that are stored.

    Return those codes and the width of each in bits, both as (rows, codes), and a mask of the rows
    that fit the layout without loss.
    """
    codes, widths, fits, at = [], [], np.ones(len(table), dtype=bool), 0
    for part in _numbers_of(layout):
        end = at + (part.size or 1)
        given = table[:, at:end]
        at = end
        scaled = np.rint(given * 10**part.decimals)
        whole = scaled - part.lowest
        # A number fits if rounding loses nothing and it is within the range of its bits.
        is_kept = (scaled / 10**part.decimals == given) & (whole >= 0) & (whole < 2**part.bits)
        fits &= is_kept.all(axis=1)
        whole = np.where(is_kept, whole, 0).astype(np.int64)
        width = np.full(whole.shape, part.bits)
        if part.in_steps:
            steps = np.diff(whole)
            # frexp's exponent is an integer's length in bits, and the sign takes one more.
            needed = np.frexp(np.maximum(steps, ~steps).max(axis=1, keepdims=True))[1] + 1
            whole = np.hstack([whole[:, :1], needed, steps + (1 << needed - 1)])
            width = np.hstack([width[:, :2], needed.repeat(part.size - 1, axis=1)])
            width[:, 1] = _WIDTH_BITS
        codes.append(whole)
        widths.append(width)
    return np.hstack(codes), np.hstack(widths), fits


def _join(codes: Ints, widths: Ints) -> list[bytes]:
    """Lay each row's codes end to end, the lowest bit first."""
    ends = widths.cumsum(axis=1)
    starts, row_words = ends - widths, int(ends.max()) // 32 + 2
    # The shift and the mask divide by the 32 bits of a word, much faster than // and % would.
    places = ((starts >> 5) + row_words * np.arange(len(codes))[:, None]).ravel()
    shifted = (codes << (starts & 31)).ravel()
    words = np.zeros(row_words * len(codes), np.int64)
    # Add each code to its word, and what overflows to the next word.
    np.add.at(words, places, shifted & 0xFFFFFFFF)
    np.add.at(words, places + 1, shifted >> 32)
    joined, lengths = words.astype("<u4").tobytes(), ((ends[:, -1] + 7) // 8).tolist()
    return [
        joined[start : start + length]
        for start, length in zip(range(0, len(joined), 4 * row_words), lengths, strict=True)
    ]


def _numbers_of(layout: Layout) -> Iterator[Numbers]:
    for part in layout.values():
        if isinstance(part, Numbers):
            yield part
        elif part:
            yield from _numbers_of(part)


@lru_cache(512)
def _deflate(text: bytes) -> bytes:
    deflater = zlib.compressobj(wbits=-10, memLevel=4, zdict=_PHRASES)
    return deflater.compress(text) + deflater.flush()


def _inflate(packed: bytes) -> bytes:
    return zlib.decompressobj(wbits=-10, zdict=_PHRASES).decompress(packed)
