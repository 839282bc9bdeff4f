"""A sweep's table: settings as plain columns, and the identities that tell whole experiments apart.

A field that is added to a dataclass of settings needs nothing here. It gets a column of its name wherever a sweep
uses it, and changes no identity while it is at its default. If its value is one of this package's dataclasses, the
column names the class, and each inner field gets a column too, as in `link_loss_db`.
"""

import json
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import Field, fields, is_dataclass
from functools import lru_cache
from hashlib import sha256
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from ._support.checks import Array
from ._support.intervals import DIGITS
from .families import Family
from .gateway import OUTCOMES
from .plan import Plan
from .settings import DeviceClass, Gateway, Scenario

Row: TypeAlias = dict[str, Any]
# A scenario's place, those of some gateways, some runs, and their tallies by gateway, run, class and tally.
Piece: TypeAlias = tuple[int, Sequence[int], range, Array]

_BY_MESSAGE = ("messages", "delivered", "waiting")
_BY_RECOVERY = ("recovered", "ghosts")
UNDECIDED = "undecided"  # messages that are not delivered, and still have a copy to send when the run ends
TALLIES = (*OUTCOMES, *_BY_MESSAGE, *_BY_RECOVERY, UNDECIDED)  # what is counted
COUNTS = ["sent", "packets", "headerless", "payloads", "collided", "header_dropped", "discarded"]
ALL_COUNTS = [*COUNTS, *(name for name in TALLIES if name not in ("packet", UNDECIDED, *COUNTS))]
IDENTITY = ["family_id", "scenario_id", "gateway_id", "version"]
UNKNOWN = "unknown"  # the identity of a row that was saved without one

_LONGEST_CELL = 120  # in characters
_CLOCK = ["granularity", "starts", "interval_s", "duration_s", "pad_last_fragment"]
_NO_SATELLITE = {"altitude_km": 0.0, "min_elevation_deg": 0.0, "frequency_hz": 0.0, "doppler": False}
# The settings that every table has.
STANDING = {
    "device_class", "nodes", "family", "family_size", "data_rate", "band", "coding_rate", "headers", "payload_bytes",
    "ocws", "grid_per", "clock", *_CLOCK, "satellite", *_NO_SATELLITE, "demodulators", "early_decode", "early_drop",
    "header_drop", "header_tolerance", "rules", "decoder", "allocate", "sic_window", "capture_db",
}  # fmt: skip
# Saved identities count these even at their defaults, so the set must never change.
_ALWAYS_COUNTED = STANDING | {
    "link_tx_power_dbm", "link_device_gain_dbi", "link_gateway_gain_dbi", "link_noise_figure_db", "link_loss_db",
    "link_fading", "link_shadowing_db", "link_crystal_ppm", "cell_environment", "cell_frequency_hz", "cell_mast_m",
    "cell_device_m", "arrivals_jitter_s", "arrivals_together", "arrivals_share",
}  # fmt: skip
# The settings whose results a release corrected. They get a new identity, which keeps their older rows apart.
_CORRECTED: dict[str, Callable[[Row], bool]] = {
    "2.0.0": lambda row: (
        row.get("decoder") == "soft" or "link" in row or (row.get("doppler", False) and row["altitude_km"] > 35_000)
    ),
    "3.0.0": lambda row: "edit_hops" in row and any(name in row for name in ("arrivals", "copies", "duty_cycle")),
}


class SweepTable:
    """The settings of a sweep. They are read before it runs, since a user's function may change as it is called."""

    def __init__(self, plans: Sequence[Plan], gateways: Sequence[Gateway], seed: int) -> None:
        from . import __version__

        self.seed = seed
        self.version = __version__
        self.scenarios = [[{"scenario": k} | row for row in described(plan).rows] for k, plan in enumerate(plans)]
        self.gateways = [{"gateway": k} | described(gateway).rows[0] for k, gateway in enumerate(gateways)]
        in_use = {name for plan in plans for gateway in gateways for name in _optional_tallies(plan, gateway)}
        self.counts = [name for name in ALL_COUNTS if name in COUNTS or name in in_use]

    def rows(self, pieces: Sequence[Piece]) -> pd.DataFrame:
        """A row for each gateway, run and class of each piece."""
        gateway, run, device_class = self._places(pieces)
        classes = [row for rows in self.scenarios for row in rows]
        columns = _spread(classes, device_class) | _spread(self.gateways, gateway)
        columns |= {"seed": self.seed, "run": run, "version": self.version}

        tallies = np.vstack([tallies.reshape(-1, len(TALLIES)) for *_, tallies in pieces])
        counts = np.ascontiguousarray(named_counts(tallies, self.counts).T)
        columns |= dict(zip(self.counts, counts, strict=True))

        standing = [name for name in columns if name in STANDING]
        others = [name for name in columns if name not in IDENTITY]
        order = ["scenario", "gateway", *standing, "seed", "run", *self.counts, *others, *IDENTITY]
        return pd.DataFrame({name: columns[name] for name in order}, copy=False)

    def _places(self, pieces: Sequence[Piece]) -> Array:
        """For each row, its gateway, its run, and its class among those of all scenarios."""
        first_class = np.cumsum([0, *map(len, self.scenarios)])
        places = []
        for scenario, gateways, runs, tallies in pieces:
            gateway, run, device_class = np.indices(tallies.shape[:3]).reshape(3, -1)
            places.append([np.take(gateways, gateway), run + runs.start, device_class + first_class[scenario]])
        return np.hstack(places)


def _optional_tallies(plan: Plan, gateway: Gateway) -> list[str]:
    """The tallies that a table shows only where a setting brings them about."""
    names: list[str] = []
    if plan.may_have_snr:
        names.append("too_weak")
    if plan.has_devices:
        names += _BY_MESSAGE
    if gateway.policy is not None:
        names.append("preempted")
    if gateway.recover:
        names += _BY_RECOVERY
    return names


def named_counts(tallies: Array, names: Sequence[str]) -> Array:
    """The counts of these names, from an array whose last axis follows `TALLIES`."""
    parts = {"sent": OUTCOMES, "packets": ("packet",), "payloads": ("packet", "headerless")}
    return tallies @ np.array([[tally in parts.get(name, (name,)) for name in names] for tally in TALLIES], np.int64)


class Description(NamedTuple):
    rows: list[Row]  # one for a gateway, and one for each class of a scenario
    identities: list[str]  # every one that the settings have had; today's is last


class _Cell(NamedTuple):
    column: str
    value: Any
    is_counted: bool  # in the identity


def described(settings: Plan | Gateway) -> Description:
    if isinstance(settings, Gateway):
        kind = "gateway"
        parts = [list(_cells(settings))]
    else:
        kind = "scenario"
        parts = [list(cells) for cells in map(_class_cells, settings.names, settings.classes)]
    rows = [{cell.column: cell.value for cell in cells} for cells in parts]
    content = [sorted((cell.column, _spelt(cell.value)) for cell in cells if cell.is_counted) for cells in parts]
    releases = [release for release, touches in _CORRECTED.items() if any(map(touches, rows))]
    # The letter keeps a CSV reader from taking an identity for a number.
    identities = [kind[0] + _digest(repr([*content, *releases[:k]])) for k in range(len(releases) + 1)]
    return Description([row | {f"{kind}_id": identities[-1]} for row in rows], identities)


def family_id(family: Family, hops: int) -> str:
    """The identity of a family, as far as a frame of so many hops uses it."""
    used = family.hops[:, :hops].astype("<i2")
    return "f" + _digest((family.unit, ("int16", used.shape, sha256(used.tobytes()).hexdigest())))


def cell_of(field: Field[Any], value: Any) -> Any:
    """A setting as one cell. It is never missing, since `groupby` and seaborn drop rows that have a gap."""
    if value is None:
        return _cell_of_none(field)
    if isinstance(value, bool | str):
        return value
    if isinstance(value, int | float):
        return float(value) if field.default is None else value
    if is_ours(value):
        return type(value).__name__.lower()
    if isinstance(value, tuple):
        with suppress(TypeError, ValueError):
            text = json.dumps(value)
            if len(text) <= _LONGEST_CELL:
                return text
    from ._support.fingerprints import fingerprint  # for what no cell can hold, such as a function

    return f"{name_of(value)} #{fingerprint(value)}"


def _cell_of_none(field: Field[Any]) -> float | str:
    if field.name == "sic_window":  # a window can be infinite
        return -1.0
    is_number = set(str(field.type).split(" | ")) <= {"int", "float", "None"}
    return math.inf if is_number else "none"


def name_of(value: Any) -> str:
    """The name of a function, of the one inside a `partial`, or else of the value's class."""
    function = getattr(value, "func", value)
    return getattr(function, "__name__", type(value).__name__)


def unused(name: str, example: Any) -> Any:
    """What stands in an optional column for a row that does not use it, given another row's value."""
    for field in (*fields(Scenario), *fields(Gateway)):
        if field.name == name:
            return cell_of(field, field.default)
    return "none" if isinstance(example, str) else type(example)(0)


def optional_columns(names: Iterable[Any]) -> list[str]:
    """Those of a table's columns that are named after a setting that not every table has, or a field inside one."""
    names = [name for name in names if isinstance(name, str) and name not in (*STANDING, *IDENTITY)]
    settings = {field.name for kind in (Scenario, Gateway) for field in fields(kind)} & {*names}
    inner = tuple(f"{name}_" for name in (*settings, "clock", "satellite"))
    return [name for name in names if name in settings or name.startswith(inner)]


def is_ours(value: object) -> bool:
    """Whether a value is one of this package's dataclasses, which a row can spell out."""
    return is_dataclass(value) and type(value).__module__.startswith("lrfhss_core.")


def _class_cells(name: str, part: DeviceClass) -> Iterator[_Cell]:
    settings = part.settings
    rate = part.layout.rate
    clock = settings.clock
    resolved = {
        "device_class": name,
        "nodes": settings.nodes,
        "family": part.family.name,
        "family_size": len(part.family.hops),
        "data_rate": settings.data_rate if isinstance(settings.data_rate, str) else rate.name,
        "band": rate.band.name,
        "coding_rate": rate.coding_rate,
        "headers": rate.headers,
        "payload_bytes": part.layout.payload_bytes,
        "ocws": part.ocws,
        "grid_per": part.grid_per,
        "clock": type(clock).__name__.lower(),
        **{name: getattr(clock, name, True) for name in _CLOCK},  # on Slots, all fragments are padded
        "satellite": settings.satellite is not None,
        **{name: getattr(settings.satellite, name, off) for name, off in _NO_SATELLITE.items()},
        "family_id": family_id(part.family, len(part.hop_ticks)),
    }
    yield from (_Cell(column, value, True) for column, value in resolved.items())
    yield from _cells(settings, but=resolved)
    yield from _cells(clock, "clock_", but=resolved)
    if settings.satellite:
        yield from _cells(settings.satellite, "satellite_", but=resolved)


def _cells(settings: Any, prefix: str = "", but: Iterable[str] = ()) -> Iterator[_Cell]:
    """The cells of a dataclass, and of those inside it. An outermost field at its default may have none."""
    for field in fields(settings):
        if not field.init or field.name in but:
            continue
        column = prefix + field.name
        value = getattr(settings, field.name)
        is_counted = column in _ALWAYS_COUNTED or value != field.default
        if is_counted or prefix:
            yield _Cell(column, cell_of(field, value), is_counted)
            if is_ours(value):
                yield from _cells(value, f"{column}_")


def _spelt(cell: Any) -> str:
    return f"{cell:.{DIGITS}g}" if isinstance(cell, float) else str(cell)


def _digest(value: Any) -> str:
    """Twelve hexadecimal digits for a text, or for nested tuples of texts and numbers."""

    def whole(part: Any) -> str:
        return sha256(",".join(map(whole, part)).encode()).hexdigest() if isinstance(part, tuple) else repr(part)

    return whole((value,))[:12]


def _spread(settings: list[Row], places: Array) -> dict[str, Any]:
    """A column for each setting that any row has, with the value of the row at each of these places."""
    columns = {}
    for name, example in {name: value for row in settings for name, value in row.items()}.items():
        values = [row[name] if name in row else unused(name, example) for row in settings]
        has_text = any(isinstance(value, str) for value in values)
        columns[name] = (_texts(*values) if has_text else np.array(values)).take(places)
    return columns


@lru_cache(maxsize=256, typed=True)  # pandas takes longer to make such a column than a small sweep takes to run
def _texts(*values: Any) -> Any:
    return pd.Index(values).array
