"""The limits that LoRaWAN's regional parameters set on LR-FHSS."""

from typing import NamedTuple


class Region(NamedTuple):
    mac_payload_limits: dict[str, int]  # in bytes, by data rate
    frequency_hz: float
    duty_cycle: float  # the share of time that a device may send for


REGIONS = {
    "EU868": Region({"DR8": 58, "DR9": 123, "DR10": 58, "DR11": 123}, 868e6, 0.01),
    "US915": Region({"DR5": 58, "DR6": 133}, 915e6, 1.0),
    "AU915": Region({"DR7": 58}, 915e6, 1.0),
}
MOST_CHANNELS = {"EU868": 16, "US915": 8, "AU915": 8}  # the OCWs that a network can give a device
MAC_OVERHEAD_BYTES = 8  # what a MAC payload adds to the application's: the frame header and the port
PHY_OVERHEAD_BYTES = 5  # what the PHY payload adds to that: the MAC header and the integrity code
