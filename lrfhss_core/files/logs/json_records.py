"""The JSON objects in a log, whether it is an array, has one a line, or mixes them with other text."""

import json
import re
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

_START = re.compile(r'\{\s*"')


@lru_cache(maxsize=1024)
def _plain(key: str) -> str:
    return key.replace("_", "").lower()


# Servers write a name as "rxInfo" or as "rx_info", and a missing value as null or not at all.
_DECODER = json.JSONDecoder(object_pairs_hook=lambda pairs: {_plain(k): v for k, v in pairs if v is not None})


def json_records(text: str, broken: dict[int, str]) -> Iterator[tuple[int, dict[str, Any]]]:
    """Each outermost object and its line, with keys in lower case and without "_". Faults go into `broken`, by line."""
    # Text between the objects is usual in a program's log. It is a fault in a file of JSON, or if it looks like JSON.
    stray = re.compile(r".*\w.*\n" if re.match(r'[\s\[]*\{\s*"', text) else r'.*("\s*:|\{\s*$).*', re.MULTILINE)
    position, line, in_pieces = 0, 1, False
    while True:
        found = _START.search(text, position)
        start = found.start() if found else len(text)
        between = text[position:start] + ("" if found else "\n")
        for rest in () if in_pieces else stray.finditer(between):
            broken.setdefault(line + between.count("\n", 0, rest.start()), "it is not JSON")
        if not found:
            return
        line += between.count("\n")
        try:
            record, position = _DECODER.raw_decode(text, start)
            yield line, record
        except json.JSONDecodeError as error:
            spread = "\n" in found[0]  # over many lines, so that what follows the fault is the same object's
            broken.setdefault(error.lineno if spread else line, "its JSON is faulty or cut short")
            in_pieces |= spread
            position = error.pos if spread or error.lineno == line else text.index("\n", start)
        line += text.count("\n", start, position)
