"""This module yields the resources of a FHIR file one at a time, so that any size fits in memory.

They may stand alone, in Bundles, in a list, or one on each line (NDJSON). `value_at`, `text_at` and
`objects_at` look into a resource without raising an error if it is malformed.
"""

import contextlib
import itertools
import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO, Any

from patients.formats import ceilings
from patients.formats.rows import MAX_NOTE_CHARACTERS, FileRefusedError, Refusal
from patients.formats.text import numbered_lines, text_blocks

Json = dict[str, Any]
# Longer texts are cut to this length, as they are narrative or attachments. It is one more than a
# note may have, so that `clean_note` still sees that a note is too long and ends it with "…".
LONGEST_TEXT = MAX_NOTE_CHARACTERS + 1
_MAX_VALUES_IN_A_RESOURCE = 500_000
_OBSERVATION_URL = re.compile(r"\bObservation(?:\?|/(?P<id>[^/?]+)(?:/_history/(?P<version>.+))?)")


@dataclass(frozen=True, slots=True)
class Entry:
    """An Entry is one resource, with its line in the file and its `fullUrl` in a Bundle."""

    line: int
    resource: Json
    url: str = ""
    is_deletion: bool = False
    """Whether this stands for a DELETE request. `resource` is then a made-up Observation with the
    deleted one's id and version, and the status "entered-in-error"."""


def value_at(value: object, *path: str) -> Any:
    """Return the value at a path of keys, or None if the resource has another shape."""
    for key in path:
        value = value.get(key) if isinstance(value, dict) else None
    return value


def text_at(value: object, *path: str) -> str:
    """Return the text at a path of keys, or "" if the resource has another shape."""
    found = value_at(value, *path)
    return found[:LONGEST_TEXT].encode(errors="replace").decode() if isinstance(found, str) else ""


def objects_at(value: object, key: str) -> list[Json]:
    """Return the objects in the list under a key, or none if the resource has another shape."""
    found = value_at(value, key)
    return [each for each in found if isinstance(each, dict)] if isinstance(found, list) else []


def is_ndjson(file: IO[bytes], encoding: str) -> bool:
    """Return whether one of the first lines is a whole resource, and the file has more than one."""
    lines = numbered_lines(file, encoding, ceilings.MAX_RESOURCE_CHARACTERS)
    top = list(itertools.islice((line for _, line in lines if line.strip()), 3))
    starts = [line.lstrip().startswith("{") and len(line.strip()) > 1 for line in top]
    return len(top) > 1 and starts[0] and any("resourceType" in _loads(line) for line in top)


def ndjson_entries(file: IO[bytes], encoding: str) -> Iterator[Entry | Refusal]:
    longest = ceilings.MAX_RESOURCE_CHARACTERS
    for number, line in numbered_lines(file, encoding, longest):
        if len(line) > longest:
            yield Refusal(number, f"the line is longer than {longest:,} characters")
            continue
        resource = _loads(line)
        if resource:
            yield from _unbundled(Entry(number, resource))
        elif line.strip():
            yield Refusal(number, "the line is not a whole JSON object of a usual size")


def document_entries(file: IO[bytes], encoding: str) -> Iterator[Entry]:
    """Yield the resources of a JSON document.

    A Bundle is never held whole: each entry is built from the parser's events, yielded and dropped.
    """
    # Each open container, with the key that it stands under and the line where it began.
    stack: list[tuple[Any, str, int]] = []
    # `key` is the key of the next value. `held` counts the events since the last yield.
    key, held = "", 0
    for line, event, value in _events(file, encoding):
        held += 1
        if held > _MAX_VALUES_IN_A_RESOURCE:
            raise FileRefusedError(
                f"line {line}: a resource has over {_MAX_VALUES_IN_A_RESOURCE:,} parts"
            )
        if event == "map_key":
            key = value
            continue
        if event in ("start_map", "start_array"):
            stack.append(({} if event == "start_map" else [], key, line))
            ceilings.check_nesting(len(stack), line)
            continue
        # A value is now complete: either a scalar, or the container that has just ended.
        if event in ("end_map", "end_array"):
            value, key, line = stack.pop()
        parent, parent_key, _ = stack[-1] if stack else ([], "", 0)
        is_top_level = len(stack) <= 1
        is_bundle_entry = parent_key == "entry"
        if isinstance(parent, dict):
            parent[key] = value[:LONGEST_TEXT] if isinstance(value, str) else value
        elif isinstance(value, dict) and (is_top_level or is_bundle_entry):
            # Yield it and leave it out of its parent list, so that it can be freed.
            held = 0
            yield from _entry(line, value) if is_bundle_entry else [Entry(line, value)]
        else:
            parent.append(value)


def _events(file: IO[bytes], encoding: str) -> Iterator[tuple[int, str, Any]]:
    """Yield the streaming parser's events, each with its line."""
    import ijson

    events = ijson.sendable_list()
    parser = ijson.basic_parse_coro(events, use_float=True, multiple_values=True)
    # `waiting` counts the bytes fed to the parser since its last event.
    line, waiting = 1, 0
    try:
        for block in text_blocks(file, encoding):
            # Fed line by line, because the parser does not say where it is.
            for piece in block.encode().splitlines(keepends=True):
                parser.send(piece)
                waiting = 0 if events else waiting + len(piece)
                if waiting > ceilings.MAX_RESOURCE_CHARACTERS:
                    raise FileRefusedError(
                        f"line {line}: a value is longer than "
                        f"{ceilings.MAX_RESOURCE_CHARACTERS:,} characters"
                    )
                for event, value in events:
                    yield line, event, value
                events.clear()
                line += piece.endswith(b"\n")
        parser.close()
    except (ijson.JSONError, UnicodeError):
        raise FileRefusedError(f"line {line}: the JSON is broken or cut short") from None
    finally:
        with contextlib.suppress(ijson.JSONError):
            parser.close()


def _loads(line: str) -> Json:
    """Return the JSON object on a line, or {} if it is broken, too large or no object."""
    if line.count(",") > _MAX_VALUES_IN_A_RESOURCE:
        return {}
    try:
        value = json.loads(line)
    except (ValueError, RecursionError):
        return {}
    return value if isinstance(value, dict) else {}


def entries_within(line: int, entry: object) -> Iterator[Entry]:
    """Yield the resource of a decoded Bundle entry, and those of any Bundle inside it."""
    return (inner for outer in _entry(line, entry) for inner in _unbundled(outer))


def _entry(line: int, entry: object) -> list[Entry]:
    """Return the resource of a Bundle's entry, as a list of one or none."""
    if text_at(entry, "request", "method") == "DELETE":
        target = _OBSERVATION_URL.search(text_at(entry, "request", "url"))
        if not target:
            return []
        version = target["version"] or text_at(entry, "response", "etag").strip('W/"')
        deleted = {"id": target["id"], "status": "entered-in-error", "meta": {"versionId": version}}
        address = target["id"] and (text_at(entry, "fullUrl") or text_at(entry, "request", "url"))
        return [Entry(line, {"resourceType": "Observation", **deleted}, address or "", True)]
    resource = value_at(entry, "resource")
    return [Entry(line, resource, text_at(entry, "fullUrl"))] if isinstance(resource, dict) else []


def _unbundled(outermost: Entry) -> Iterator[Entry]:
    """Yield a resource and, if it is a Bundle, all the resources inside it."""
    waiting = [outermost]
    while waiting:
        entry = waiting.pop()
        yield entry
        inner = entry.resource.get("entry")
        if isinstance(inner, list):
            waiting += [found for each in reversed(inner) for found in _entry(entry.line, each)]
