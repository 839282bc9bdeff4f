"""A log's JSON objects, which may stand in an array, one a line, or among other text."""

import json
import re
from collections.abc import Iterator
from functools import lru_cache
from typing import Any, TypeAlias

Record: TypeAlias = dict[str, Any]  # its keys are in lower case and without "_"
Faults: TypeAlias = dict[int, str]  # for each damaged line, the first thing that was wrong with it

_OBJECT_START = re.compile(r'\{\s*"')
_DATE = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d([.,]\d+)?(Z|[+-]\d\d:?\d\d)?")


class _Unnumbered(str):
    """Text in which a JSON error does not look for its line, which would take a pass over the file for each fault."""

    def count(self, *_: Any) -> int:
        return 0

    rfind = count


@lru_cache(maxsize=1024)
def _plain_key(key: str) -> str:
    return key.replace("_", "").lower()


def _record(pairs: list[tuple[str, Any]]) -> Record:
    """Servers write a name as "rxInfo" or as "rx_info", and a missing value as null, as "" or not at all."""
    return {_plain_key(key): value for key, value in pairs if value not in (None, "")}


_DECODER = json.JSONDecoder(object_pairs_hook=_record, parse_constant=lambda name: None)  # Infinity is no value


def json_records(text: str, faults: Faults) -> Iterator[tuple[int, str | None, Record]]:
    """Each outermost object, with its line and any date before it on that line.

    Of a faulty object, the whole objects in its arrays are still given.
    """
    unnumbered = _Unnumbered(text)
    position = 0
    line = 1
    in_pieces = False  # whether an object of many lines was faulty, so that pieces of it lie between the objects
    while True:
        found = _OBJECT_START.search(text, position)
        start = found.start() if found else len(text)
        between = text[position:start].split("\n")
        if not in_pieces:
            _note_scraps(between, line, faults)
        if not found:
            return

        line += len(between) - 1
        prefix = between[-1]
        try:
            record, position = _DECODER.raw_decode(unnumbered, start)
        except json.JSONDecodeError as error:
            faulty_line = line
            if "\n" in found[0]:
                faulty_line += text.count("\n", start, error.pos)
                in_pieces = True
            faults.setdefault(faulty_line, "its JSON is faulty or cut short")
            position = start + 1
        else:
            is_member = prefix.rstrip().endswith('":')  # of a faulty object
            if not is_member:
                date = _DATE.search(prefix)
                yield line, date[0] if date else None, record
        line += text.count("\n", start, position)


def _note_scraps(lines: list[str], first_line: int, faults: Faults) -> None:
    """Other text is usual in a program's log, but a key of JSON in it is what is left of a record."""
    for line, text in enumerate(lines, first_line):
        if '":' in text:
            faults.setdefault(line, "it is not JSON")


def values_of(key: str, *records: Record) -> list[Any]:
    return [record[key] for record in records if key in record]


def first_value(key: str, *records: Record) -> Any:
    values = values_of(key, *records)
    return values[0] if values else None
