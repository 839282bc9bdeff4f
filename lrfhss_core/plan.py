"""Settings, resolved once: every name is looked up and every default is filled in."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ._support import checks
from ._support.checks import Array
from .frames import OBW_HZ, Band
from .settings import Airtime, DeviceClass, Gateway, Mix, Scenario, Slots, has_devices, resolve

if TYPE_CHECKING:
    from .channel.cell import Cell
    from .channel.satellite import Satellite

_HOP_BYTES = 500  # in a table, with the copies made on the way
# The settings of a gateway that all routes know. A gateway with any other in use takes the plain fourth stage.
_KNOWN_EVERYWHERE = {
    "demodulators", "early_decode", "early_drop", "header_drop", "header_tolerance", "rules", "decoder", "allocate",
    "sic_window", "capture_db", "policy", "recover", "missing_hops", "miss_rate", "false_alarm_rate", "edit_hits",
}  # fmt: skip


@dataclass(frozen=True)
class Plan:
    """A scenario or a mix, as its classes of device and what they share. A lone scenario's class is named "all"."""

    scenario: Scenario | Mix
    names: list[str]
    classes: list[DeviceClass]
    band: Band  # the first class's; the others may differ, and in their OCWs too, where frames have an SNR
    ocws: int
    clock: Slots | Airtime  # the first class's; the others may differ in `interval_s`
    satellite: "Satellite | None"
    cell: "Cell | None"
    has_snr: bool  # from a link, or from replayed traffic
    origins: list[int]  # by class, its place in `names`
    has_own_rates: bool = False  # whether the classes are the sizes and rates that replayed frames brought

    @property
    def given(self) -> list[Scenario]:
        """The scenario of each name, as the user made it."""
        return list(self.scenario.classes.values()) if isinstance(self.scenario, Mix) else [self.scenario]

    @property
    def has_link(self) -> bool:
        return self.classes[0].settings.link is not None

    @property
    def frequency_hz(self) -> float:
        """The carrier frequency."""
        receiver = self.satellite or self.cell
        return receiver.carrier_hz if receiver else self.band.carrier_hz

    @property
    def frames(self) -> float:
        """How many frames a run has, on average."""
        return sum(part.frames for part in self.classes)

    @property
    def longest_frame(self) -> int:
        """In ticks."""
        return max(sum(part.hop_ticks) for part in self.classes)

    @property
    def has_devices(self) -> bool:
        """Whether frames belong to devices and messages. If those of one class do, all do."""
        return any(has_devices(part.settings) for part in self.classes)

    def named(self, labels: Array) -> pd.Categorical:
        """Places in `classes`, as the names that the user gave."""
        return pd.Categorical.from_codes(np.array(self.origins)[labels], pd.Index(self.names))

    @property
    def has_edits(self) -> bool:
        """Whether any class has an `edit_hops`."""
        return any(part.settings.edit_hops is not None for part in self.classes)

    @property
    def may_have_snr(self) -> bool:
        """Whether a frame can be too weak. Nobody knows before a run whether its `edit_hops` will add an SNR."""
        return self.has_snr or self.has_edits

    @property
    def has_shifts(self) -> bool:
        """Whether hops can lie off the OBWs of their sequences."""
        return self.has_snr or bool(self.satellite and self.satellite.has_doppler)

    def with_classes(self, scenarios: list[Scenario]) -> "Plan":
        """The plan with other settings for each of its classes."""
        if isinstance(self.scenario, Mix):
            return plan_of(Mix(dict(zip(self.names, scenarios, strict=True))))
        return plan_of(scenarios[0])

    def with_each_class(self, change: Callable[[Scenario], Scenario]) -> "Plan":
        """The plan with the same change made to each of its classes."""
        return self.with_classes([change(part) for part in self.given])


def plan_of(scenario: Scenario | Mix) -> Plan:
    checks.instance("scenario", scenario, Scenario, Mix)
    named = scenario.classes if isinstance(scenario, Mix) else {"all": scenario}
    classes = [resolve(part) for part in named.values()]
    first = classes[0]
    return Plan(
        scenario=scenario,
        names=list(named),
        classes=classes,
        band=first.layout.rate.band,
        ocws=first.ocws,
        clock=first.settings.clock,
        satellite=first.settings.satellite,
        cell=first.settings.cell,
        has_snr=first.settings.link is not None,
        origins=list(range(len(classes))),
    )


def check_gateway(plan: Plan, gateway: Gateway, columns: Collection[str] | None = None) -> None:
    """Refuse a gateway that cannot judge the plan's frames. `columns` are those of a user's own table."""
    decoder = checks.instance("gateway", gateway, Gateway).decoder
    if decoder in ("erase_bits", "soft") and not isinstance(plan.clock, Airtime):
        raise ValueError(f"decoder={decoder!r} needs clock=Airtime(...): the ticks of clock=Slots(...) are not bits")
    if plan.has_edits and columns is None:  # the edit may bring what is missing, so its result is checked instead
        return

    snr = "frames with an SNR: give the scenario a link and a satellite or a cell, or give the table a column snr_db"
    if decoder == "soft" and not plan.has_snr:
        raise ValueError(f"decoder='soft' needs {snr}")
    reason = shared_frequencies(plan)
    if reason and not plan.has_snr:
        raise ValueError(f"{reason}, which needs the real frequencies of {snr}")
    if reason and gateway.recover:
        raise ValueError(f"{reason}, which does not go with recover=True: its search is over the OBWs of one band")

    has_power = plan.satellite or plan.cell or plan.has_link or (columns is not None and "power_db" in columns)
    if gateway.capture_db is not None and not has_power:
        remedy = "give the scenario a satellite or a cell, or give the table a column power_db"
        raise ValueError(f"capture_db needs frames with a received power: {remedy}")


def shared_frequencies(plan: Plan) -> str | None:
    """Why the plan's hops cannot be told apart by their OCW and OBW alone, if they cannot."""
    bands = {part.family.band.name for part in plan.classes}
    if len(bands) > 1:
        return f"the classes differ in their band ({', '.join(sorted(bands))})"
    spacing_hz = plan.classes[0].ocw_spacing_hz
    if plan.ocws > 1 and spacing_hz < plan.band.obws * OBW_HZ:
        return f"the OCWs overlap at ocw_spacing_hz={spacing_hz:g}"
    return None


def own_rules(gateway: Gateway) -> list[str]:
    """The settings in use that only `gateway.py` knows, because somebody has added them there."""
    added = vars(gateway).keys() - _KNOWN_EVERYWHERE
    return [name for name in sorted(added) if getattr(gateway, name) != getattr(type(gateway), name)]


def refuse_own_rules(gateway: Gateway, by: str) -> None:
    """Refuse what compiled code cannot do, for a caller that has no other. `by` names that caller."""
    if gateway.edit_hits is not None:
        raise ValueError(f"edit_hits needs a run's whole table of hops, so it does not go with {by}")
    names = own_rules(gateway)
    if names:
        raise ValueError(f"{names[0]} is a rule of gateway.serve alone, so it does not go with {by}")


def stage_bytes(plan: Plan, frames: float) -> float:
    """About the memory that the table of hops of so many frames takes."""
    return frames * max(len(part.hop_ticks) for part in plan.classes) * _HOP_BYTES
