"""What a user sets: a clock, a scenario or a mix of them, and a gateway."""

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
_PAPER_OCWS, _PAPER_PAYLOADS = 7, {"1/3": 58, "2/3": 121}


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
            duty_cycle=None if self.duty_cycle is None else checks.number("duty_cycle", self.duty_cycle, 1e-6, 1),
        )
        if self.grid_per is not None:  # the default stays None, so that it follows a new cell or family
            checks.store(self, grid_per=checks.choice("grid_per", self.grid_per, ("frame", "sequence", "network")))
        checks.instance("clock", self.clock, Slots, Airtime)
        if self.arrivals is not None:
            as_law(self.arrivals)
        if self.edit_hops is not None and not callable(self.edit_hops):
            raise TypeError(checks.refusal("edit_hops", "a function (hops, rng) -> hops", self.edit_hops))
        if has_devices(self) and not isinstance(self.clock, Airtime):
            raise ValueError("arrivals, copies and duty_cycle need clock=Airtime(...): on Slots a node sends one frame")
        if any(each is not None for each in (self.satellite, self.cell, self.link)):
            _check_channel(self)
        if self.ocw_spacing_hz is not None:
            checks.store(self, ocw_spacing_hz=checks.number("ocw_spacing_hz", self.ocw_spacing_hz, 1e3, 3.2e6))
        if not isinstance(self.data_rate, DataRate):
            checks.store(self, data_rate=checks.choice("data_rate", self.data_rate, DATA_RATES))
        if self.ocws is not None:
            checks.store(self, ocws=checks.integer("ocws", self.ocws, 1, 1024))
        part = resolve(self)
        if self.payload_bytes is not None:  # the default stays None, so that it follows a new data rate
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
        shared: dict[str, tuple[str, Any]] = {}
        for name, part in classes.items():
            for setting, value in _shared_settings(resolve(part)).items():
                first, its_value = shared.setdefault(setting, (name, value))
                if value != its_value:
                    raise ValueError(
                        f"the classes of a Mix, like the fleets of a deployment, must share their {setting}, "
                        f"but {first!r} has {its_value} and {name!r} has {value}"
                    )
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
        other values to `hit`, or under the soft decoder to `information` and `sync_information`.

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
        limit, window, margin = self.demodulators, self.sic_window, self.capture_db
        unlimited = limit is None or (isinstance(limit, float) and limit == math.inf)  # as a sweep's table has it
        checks.store(
            self,
            demodulators=None if unlimited else checks.integer("demodulators", limit, 1),
            early_decode=checks.flag("early_decode", self.early_decode),
            early_drop=checks.flag("early_drop", self.early_drop),
            header_drop=checks.flag("header_drop", self.header_drop),
            header_tolerance=checks.integer("header_tolerance", self.header_tolerance, 0, 100),
            rules=checks.choice("rules", self.rules, RULES),
            decoder=checks.choice("decoder", self.decoder, DECODERS),
            allocate=checks.choice("allocate", self.allocate, ("start", "header")),
            sic_window=None if window is None else checks.number("sic_window", window, 0, math.inf),
            capture_db=None if margin is None else checks.number("capture_db", margin, 0, 100),
        )
        if self.decoder == "soft" and (self.capture_db is not None or self.header_tolerance):
            option = "header_tolerance" if self.header_tolerance else "capture_db"
            raise ValueError(f"{option} does not go with decoder='soft', where each bit's SINR decides what survives")
        if self.policy is not None and not callable(self.policy):
            checks.store(self, policy=checks.choice("policy, if not a function,", self.policy, ["preempt"]))
        if self.edit_hits is not None and not callable(self.edit_hits):
            raise TypeError(checks.refusal("edit_hits", "a function (hops, rng) -> hops", self.edit_hits))
        if self.edit_hits is not None:
            refuse_own_hits(self, "edit_hits")
        _check_recovery(self)
        for option in ("decoder", "allocate", "sic_window", "policy"):
            if self.rules == "published" and getattr(self, option) != getattr(Gateway, option):
                raise ValueError(
                    f"rules='published' describes the paper's gateway only, and does not go with "
                    f"{option}={getattr(self, option)!r}; use rules='causal'"
                )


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
        doublings = max(0, math.ceil(math.log2(self.family.band.obws * OBW_HZ / 200e3)))
        return self.settings.ocw_spacing_hz or 200e3 * 2.0**doublings


def hop_ticks(clock: Slots | Airtime, layout: Layout) -> list[int]:
    """The length of each hop of a frame."""
    if isinstance(clock, Slots):
        header = math.ceil(2330 * clock.granularity / 1024)
        return [header] * layout.rate.headers + [clock.granularity] * layout.fragments
    return [*layout.hop_bits[:-1], FRAGMENT_BITS] if clock.pad_last_fragment else layout.hop_bits


def has_devices(scenario: Scenario) -> bool:
    return scenario.arrivals is not None or scenario.copies > 1 or scenario.duty_cycle is not None


def hopping(scenario: Scenario, family: Family | str, grid_per: str) -> Scenario:
    """The scenario on this family and these grids. A family that hops over the whole OCW has no grid to choose."""
    scenario = replace(scenario, family=family, grid_per="frame")
    return scenario if resolve(scenario).family.unit == "obw" else replace(scenario, grid_per=grid_per)


def resolve(scenario: Scenario) -> DeviceClass:
    rate, family, clock = as_data_rate(scenario.data_rate), scenario.family, scenario.clock
    size = _PAPER_PAYLOADS.get(rate.coding_rate) if scenario.payload_bytes is None else scenario.payload_bytes
    if size is None:
        raise ValueError(f"payload_bytes must be given at coding rate {rate.coding_rate}: it has no default there")
    layout = lay_out(size, rate)
    if not isinstance(family, Family):
        family = make_family(family, band=rate.band, length=len(layout.hop_bits))
    for name in ("satellite", "cell"):
        if (receiver := getattr(scenario, name)) and receiver.frequency_hz is None:
            scenario = copy(scenario)
            checks.store(scenario, **{name: replace(receiver, frequency_hz=rate.band.carrier_hz)})
    if scenario.grid_per is None:
        scenario = copy(scenario)
        checks.store(scenario, grid_per=_default_grid_per(scenario, family))
    frames = scenario.copies * scenario.nodes * (clock.duration_s / clock.interval_s)
    return DeviceClass(scenario, layout, family, scenario.ocws or _PAPER_OCWS, hop_ticks(clock, layout), frames)


def _default_grid_per(scenario: Scenario, family: Family) -> str:
    """Real devices share one grid. Only the Doppler shift of a moving satellite spreads them over all grids."""
    if family.unit == "obw":
        return "frame"
    if scenario.satellite:
        from .channel.satellite import orbit_of

        is_geostationary = orbit_of(scenario.satellite).turn_rate == 0
        return "network" if is_geostationary else "frame"
    return "network" if scenario.cell else "frame"


def as_law(law: Any) -> Law:
    if isinstance(law, type) or not callable(law):
        allowed = "a law such as Periodic(), or a function (rng, devices, interval_s, duration_s) -> (device, time_s)"
        raise TypeError(checks.refusal("arrivals", allowed, law))
    return law


def _check_channel(scenario: Scenario) -> None:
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
    family, band, hops = part.family, part.layout.rate.band, len(part.hop_ticks)
    if part.settings.grid_per == "network" and family.unit == "obw":
        raise ValueError(f"grid_per='network' needs a family of positions; {family.name!r} hops over OBWs, on no grid")
    if family.band != band:
        raise ValueError(f"family {family.name!r} is for band {family.band.name}, but data_rate is on {band.name}")
    if family.hops.shape[1] < hops:
        raise ValueError(
            f"family {family.name!r} has {family.hops.shape[1]} hops a sequence, but the frame has {hops}; "
            f"lengthen it with make_family(..., length={hops}), or repeat your own hops with np.tile(hops, 2)"
        )


def _warn_if_overworked(part: DeviceClass) -> None:
    settings, clock = part.settings, part.settings.clock
    busy_s = settings.copies * sum(part.hop_ticks) * clock.tick_s
    if not isinstance(clock, Airtime) or busy_s <= clock.interval_s * (settings.duty_cycle or 1):
        return
    limit = f"duty_cycle={settings.duty_cycle:g} allows" if settings.duty_cycle else "all of the time"
    result = "Messages will pile up" if has_devices(settings) else "No real device can, but the load is taken as given"
    checks.warn(
        f"a node has {busy_s:.3g} s to send in every interval_s={clock.interval_s:g}, so it would be on air for more "
        f"than {limit}. {result}"
    )


def _shared_settings(part: DeviceClass) -> dict[str, Any]:
    clock, band = part.settings.clock, part.layout.rate.band.name
    return {
        f"ocws on band {band}": part.ocws,
        f"ocw_spacing_hz on band {band}": part.settings.ocw_spacing_hz,
        "satellite": part.settings.satellite,
        "cell": part.settings.cell,
        "having a link": "a link" if part.settings.link else "none",
        "noise_figure_db, which is the gateway's": part.settings.link and part.settings.link.noise_figure_db,
        "interference, which is the gateway's": part.settings.link and part.settings.link.interference,
        "clock (but for interval_s)": replace(clock, interval_s=900) if isinstance(clock, Airtime) else clock,
    }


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
    if gateway.sic_window is not None and gateway.recover:
        raise ValueError(
            "recover=True does not go with sic_window: a cancelled frame would change what the search has already "
            "seen, and the model has no rule for searching again"
        )


PLAIN = Gateway()
