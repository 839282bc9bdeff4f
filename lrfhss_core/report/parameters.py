"""A notebook's parameters, checked and converted. papermill itself only warns of a wrong one."""

import os
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from .._support import checks
from .._support.units import hertz
from ..files.families import read_family
from ..network.settings.gateway import DECODERS, RULES
from ..radio.rates import DATA_RATES, Band
from ..radio.regions import REGIONS
from ..sequences.family import FAMILY_NAMES, UNITS, Family, make_family
from .errors import shorten_refusals
from .mistyped import check_cell_before

Check = Callable[[str, Any], Any]
_RANGE = re.compile(r"\s*(\d{1,12})\s*(?::|to)\s*(\d{1,12})\s*(?::|by)\s*([1-9]\d{0,11})\s*")


def _numeric(check: Callable[..., Any], low: float, high: float) -> Check:
    def convert(name: str, value: Any) -> Any:
        if isinstance(value, str):
            if check is checks.integer and re.fullmatch(r"\s*[1-9]\d{0,2}(\.\d{3})+\s*", value):
                raise ValueError(f"{name}={value!r} is ambiguous: write whole numbers without a point")
            with suppress(ValueError):
                value = int(value) if value.isdecimal() else float(value)
        return check(name, value, low, high)

    return convert


def _list_of(check: Check, most: int, ordered: bool = False) -> Check:
    """A list, a single value, or text: "a,b", "[1, 2]", "500 to 5000 by 500" or "500:5000:500"."""

    def convert(name: str, value: Any) -> list[Any]:
        if isinstance(value, str) and re.fullmatch(r"\d{1,2},\d{3}", value):
            raise ValueError(f"{name}={value!r} is ambiguous: write {value.replace(',', '')}, or '[{value}]' for two")
        if isinstance(value, str) and (ends := _RANGE.fullmatch(value)):
            value = range(int(ends[1]), int(ends[2]) + 1, int(ends[3]))
        elif isinstance(value, str) and not os.path.isfile(value):
            value = [item.strip(" '\"") for item in value.strip("[] ").split(",")]
        elif isinstance(value, str) or not np.iterable(value):
            value = [value]
        checks.integer(f"the number of {name}", len(value), 1, most)
        values = list(dict.fromkeys(check(name, item) for item in value))
        return sorted(values) if ordered else values

    return convert


def _sample_rate(name: str, value: Any) -> float:
    with suppress(ValueError):
        value = hertz(value) if isinstance(value, str) else value
    return checks.number(name, value, 8000, 64e6)


def _optional(check: Check) -> Check:
    return lambda name, value: None if value is None else check(name, value)


def _path(name: str, value: Any) -> Path:
    value = str(value) if type(value) is int else value  # papermill reads a folder called 2026 as a number
    text = os.fspath(checks.instance(name, value, str, os.PathLike))
    if not text.strip() or "\0" in text:
        raise ValueError(checks.refusal(name, "a path", value))
    return Path(value).expanduser()


def _family(name: str, value: Any) -> str | Path | Family:
    if isinstance(value, Family):
        return value
    if isinstance(value, str) and value.lower() in FAMILY_NAMES:
        return value.lower()
    if isinstance(value, str | os.PathLike) and os.path.isfile(os.path.expanduser(value)):
        return Path(value).expanduser()
    allowed = f"one of {', '.join(FAMILY_NAMES)}, or the path of a file that exists"
    raise ValueError(f"each of {name} must be {allowed}, not {value!r}")


def _sync_word(name: str, value: Any) -> int:
    """papermill passes 0x12AD101B on as text."""
    if isinstance(value, str) and re.fullmatch(r"(0x)?[0-9a-f]{8}", value.strip(), re.IGNORECASE):
        value = int(value, 16)
    return checks.integer(name, value, 0, 2**32 - 1)


_whole, _number = partial(_numeric, checks.integer), partial(_numeric, checks.number)
_CHECKS: dict[str, Check] = {
    "output_dir": _path,
    "seed": _whole(0, 2**64),
    "runs": _whole(2, 10_000),  # an interval needs two
    "families": _list_of(_family, 12),
    "family_unit": _optional(partial(checks.choice, known=UNITS)),
    "data_rates": _list_of(partial(checks.choice, known=DATA_RATES), len(DATA_RATES)),
    "demodulators": _list_of(_whole(1, 10**9), 8, ordered=True),
    "nodes": _optional(_list_of(_whole(1, 10**6), 500, ordered=True)),
    "header_tolerance": _whole(0, 14),
    "rules": partial(checks.choice, known=RULES),
    "sequence_id": _whole(0, 511),
    "payload_bytes": _whole(1, 255),
    "sic_window": _number(0, float("inf")),
    "capture_db": _number(0, 100),
    "altitude_km": _number(100, 50_000),
    "min_elevation_deg": _number(0, 89),
    "ocws": _whole(1, 64),
    "region": partial(checks.choice, known=REGIONS),
    "messages_per_hour": _number(0.001, 3600),
    "success": _number(0.001, 0.9999),
    "gateway_site": partial(checks.choice, known=("orbit", "ground")),
    "grid_per": _optional(partial(checks.choice, known=("frame", "sequence", "network"))),
    "decoder": _list_of(partial(checks.choice, known=DECODERS), 4),
    "duty_cycle": _optional(_number(1e-5, 1)),
    "tx_power_dbm": _number(-30, 40),
    "device_gain_dbi": _number(-30, 60),
    "gateway_gain_dbi": _number(-30, 60),
    "noise_figure_db": _number(0, 30),
    "loss_db": _number(0, 100),
    "shadowing_db": _number(0, 30),
    "crystal_ppm": _number(0, 100),
    "fading": _optional(partial(checks.choice, known=("rayleigh", "rice"))),
    "radius_km": _number(0.05, 100),
    "latitude_deg": _number(-90, 90),
    "longitude_deg": _number(-180, 180),
    "precision": _number(0.005, 0.2),
    "devices": _whole(1, 10**6),
    "data_rate": partial(checks.choice, known=DATA_RATES),
    "message_bytes": _whole(0, 255),
    "interval_s": _number(1, 1e7),
    "copies": _whole(1, 100),
    "send": partial(checks.choice, known=("in_view", "blind")),
    "satellites": _whole(1, 1000),
    "planes": _optional(_whole(1, 1000)),
    "inclination_deg": _number(0, 180),
    "spread_deg": _number(0, 360),
    "extra_hours": _number(0, 720),
    "hours": _number(0.1, 720),
    "tx_current_ma": _optional(_number(0.001, 1e5)),
    "sleep_current_ua": _number(0, 1e8),
    "battery_mah": _number(0.001, 1e9),
    "target_delivery": _number(0, 1),
    "target_latency_h": _number(0.001, 240),
    "most_satellites": _whole(0, 1000),
    "orbits_file": _optional(_path),
    "places_file": _optional(_path),
    "snrs_db": _list_of(_number(-20, 60), 40, ordered=True),
    "recording": _optional(_path),
    "recording_format": _optional(partial(checks.choice, known=("sigmf", "wav", "cu8", "cs8", "cs16", "cf32"))),
    "sample_rate_hz": _optional(_sample_rate),
    "sync_word": _sync_word,
}


def parameters(**given: Any) -> SimpleNamespace:
    """A notebook's parameters in their proper types, as attributes.

    It stops on a parameter that is unusable, or that was set under a wrong name. In a notebook, this and every later
    refusal by the library is shown as one sentence. A parameter that you have added yourself passes as it is.

    >>> parameters(nodes="500 to 1500 by 500", data_rates="dr9")
    namespace(nodes=[500, 1000, 1500], data_rates=['DR9'])
    """
    shorten_refusals()
    check_cell_before(given)
    checked = {
        name: _CHECKS[name](name, given[name]) for name in given if name in _CHECKS and not _left_open(name, given)
    }
    return SimpleNamespace(**given | checked)


def _left_open(name: str, given: dict[str, Any]) -> bool:
    """Whether None stands for a default here: all the rates of a `region`, or without one the band's usual OCWs."""
    return given[name] is None and name == ("data_rates" if "region" in given else "ocws")


def families_for(p: SimpleNamespace, band: Band, length: int, beside: Sequence[str]) -> list[Family]:
    """The families that the parameter `families` names, for a band. The paper's are built with `length` hops.

    If all are the user's own, the paper's families in `beside` join them.
    """
    named = p.families if any(isinstance(each, str) for each in p.families) else [*beside, *p.families]
    families: list[Family] = []
    for each in named:
        if not isinstance(each, str):
            own = each if isinstance(each, Family) else _read(each, p.family_unit, band)
            name = own.name
            while name in (*FAMILY_NAMES, *(family.name for family in families)):  # curves are told apart by name
                name += "*"
            families.append(Family(name, own.hops, unit=own.unit, band=own.band))
        elif each.endswith("4x") and band.name != "EU137" and len(named) > 1:
            print(f"{each} is left out on {band.name}: it is defined on EU137 only")
        else:
            families.append(make_family(each, band=band, length=length))
    return families


def _read(path: Path, unit: str | None, band: Band) -> Family:
    try:
        return read_family(path, unit=unit, band=band)
    except ValueError as error:  # a notebook calls the reader's `unit` by another name
        raise ValueError(
            re.sub(r"(?<![\w/.-])(?<!its )(?<!the )unit(?![\w/-]|\.\w)", "family_unit", str(error))
        ) from None
