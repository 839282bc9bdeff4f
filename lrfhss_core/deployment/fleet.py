"""Devices at known places, within the limits of a LoRaWAN region."""

import math
import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import NamedTuple, TypeAlias

import pandas as pd
from pandas.api.types import is_string_dtype

from .._support import checks
from ..channel.link import Link
from ..families import Family
from ..frames import BIT_S, DATA_RATES, OBW_HZ, DataRate, Layout, lay_out
from ..radio.regions import MAC_OVERHEAD_BYTES, MOST_CHANNELS, PHY_OVERHEAD_BYTES, REGIONS
from ..settings import Airtime, Law, Scenario, as_law, hopping, resolve
from . import places as places_table
from .energy import SECOND_WINDOW_S, Battery, frame_energy_j

_SECOND_WINDOW_OPENS_S = 2  # after the frame's end
# Names of columns of places, in lower case and without spaces or underscores.
_DEVICE = re.compile(r"device|(dev|device|node|tracker|tag|ship|vessel|animal)(id|eui)|mmsi|imo")
_TIME = re.compile(r"(base)?(date|time|datetime)(stamp)?(s|utc)?")


@dataclass(frozen=True, eq=False)
class Fleet:
    """Devices of one kind at known places. All of them hop on one grid, as real devices do.

    Parameters
    ----------
    places
        A table with `latitude_deg` and `longitude_deg`, one device a row, or the path of a file for `read_places`.
        Devices stand still, so a track, which has one device at several places or times, is refused.
    region
        "EU868", "US915" or "AU915". It limits the carrier, the data rate, the payload, the number of channels and the
        duty cycle. `None` is licensed spectrum, which has only the radio's own limits.
    frequency_hz
        The carrier, which has to lie in one of the region's sub-bands. The default is 868 or 915 MHz.
    data_rate
        One of the region's LR-FHSS data rates, or without a region any `DataRate`.
    message_bytes
        The application's payload. LoRaWAN adds 13 bytes to it.
    interval_s
        The mean time between a device's messages.
    send
        "blind" sends a message when it is ready. "in_view" holds it until a gateway would hear it.
    link
        The transmit power, the antennas, the gateways' noise and the fading.
    arrivals, copies
        As for a `Scenario`: the law by which messages are created, by default `Poisson`, and the frames for each.
    duty_cycle
        The largest share of the time that a device may be on air. The default and the limit are those of the
        carrier's sub-band: 1% at 868 MHz, and 0.1%, 1% or 10% elsewhere in EU868. The other regions have no limit.
    ocws, family
        As for a `Scenario`: the number of operating channels, and the hopping sequences. The channels have to fit
        side by side in the sub-bands that allow the fleet's duty cycle.
    battery
        The battery, and the currents that the radio draws.

    Examples
    --------
    >>> farm = pd.DataFrame({"latitude_deg": [-23.7], "longitude_deg": [133.9]})
    >>> Fleet(farm, region="AU915", data_rate="DR7", message_bytes=60, interval_s=3600)
    Traceback (most recent call last):
    ValueError: message_bytes=60 is over the limit of AU915: at DR7 the application's payload is at most 50 bytes
    """

    places: pd.DataFrame = field(repr=False)
    _: KW_ONLY
    region: str | None = None
    frequency_hz: float | None = None
    data_rate: DataRate | str
    message_bytes: int
    interval_s: float
    send: str = "in_view"
    link: Link = field(default=Link())
    arrivals: Law | None = None
    copies: int = 1
    duty_cycle: float | None = None
    ocws: int | None = None
    family: Family | str = "driver"
    battery: Battery = field(default=Battery())

    def __post_init__(self) -> None:
        checks.instance("link", self.link, Link)
        checks.instance("battery", self.battery, Battery)
        checks.store(
            self,
            places=_standing_still(places_table.checked(self.places)),
            message_bytes=checks.integer("message_bytes", self.message_bytes, 0),
            interval_s=checks.number("interval_s", self.interval_s, BIT_S, 1e12),
            send=checks.choice("send", self.send, ("in_view", "blind")),
            arrivals=None if self.arrivals is None else as_law(self.arrivals),
            copies=checks.integer("copies", self.copies, 1, 100),
        )
        if self.region is not None:
            self._check_limits(checks.choice("region", self.region, REGIONS))
        elif self.frequency_hz is None:
            raise ValueError(f"give the fleet a region ({', '.join(REGIONS)}), or in licensed spectrum a frequency_hz")
        if self.frequency_hz is not None:
            checks.number("frequency_hz", self.frequency_hz, 1e8, 3e10)
        if self.duty_cycle is not None:
            checks.number("duty_cycle", self.duty_cycle, 1e-6, 1)
        if self.region is not None:
            self._check_sub_bands(self.region)
        scenario_of(self)  # this checks the rest

    def _check_limits(self, region: str) -> None:
        """The region has to allow the data rate, the payload and the number of OCWs."""
        limits = REGIONS[region].mac_payload_limits
        rate = self.data_rate
        if isinstance(rate, DataRate):  # it takes the region's name for it
            rate = next((name for name in limits if DATA_RATES[name] == self.data_rate), rate.name)
        rate = checks.choice(f"data_rate in {region}", rate, limits)
        room = limits[rate] - MAC_OVERHEAD_BYTES
        if self.message_bytes > room:
            raise ValueError(
                f"message_bytes={self.message_bytes} is over the limit of {region}: "
                f"at {rate} the application's payload is at most {room} bytes"
            )
        if self.ocws is not None:
            checks.integer(f"ocws in {region}", self.ocws, 1, MOST_CHANNELS[region])
        checks.store(self, region=region, data_rate=rate)

    def _check_sub_bands(self, region: str) -> None:
        """The carrier's sub-band has to allow the duty cycle, and so has that of each OCW."""
        limits = REGIONS[region]
        carrier_hz = self.frequency_hz or limits.frequency_hz
        duty_cycle = duty_cycle_of(self)
        checks.number(f"duty_cycle at {carrier_hz / 1e6:g} MHz", duty_cycle, 1e-6, limits.duty_cycle_at(carrier_hz))
        devices = resolve(scenario_of(self))
        width_hz = devices.layout.rate.band.obws * OBW_HZ
        room = limits.room_for_ocws(width_hz, duty_cycle)
        if devices.ocws > room:
            raise ValueError(
                f"ocws={devices.ocws} is too many: the sub-bands of {region} that allow a duty cycle of "
                f"{100 * duty_cycle:g}% have room for {room} of {width_hz / 1000:.0f} kHz. "
                "Take fewer ocws, a narrower data_rate or a lower duty_cycle"
            )


def _standing_still(places: pd.DataFrame) -> pd.DataFrame:
    """The places, unless they are a track of devices that move."""
    signs = _signs_of_a_track(places)
    if signs:
        raise ValueError(
            f"the column {signs[0]!r} makes places a track, but each row has to be a device that stands still. "
            "Keep one row for each device, or rename the column if it means something else"
        )
    return places


def _signs_of_a_track(places: pd.DataFrame) -> list[Hashable]:
    """The columns that give a device several rows; or, if rows have no names of their own, that give several times."""
    repeated_devices = []
    varying_times = []
    rows_have_names = False
    for column, cells in places.items():
        name = re.sub(r"[\W_]", "", str(column).lower())
        values = cells.dropna()
        if _DEVICE.fullmatch(name):
            rows_have_names = True
            if not values.is_unique:
                repeated_devices.append(column)
        elif _TIME.fullmatch(name):
            if values.nunique() > 1:
                varying_times.append(column)
        elif is_string_dtype(values) and values.is_unique:
            rows_have_names = True
    return repeated_devices if rows_have_names else varying_times


Fleets: TypeAlias = Fleet | Mapping[str, Fleet] | Sequence[Fleet]


class Radio(NamedTuple):
    """What follows from a fleet's settings for each of its frames."""

    layout: Layout
    frequency_hz: float
    gap: int  # the ticks from its start to the earliest start of the device's next
    energy_j: float  # with its receive windows; NaN if the current at this power is unknown


def duty_cycle_of(fleet: Fleet) -> float:
    """The fleet's own duty cycle, or else that of its carrier's sub-band."""
    if fleet.duty_cycle is not None:
        return fleet.duty_cycle
    if fleet.region is None:
        return 1
    limits = REGIONS[fleet.region]
    return limits.duty_cycle_at(fleet.frequency_hz or limits.frequency_hz)


def radio_of(fleet: Fleet) -> Radio:
    layout = lay_out(fleet.message_bytes + MAC_OVERHEAD_BYTES + PHY_OVERHEAD_BYTES, fleet.data_rate)
    ticks = sum(layout.hop_bits)
    duty_cycle_gap = round(ticks / duty_cycle_of(fleet), 6)  # so that an error in the last digit adds no tick
    listening_gap = ticks + (_SECOND_WINDOW_OPENS_S + SECOND_WINDOW_S) / BIT_S
    return Radio(
        layout=layout,
        frequency_hz=fleet.frequency_hz or layout.rate.band.carrier_hz,
        gap=math.ceil(max(duty_cycle_gap, listening_gap)),
        energy_j=frame_energy_j(fleet.battery, layout, fleet.link.tx_power_dbm),
    )


def scenario_of(fleet: Fleet, duration_s: float = 3600) -> Scenario:
    """The fleet's frames as a gateway's engine has to know them. Their times and signals come from the deployment."""
    scenario = Scenario(
        nodes=len(fleet.places),
        family=fleet.family,
        data_rate=fleet.data_rate,
        payload_bytes=radio_of(fleet).layout.payload_bytes,
        ocws=fleet.ocws,
        clock=Airtime(duration_s=duration_s),
        link=fleet.link,
    )
    return hopping(scenario, fleet.family, "network")


def named_fleets(given: Fleets) -> dict[str, Fleet]:
    """The fleets by name. A lone one is "all", as a lone scenario is, and those of a list are numbered from 1."""
    if isinstance(given, Mapping):
        fleets = dict(given)
    elif isinstance(given, Sequence) and not isinstance(given, str):
        fleets = {f"fleet {number}": each for number, each in enumerate(given, 1)}
    else:
        fleets = {"all": given}
    checks.integer("the number of fleets", len(fleets), 1, 1000)
    for fleet in fleets.values():
        checks.instance("each fleet", fleet, Fleet)
    regions = {fleet.region or "licensed spectrum" for fleet in fleets.values()}
    carriers = {f"{radio_of(fleet).frequency_hz / 1e6:g} MHz" for fleet in fleets.values()}
    for kinds in (regions, carriers):
        if len(kinds) > 1:
            raise ValueError(f"fleets in {' and '.join(sorted(kinds))} do not share the air; run each on its own")
    return fleets


def stream_key(purpose: int, label: int, block: int = 0) -> tuple[int, int, int]:
    """The key of the random stream that the fleet with this label has for a purpose, and for a block of its devices."""
    return 0, block, (label << 8) | purpose
