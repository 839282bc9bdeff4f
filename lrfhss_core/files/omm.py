"""Orbit mean-elements messages (OMM) as JSON, as XML, as lines of keywords and values (KVN), or as a table.

`sgp4.omm` reads only CSV and XML without a namespace, and it needs keywords that the standard leaves optional.
"""

import json
import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple
from xml.etree import ElementTree

from .tables import Column, Sheet, read_table
from .text import looks_like_json

ELEMENTS = {
    "MEAN_MOTION": Column(low=0.01, high=20),
    "ECCENTRICITY": Column(low=0, high=0.9999999),
    "INCLINATION": Column(low=0, high=180),
    "RA_OF_ASC_NODE": Column(low=-360, high=360),
    "ARG_OF_PERICENTER": Column(low=-360, high=360),
    "MEAN_ANOMALY": Column(low=-360, high=360),
    "BSTAR": Column(low=-100, high=100),
}
_LABELS = ("OBJECT_NAME", "NORAD_CAT_ID", "MEAN_ELEMENT_THEORY", "EPHEMERIS_TYPE")
_TABLE_HEADER = re.compile(r"^(?=.*MEAN.MOTION).*ECCENTRICITY", re.MULTILINE | re.IGNORECASE)
_KVN_ELEMENT = re.compile(r"^[ \t]*(EPOCH|MEAN_MOTION)\s*=", re.MULTILINE)
_KVN_LINE = re.compile(r"([A-Z_0-9]+)\s*=\s*(.*)")
_NOT_SPACE = re.compile(r"\S")


class ElementSet(NamedTuple):
    where: str  # in the file
    fields: Mapping[str, Any]  # under OMM's keywords


def omm_element_sets(sheet: Sheet) -> list[ElementSet] | None:
    """The file's element sets, or None if it is not OMM."""
    text = sheet.text.strip()
    try:
        if looks_like_json(text):
            return _numbered(_json_messages(text))
        if text.startswith("<"):
            return _numbered(_xml_messages(text))
    except (ValueError, ElementTree.ParseError) as error:
        raise ValueError(f"{sheet.path}: its JSON or XML is faulty or cut short ({error})") from None
    except RecursionError:
        raise ValueError(f"{sheet.path}: its JSON is nested hundreds of levels deep") from None
    if _TABLE_HEADER.search(text[:100_000]):
        return _numbered(_table_messages(sheet))
    if _KVN_ELEMENT.search(text):
        return list(_kvn_element_sets(sheet.text))
    return None


def _numbered(messages: Iterator[Mapping[str, Any]]) -> list[ElementSet]:
    return [ElementSet(f"element set {number}", fields) for number, fields in enumerate(messages, 1)]


def _json_messages(text: str) -> Iterator[Mapping[str, Any]]:
    """The text holds one document, or one a line."""
    decoder = json.JSONDecoder()
    end = 0
    while following := _NOT_SPACE.search(text, end):
        document, end = decoder.raw_decode(text, following.start())
        items = document if isinstance(document, list) else [document]
        for item in items:
            yield {key.upper(): value for key, value in item.items()} if isinstance(item, dict) else {}


def _xml_messages(text: str) -> Iterator[Mapping[str, Any]]:
    for segment in ElementTree.fromstring(text).iterfind(".//{*}segment"):
        yield {_without_namespace(field.tag): field.text for field in segment.iter()}


def _without_namespace(tag: str) -> str:
    return tag.rpartition("}")[2]


def _table_messages(sheet: Sheet) -> Iterator[Mapping[str, Any]]:
    required = ELEMENTS | {"EPOCH": Column("time")}
    labels = dict.fromkeys(_LABELS, Column("text"))
    table = read_table(sheet, required | labels, needed=[[keyword] for keyword in required])
    for row in table.to_dict("records"):
        yield {str(keyword): value for keyword, value in row.items()}


def _kvn_element_sets(text: str) -> Iterator[ElementSet]:
    fields: dict[str, str] = {}
    first_line = 0
    for number, line in enumerate(text.splitlines(), 1):
        pair = _KVN_LINE.fullmatch(line.strip())
        if not pair:
            continue
        keyword, value = pair.groups()
        if keyword in fields:  # the next message has begun
            yield ElementSet(f"element set at line {first_line}", fields)
            fields = {}
        if not fields:
            first_line = number
        if keyword in ELEMENTS:
            value = value.partition("[")[0]  # a unit may follow in brackets
        fields[keyword] = value
    yield ElementSet(f"element set at line {first_line}", fields)
