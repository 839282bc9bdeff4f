"""LoRaWAN's limits, for planning. The payload limits are those of the paper's Table I."""

from typing import NamedTuple


class Region(NamedTuple):
    mac_payload_limits: dict[str, int]  # in bytes, by data rate
    frequency_hz: float
    duty_cycle: float  # the share of time that a device may send for


REGIONS = {
    "EU868": Region({"DR8": 58, "DR9": 123, "DR10": 58, "DR11": 123}, 868e6, 0.01),
    "US915": Region({"DR5": 58, "DR6": 133}, 915e6, 1.0),
}
