"""Who sends what: one class of device, or a mix of several."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from ..._support import checks
from ...channel.cell import Cell
from ...channel.link import Link, check_antenna
from ...channel.satellite import Satellite
from ...radio.frame import Layout, lay_out
from ...radio.rates import BANDS, DATA_RATES, DataRate, as_data_rate
from ...sequences.family import Family, make_family
from .arrivals import Law, as_law
from .clocks import Airtime, Slots, hop_ticks

MOST_NODES = 10**12
_PAPER_PAYLOADS = {"1/3": 58, "2/3": 121}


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
        The number of operating channels. The default is the paper's 7 on the band of DR8 and DR9, but **1 on every
        other band**. Set it whenever you compare data rates.
    grid_per
        "frame" draws a grid for each frame. "sequence" draws one for each sequence and run, as the paper does.
        "network" puts every frame on one grid, **as real devices do**.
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
        The largest share of the time that a device may be on air, such as 0.01.

    With any of the last three, which need the `Airtime` clock, frames belong to devices and messages. A device then
    sends one frame at a time, and its messages wait their turn.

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
    grid_per: str = "frame"
    clock: Slots | Airtime = field(default=Slots())
    satellite: Satellite | None = None
    cell: Cell | None = None
    link: Link | None = None
    ocw_spacing_hz: float | None = None
    arrivals: Law | None = None
    copies: int = 1
    duty_cycle: float | None = None

    def __post_init__(self) -> None:
        checks.store(
            self,
            nodes=checks.integer("nodes", self.nodes, 0, MOST_NODES),
            grid_per=checks.choice("grid_per", self.grid_per, ("frame", "sequence", "network")),
            arrivals=None if self.arrivals is None else as_law(self.arrivals),
            copies=checks.integer("copies", self.copies, 1, 100),
            duty_cycle=None if self.duty_cycle is None else checks.number("duty_cycle", self.duty_cycle, 1e-6, 1),
        )
        checks.instance("clock", self.clock, Slots, Airtime)
        if has_devices(self) and not isinstance(self.clock, Airtime):
            raise ValueError("arrivals, copies and duty_cycle need clock=Airtime(...): on Slots a node sends one frame")
        _check_channel(self)
        if not isinstance(self.data_rate, DataRate):
            checks.store(self, data_rate=checks.choice("data_rate", self.data_rate, DATA_RATES))
        # Defaults stay None, so that `replace` with another data rate takes that rate's.
        if self.ocws is not None:
            checks.store(self, ocws=checks.integer("ocws", self.ocws, 1, 1024))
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
        `interval_s`. Each has its own link, if any has one, and the links share their noise figure. Classes on one band
        must agree in their OCWs, and classes on different bands need the soft decoder. OCW 0 of every band has
        the same centre.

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


class DeviceClass(NamedTuple):
    """A scenario with its names looked up and its defaults filled in."""

    settings: Scenario
    layout: Layout
    family: Family
    ocws: int
    hop_ticks: list[int]  # the length of each hop
    frames: float  # in a run, at the clock's mean interval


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
    ocws = scenario.ocws or (7 if rate.band == BANDS["EU137"] else 1)
    frames = scenario.copies * scenario.nodes * (clock.duration_s / clock.interval_s)
    return DeviceClass(scenario, layout, family, ocws, hop_ticks(clock, layout), frames)


def _check_channel(scenario: Scenario) -> None:
    for name, kind in (("satellite", Satellite), ("cell", Cell), ("link", Link)):
        if getattr(scenario, name) is not None:
            checks.instance(name, getattr(scenario, name), kind)
    if scenario.satellite and scenario.cell:
        raise ValueError("a scenario has one gateway: give it a satellite or a cell, not both")
    if scenario.link and scenario.cell:
        check_antenna(scenario.link, scenario.cell)
    if scenario.ocw_spacing_hz is not None:
        checks.store(scenario, ocw_spacing_hz=checks.number("ocw_spacing_hz", scenario.ocw_spacing_hz, 1e3, 3.2e6))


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
        "clock (but for interval_s)": replace(clock, interval_s=900) if isinstance(clock, Airtime) else clock,
    }
