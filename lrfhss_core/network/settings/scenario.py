"""Who sends what: one class of device, or a mix of several."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from ..._support import checks
from ...channel.satellite import Satellite
from ...radio.frame import Layout, lay_out
from ...radio.rates import BANDS, DATA_RATES, DataRate, as_data_rate
from ...sequences.family import Family, make_family
from .clocks import Airtime, Slots, hop_ticks

MOST_NODES = 10**12
_PAPER_PAYLOADS = {"1/3": 58, "2/3": 121}


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """One class of device. Each frame draws its start, its OCW, its sequence and, if the family has them, its grid.

    `family` is a `Family`, or the name of one of the paper's, which is built at the frame's number of hops.
    `payload_bytes` is the PHY payload: by default the paper's 58 bytes at rate 1/3 and 121 at 2/3.
    `ocws` is by default the paper's 7 on EU137, else 1.
    With `grid_per="sequence"` a grid is drawn for each sequence and run, and not for each frame.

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

    def __post_init__(self) -> None:
        checks.store(
            self,
            nodes=checks.integer("nodes", self.nodes, 0, MOST_NODES),
            grid_per=checks.choice("grid_per", self.grid_per, ("frame", "sequence")),
        )
        checks.instance("clock", self.clock, Slots, Airtime)
        if self.satellite is not None:
            checks.instance("satellite", self.satellite, Satellite)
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
    """Several classes of device on the same OCWs and gateway, each a `Scenario` under a name.

    They share the band, the number of OCWs, the satellite and the clock, but for its `interval_s`.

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
        (first, shared), *others = ((name, _shared_settings(resolve(part))) for name, part in classes.items())
        for name, own in others:
            for setting, value in own.items():
                if value != shared[setting]:
                    raise ValueError(
                        f"the classes of a Mix must share their {setting}, "
                        f"but {first!r} has {shared[setting]} and {name!r} has {value}"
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
    frames: float  # in a run, on average


def resolve(scenario: Scenario) -> DeviceClass:
    rate, family, clock = as_data_rate(scenario.data_rate), scenario.family, scenario.clock
    size = _PAPER_PAYLOADS.get(rate.coding_rate) if scenario.payload_bytes is None else scenario.payload_bytes
    if size is None:
        raise ValueError(f"payload_bytes must be given at coding rate {rate.coding_rate}: it has no default there")
    layout = lay_out(size, rate)
    if not isinstance(family, Family):
        family = make_family(family, band=rate.band, length=len(layout.hop_bits))
    ocws = scenario.ocws or (7 if rate.band == BANDS["EU137"] else 1)
    frames = scenario.nodes * (clock.duration_s / clock.interval_s)
    return DeviceClass(scenario, layout, family, ocws, hop_ticks(clock, layout), frames)


def _check_family(part: DeviceClass) -> None:
    family, band, hops = part.family, part.layout.rate.band, len(part.hop_ticks)
    if family.band != band:
        raise ValueError(f"family {family.name!r} is for band {family.band.name}, but data_rate is on {band.name}")
    if family.hops.shape[1] < hops:
        raise ValueError(
            f"family {family.name!r} has {family.hops.shape[1]} hops a sequence, but the frame has {hops}; "
            f"lengthen it with make_family(..., length={hops}), or repeat your own hops with np.tile(hops, 2)"
        )


def _warn_if_overworked(part: DeviceClass) -> None:
    clock = part.settings.clock
    if isinstance(clock, Airtime) and (busy_s := sum(part.hop_ticks) * clock.tick_s) > clock.interval_s:
        checks.warn(
            f"a frame lasts {busy_s:.3g} s, so with interval_s={clock.interval_s:g} each node would be on air more "
            "than all of the time. The load is simulated as given, but it takes more real devices than `nodes`"
        )


def _shared_settings(part: DeviceClass) -> dict[str, Any]:
    clock = part.settings.clock
    return {
        "band": part.layout.rate.band.name,
        "ocws": part.ocws,
        "satellite": part.settings.satellite,
        "clock (but for interval_s)": replace(clock, interval_s=900) if isinstance(clock, Airtime) else clock,
    }
