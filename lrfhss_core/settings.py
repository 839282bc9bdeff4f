"""What a user sets: a clock, a scenario or a mix of them, and a gateway.

Each setting is checked as it is made. To check a scenario, `resolve` looks up its names and fills in its defaults.
"""

import math
from collections.abc import Callable, Mapping
from copy import copy
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from ._support import checks
from .families import Family, make_family
from .frames import BIT_S, DATA_RATES, FRAGMENT_BITS, OBW_HZ, DataRate, Layout, as_data_rate, lay_out

if TYPE_CHECKING:
    from .channel.cell import Cell
    from .channel.link import Link
    from .channel.satellite import Satellite

# The three kinds of function that a user may write. Any callable will do, so none is part of a setting's hash.
Law: TypeAlias = Callable[[np.random.Generator, int, float, float], tuple[Any, Any]]
Edit: TypeAlias = Callable[[pd.DataFrame, np.random.Generator], pd.DataFrame]
Policy: TypeAlias = Callable[[Any, Any], int]

LAST_TICK = 2**40  # 71 years of Airtime
MOST_NODES = 10**12
RULES = ("causal", "published")
DECODERS = ("count", "erase_fragments", "erase_bits", "soft")
_PAPER_OCWS = 7
_PAPER_PAYLOADS = {"1/3": 58, "2/3": 121}  # in bytes, by coding rate
_OCW_SPACING_HZ = 200e3


@dataclass(frozen=True, kw_only=True)
class Slots:
    """The paper's clock. Time runs in slots, and each node sends one frame in a short burst of traffic.

    Parameters
    ----------
    granularity
        The slots in a fragment, which lasts 102.4 ms. A header lasts 233 ms, rounded up to whole slots.
    starts
        The number of slots in which a frame can start.

    Examples
    --------
    >>> round(Slots().duration_s, 2)
    11.67
    """

    granularity: int = 6
    starts: int = 684

    def __post_init__(self) -> None:
        checks.store(
            self,
            granularity=checks.integer("granularity", self.granularity, 1, 1024),
            starts=checks.integer("starts", self.starts, 1, LAST_TICK),
        )

    @property
    def tick_s(self) -> float:
        """The length of a slot in seconds."""
        return FRAGMENT_BITS * BIT_S / self.granularity

    @property
    def duration_s(self) -> float:
        """The time over which frames start."""
        return self.starts * self.tick_s

    @property
    def interval_s(self) -> float:
        """The mean time between a node's frames: it sends one, so this is the duration."""
        return self.duration_s


@dataclass(frozen=True, kw_only=True)
class Airtime:
    """Real time. A tick is one bit of 2.048 ms, and each hop has its real length.

    Frames start at random, as a Poisson process, unless the scenario has another law of `arrivals`.

    Parameters
    ----------
    interval_s
        The mean time between two messages of one node.
    duration_s
        The time over which frames start. Every frame that starts is completed and counted.
    pad_last_fragment
        Whether the last fragment is as long as the others, as some other simulators assume.

    Examples
    --------
    >>> Airtime(duration_s=60).starts
    29297
    """

    interval_s: float = 900
    duration_s: float = 3600
    pad_last_fragment: bool = False

    def __post_init__(self) -> None:
        checks.store_numbers(self, interval_s=(BIT_S, 1e12), duration_s=(BIT_S, LAST_TICK * BIT_S))
        checks.store(self, pad_last_fragment=checks.flag("pad_last_fragment", self.pad_last_fragment))

    @property
    def tick_s(self) -> float:
        """The length of a bit in seconds."""
        return BIT_S

    @property
    def granularity(self) -> int:
        """The ticks in a full fragment."""
        return FRAGMENT_BITS

    @property
    def starts(self) -> int:
        """The number of ticks at which a frame can start."""
        return math.ceil(round(self.duration_s / BIT_S, 6))


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """A population of like devices, and the traffic that they send.

    Each frame draws its start, its operating channel (OCW), its hopping sequence and its grid at random.

    Parameters
    ----------
    nodes
        The number of devices.
    family
        The hopping sequences: a `Family`, or the name of one of the paper's, which is built at the frame's length.
    data_rate
        A `DataRate`, or a name from "DR5" to "DR11".
    payload_bytes
        The PHY payload, which includes LoRaWAN's own 13 bytes. The default is the paper's: 58 bytes at coding rate
        1/3, and 121 at 2/3.
    ocws
        The number of operating channels. The default is the paper's 7.
    grid_per
        "frame" draws a grid for each frame. "sequence" draws one for each sequence and run, as the paper does.
        "network" puts every frame on one grid, **as real devices do**. The default is "network" in a `Cell` and under
        a geostationary `Satellite`, unless the family hops over the whole OCW. Otherwise it is "frame".
    clock
        `Slots` for the paper's burst, or `Airtime` for real time.
    satellite
        A `Satellite` gives each frame a received power and a Doppler shift.
    cell
        A `Cell` puts the gateway on the ground instead, and gives each frame a received power.
    link
        A `Link` gives each frame an SNR, from the path loss to the satellite or in the cell. A frame that would fail
        even alone is then "too_weak".
    ocw_spacing_hz
        The distance between the centres of OCWs. The default is 200 kHz, doubled until the band fits.
    arrivals
        The law by which devices create messages: `Poisson`, `Periodic`, `Bursts`, `AlarmStorm`, or a function
        `law(rng, devices, interval_s, duration_s)` that returns the arrays `(device, time_s)`.
    copies
        The number of frames that are sent for each message.
    duty_cycle
        The largest share of the time that a device may be on air, such as 0.01. With this, `arrivals` or `copies`,
        which need the `Airtime` clock, frames belong to devices. Each sends one at a time, and its messages queue.
    edit_hops
        A function `(hops, rng) -> hops` that changes each run's table of hops before anything collides.
        docs/model.md says what it may change.

    Examples
    --------
    >>> Scenario(nodes=2000, data_rate="dr9").data_rate
    'DR9'
    """

    nodes: int
    family: Family | str = "driver"
    data_rate: DataRate | str = "DR8"
    payload_bytes: int | None = None
    ocws: int | None = None
    grid_per: str | None = None
    clock: Slots | Airtime = field(default=Slots())
    satellite: "Satellite | None" = None
    cell: "Cell | None" = None
    link: "Link | None" = None
    ocw_spacing_hz: float | None = None
    arrivals: Law | None = field(default=None, hash=False)
    copies: int = 1
    duty_cycle: float | None = None
    edit_hops: Edit | None = field(default=None, hash=False)

    def __post_init__(self) -> None:
        checks.store(
            self,
            nodes=checks.integer("nodes", self.nodes, 0, MOST_NODES),
            copies=checks.integer("copies", self.copies, 1, 100),
        )
        # A default of None stays None, so that it follows when `replace` changes the data rate, cell or family.
        if self.grid_per is not None:
            checks.store(self, grid_per=checks.choice("grid_per", self.grid_per, ("frame", "sequence", "network")))
        if self.ocws is not None:
            checks.store(self, ocws=checks.integer("ocws", self.ocws, 1, 1024))
        if self.ocw_spacing_hz is not None:
            checks.store_numbers(self, ocw_spacing_hz=(1e3, 3.2e6))
        if not isinstance(self.data_rate, DataRate):
            checks.store(self, data_rate=checks.choice("data_rate", self.data_rate, DATA_RATES))
        checks.instance("clock", self.clock, Slots, Airtime)
        _check_edit("edit_hops", self.edit_hops)
        _check_devices(self)
        _check_channel(self)

        part = resolve(self)
        if self.payload_bytes is not None:
            checks.store(self, payload_bytes=part.layout.payload_bytes)
        _check_family(part)
        _warn_if_overworked(part)


@dataclass(frozen=True)
class Mix:
    """Several classes of device that share the air and the gateway. A mix goes wherever a scenario goes.

    Parameters
    ----------
    classes
        A `Scenario` for each name. They must agree in their satellite or cell, and in their clock except for its
        `interval_s`. Each has its own link, if any has one, and the links share their noise figure and interference.
        Classes on one band must agree in their OCWs, and classes on different bands need a link. OCW 0 of every band
        has the same centre.

    Examples
    --------
    >>> list(Mix({"trackers": Scenario(nodes=500), "meters": Scenario(nodes=900, data_rate="DR9")}).classes)
    ['trackers', 'meters']
    """

    classes: Mapping[str, Scenario]

    def __post_init__(self) -> None:
        classes = dict(checks.instance("classes", self.classes, Mapping))
        checks.integer("the number of classes in a Mix", len(classes), 1, 1000)
        for name, part in classes.items():
            if not checks.instance("the name of a class", name, str).strip():
                raise ValueError(checks.refusal("the name of a class", "a word or more", name))
            checks.instance(f"class {name!r}", part, Scenario)
        _check_shared_settings(classes)
        checks.store(self, classes=checks.FrozenDict(classes))

    def __hash__(self) -> int:
        return hash(frozenset(self.classes.items()))


@dataclass(frozen=True, kw_only=True)
class Gateway:
    """A receiver with a pool of demodulators. A frame needs one for itself, and is discarded if none is free.

    Parameters
    ----------
    demodulators
        The size of the pool. `None` is unlimited.
    early_decode
        Free the demodulator as soon as the payload can be decoded.
    early_drop
        Free it as soon as the payload no longer can be.
    header_drop
        Free it after the headers, if none of them was received.
    header_tolerance
        How much of a header may be hit, in the paper's slots of 17 ms, on any clock.
    rules
        "causal" acts on a fragment once it has ended. "published" acts sooner, and gives the paper's curves.
    decoder
        "count" is the paper's: a payload needs a share of its fragments clean. "erase_fragments" gives the real code
        the fragments that are not hit, and "erase_bits" the bits. "soft" weighs each bit by its signal, noise and
        interference, as a real receiver does; it needs frames with an SNR.
    allocate
        Give a frame its demodulator at its "start", or once a separate detector has received a "header".
    sic_window
        Subtract each packet from the air, and judge again the hops that ended within this many frame durations.
    capture_db
        A hop survives where it is this much stronger than the sum of the others.
    policy
        Who gets a demodulator: "preempt", or your own function `policy(new, held)`.
    recover
        With `allocate="header"`, search the busy subchannels for frames that lost all their headers.
    missing_hops
        How many hops of a frame that search may fail to see.
    miss_rate, false_alarm_rate
        The chance that the search sees a busy subchannel as idle for 17 ms, and an idle one as busy.
    edit_hits
        A function `(hops, rng) -> hops` that changes each run's table of hops after the collisions are found. It gives
        other values to `hit`, or under the soft decoder to `information` and `sync_information`. It does not go with
        `sic_window`, `capture_db`, the "erase_bits" decoder or the published rules, which judge each hop themselves.

    Examples
    --------
    >>> Gateway(demodulators=100, early_decode=True).early_drop
    False
    """

    demodulators: int | None = None
    early_decode: bool = False
    early_drop: bool = False
    header_drop: bool = False
    header_tolerance: int = 0
    rules: str = "causal"
    decoder: str = "count"
    allocate: str = "start"
    sic_window: float | None = None
    capture_db: float | None = None
    policy: Policy | str | None = field(default=None, hash=False)
    recover: bool = False
    missing_hops: int = 0
    miss_rate: float = 0.0
    false_alarm_rate: float = 0.0
    edit_hits: Edit | None = field(default=None, hash=False)

    def __post_init__(self) -> None:
        checks.store(
            self,
            demodulators=_as_pool_size(self.demodulators),
            early_decode=checks.flag("early_decode", self.early_decode),
            early_drop=checks.flag("early_drop", self.early_drop),
            header_drop=checks.flag("header_drop", self.header_drop),
            header_tolerance=checks.integer("header_tolerance", self.header_tolerance, 0, 100),
            rules=checks.choice("rules", self.rules, RULES),
            decoder=checks.choice("decoder", self.decoder, DECODERS),
            allocate=checks.choice("allocate", self.allocate, ("start", "header")),
        )
        if self.sic_window is not None:
            checks.store_numbers(self, sic_window=(0, math.inf))
        if self.capture_db is not None:
            checks.store_numbers(self, capture_db=(0, 100))
        if self.policy is not None and not callable(self.policy):
            checks.store(self, policy=checks.choice("policy, if not a function,", self.policy, ["preempt"]))
        _check_edit("edit_hits", self.edit_hits)
        if self.edit_hits is not None:
            refuse_own_hits(self, "edit_hits")
        _check_soft_decoder(self)
        _check_recovery(self)
        _check_published_rules(self)


class DeviceClass(NamedTuple):
    """A scenario with its names looked up and its defaults filled in."""

    settings: Scenario
    layout: Layout
    family: Family
    ocws: int
    hop_ticks: list[int]  # the length of each hop
    frames: float  # in a run, at the clock's mean interval

    @property
    def grid_per(self) -> str:
        """What a grid is drawn for: each "frame", each "sequence", or the whole "network"."""
        return self.settings.grid_per or _default_grid_per(self.settings, self.family)

    @property
    def grids(self) -> int:
        """How many grids a frame can be on. A family of OBWs hops over the whole OCW, as if on one grid."""
        return self.family.band.grids if self.family.unit == "position" else 1

    @property
    def ocw_spacing_hz(self) -> float:
        """By default 200 kHz, doubled until the band fits."""
        if self.settings.ocw_spacing_hz is not None:
            return self.settings.ocw_spacing_hz
        spacing_hz = _OCW_SPACING_HZ
        while spacing_hz < self.family.band.obws * OBW_HZ:
            spacing_hz *= 2
        return spacing_hz


def resolve(scenario: Scenario) -> DeviceClass:
    """Look up a scenario's names and fill in its defaults. The scenario itself stays as it is."""
    rate = as_data_rate(scenario.data_rate)
    layout = lay_out(_payload_bytes(scenario, rate), rate)
    family = scenario.family
    if not isinstance(family, Family):
        family = make_family(family, band=rate.band, length=len(layout.hop_bits))

    settings = copy(scenario)  # `replace` would check the scenario again, and so come back here
    if scenario.grid_per is None:
        checks.store(settings, grid_per=_default_grid_per(scenario, family))
    if scenario.satellite and scenario.satellite.frequency_hz is None:
        checks.store(settings, satellite=replace(scenario.satellite, frequency_hz=rate.band.carrier_hz))
    if scenario.cell and scenario.cell.frequency_hz is None:
        checks.store(settings, cell=replace(scenario.cell, frequency_hz=rate.band.carrier_hz))

    clock = scenario.clock
    frames = scenario.copies * scenario.nodes * (clock.duration_s / clock.interval_s)
    return DeviceClass(settings, layout, family, scenario.ocws or _PAPER_OCWS, hop_ticks(clock, layout), frames)


def _payload_bytes(scenario: Scenario, rate: DataRate) -> int:
    if scenario.payload_bytes is not None:
        return scenario.payload_bytes
    if rate.coding_rate not in _PAPER_PAYLOADS:
        raise ValueError(f"payload_bytes must be given at coding rate {rate.coding_rate}: it has no default there")
    return _PAPER_PAYLOADS[rate.coding_rate]


def _default_grid_per(scenario: Scenario, family: Family) -> str:
    """Real devices share one grid. Only the Doppler shift of a moving satellite spreads them over all grids."""
    if family.unit == "obw":
        return "frame"
    if scenario.satellite:
        return "network" if scenario.satellite.is_geostationary else "frame"
    return "network" if scenario.cell else "frame"


def hop_ticks(clock: Slots | Airtime, layout: Layout) -> list[int]:
    """The length of each hop of a frame."""
    if isinstance(clock, Slots):
        header = math.ceil(2330 * clock.granularity / 1024)  # a header lasts 233.0 ms, and a fragment 102.4 ms
        return [header] * layout.rate.headers + [clock.granularity] * layout.fragments
    if clock.pad_last_fragment:
        return [*layout.hop_bits[:-1], FRAGMENT_BITS]
    return layout.hop_bits


def has_devices(scenario: Scenario) -> bool:
    """Whether frames belong to devices and messages."""
    return scenario.arrivals is not None or scenario.copies > 1 or scenario.duty_cycle is not None


def hopping(scenario: Scenario, family: Family | str, grid_per: str) -> Scenario:
    """The scenario on this family and these grids. A family that hops over the whole OCW has no grid to choose."""
    scenario = replace(scenario, family=family, grid_per="frame")
    if resolve(scenario).family.unit == "obw":
        return scenario
    return replace(scenario, grid_per=grid_per)


def as_law(law: Any) -> Law:
    """A law of arrivals, which is any callable but a class."""
    if isinstance(law, type) or not callable(law):
        allowed = "a law such as Periodic(), or a function (rng, devices, interval_s, duration_s) -> (device, time_s)"
        raise TypeError(checks.refusal("arrivals", allowed, law))
    return law


def _check_edit(name: str, edit: Edit | None) -> None:
    if edit is not None and not callable(edit):
        raise TypeError(checks.refusal(name, "a function (hops, rng) -> hops", edit))


def _check_devices(scenario: Scenario) -> None:
    if scenario.duty_cycle is not None:
        checks.store_numbers(scenario, duty_cycle=(1e-6, 1))
    if scenario.arrivals is not None:
        as_law(scenario.arrivals)
    if has_devices(scenario) and not isinstance(scenario.clock, Airtime):
        raise ValueError("arrivals, copies and duty_cycle need clock=Airtime(...): on Slots a node sends one frame")


def _check_channel(scenario: Scenario) -> None:
    if scenario.satellite is None and scenario.cell is None and scenario.link is None:
        return  # the paper's model loads nothing from `channel/`
    from .channel.cell import Cell
    from .channel.link import Link, check_antenna
    from .channel.satellite import Satellite

    for name, kind in (("satellite", Satellite), ("cell", Cell), ("link", Link)):
        if getattr(scenario, name) is not None:
            checks.instance(name, getattr(scenario, name), kind)
    if scenario.satellite and scenario.cell:
        raise ValueError("a scenario has one gateway: give it a satellite or a cell, not both")
    if scenario.link and scenario.cell:
        check_antenna(scenario.link, scenario.cell)


def _check_family(part: DeviceClass) -> None:
    family = part.family
    band = part.layout.rate.band
    hops = len(part.hop_ticks)
    if part.grid_per == "network" and family.unit == "obw":
        raise ValueError(f"grid_per='network' needs a family of positions; {family.name!r} hops over OBWs, on no grid")
    if family.band != band:
        raise ValueError(f"family {family.name!r} is for band {family.band.name}, but data_rate is on {band.name}")
    if family.hops.shape[1] < hops:
        raise ValueError(
            f"family {family.name!r} has {family.hops.shape[1]} hops a sequence, but the frame has {hops}; "
            f"lengthen it with make_family(..., length={hops}), or repeat your own hops with np.tile(hops, 2)"
        )


def _warn_if_overworked(part: DeviceClass) -> None:
    settings = part.settings
    clock = settings.clock
    if not isinstance(clock, Airtime):
        return
    busy_s = settings.copies * sum(part.hop_ticks) * clock.tick_s
    allowed_s = clock.interval_s * (settings.duty_cycle or 1)
    if busy_s <= allowed_s:
        return
    limit = f"duty_cycle={settings.duty_cycle:g} allows" if settings.duty_cycle else "all of the time"
    result = "Messages will pile up" if has_devices(settings) else "No real device can, but the load is taken as given"
    checks.warn(
        f"a node has {busy_s:.3g} s to send in every interval_s={clock.interval_s:g}, so it would be on air for more "
        f"than {limit}. {result}"
    )


def _check_shared_settings(classes: dict[str, Scenario]) -> None:
    first_seen: dict[str, tuple[str, Any]] = {}  # for each setting, a class that has it, and its value there
    for name, scenario in classes.items():
        for setting, value in _shared_settings(resolve(scenario)).items():
            first_name, first_value = first_seen.setdefault(setting, (name, value))
            if value != first_value:
                raise ValueError(
                    f"the classes of a Mix, like the fleets of a deployment, must share their {setting}, "
                    f"but {first_name!r} has {first_value} and {name!r} has {value}"
                )


def _shared_settings(part: DeviceClass) -> dict[str, Any]:
    """What a class has to share with the others of its mix, under the names that a refusal gives."""
    settings = part.settings
    band = part.layout.rate.band.name
    link = settings.link
    clock = settings.clock
    if isinstance(clock, Airtime):
        clock = replace(clock, interval_s=Airtime.interval_s)
    return {
        f"ocws on band {band}": part.ocws,
        f"ocw_spacing_hz on band {band}": settings.ocw_spacing_hz,
        "satellite": settings.satellite,
        "cell": settings.cell,
        "having a link": "a link" if link else "none",
        "noise_figure_db, which is the gateway's": link.noise_figure_db if link else None,
        "interference, which is the gateway's": link.interference if link else None,
        "clock (but for interval_s)": clock,
    }


def _as_pool_size(demodulators: object) -> int | None:
    is_infinite = isinstance(demodulators, float) and demodulators == math.inf  # as a sweep's table has it
    if demodulators is None or is_infinite:
        return None
    return checks.integer("demodulators", demodulators, 1)


def refuse_own_hits(gateway: Gateway, name: str) -> None:
    """Refuse the settings for which a user's count of each hop's hit ticks is not enough."""
    conflicts = {
        "sic_window": gateway.sic_window is not None,
        "capture_db": gateway.capture_db is not None,
        "decoder": gateway.decoder == "erase_bits",
        "rules": gateway.rules == "published",
    }
    for setting, is_in_use in conflicts.items():
        if is_in_use:
            raise ValueError(
                f"{name} does not go with {setting}={getattr(gateway, setting)!r}, which has to judge each hop itself"
            )


def _check_soft_decoder(gateway: Gateway) -> None:
    for setting in ("header_tolerance", "capture_db"):
        if gateway.decoder == "soft" and _is_in_use(gateway, setting):
            raise ValueError(f"{setting} does not go with decoder='soft', where each bit's SINR decides what survives")


def _check_recovery(gateway: Gateway) -> None:
    search = {
        "missing_hops": checks.integer("missing_hops", gateway.missing_hops, 0, 64),
        "miss_rate": checks.number("miss_rate", gateway.miss_rate, 0, 1),
        "false_alarm_rate": checks.number("false_alarm_rate", gateway.false_alarm_rate, 0, 1),
    }
    checks.store(gateway, recover=checks.flag("recover", gateway.recover), **search)
    for name, value in search.items():
        if value and not gateway.recover:
            raise ValueError(f"{name}={value} describes the search for headerless frames, so it needs recover=True")
    if gateway.recover and gateway.allocate != "header":
        raise ValueError("recover=True needs allocate='header': it serves the frames that the header detector missed")
    if gateway.recover and gateway.sic_window is not None:
        raise ValueError(
            "recover=True does not go with sic_window: a cancelled frame would change what the search has already "
            "seen, and the model has no rule for searching again"
        )


def _check_published_rules(gateway: Gateway) -> None:
    for setting in ("decoder", "allocate", "sic_window", "policy"):
        if gateway.rules == "published" and _is_in_use(gateway, setting):
            raise ValueError(
                f"rules='published' describes the paper's gateway only, and does not go with "
                f"{setting}={getattr(gateway, setting)!r}; use rules='causal'"
            )


def _is_in_use(gateway: Gateway, setting: str) -> bool:
    """Whether a setting differs from its default."""
    return bool(getattr(gateway, setting) != getattr(Gateway, setting))


PLAIN = Gateway()
