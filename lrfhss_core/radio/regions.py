"""The limits that LoRaWAN's regional parameters set on LR-FHSS."""

from typing import NamedTuple


class SubBand(NamedTuple):
    """A range of frequencies, and the largest share of the time that a device may send for in it."""

    low_hz: float
    high_hz: float
    duty_cycle: float


class Region(NamedTuple):
    """What a LoRaWAN region allows."""

    mac_payload_limits: dict[str, int]  # in bytes, by data rate
    frequency_hz: float  # the usual carrier
    sub_bands: tuple[SubBand, ...]  # from the lowest up

    @property
    def duty_cycle(self) -> float:
        """The largest share of the time that a device may send for, at the usual carrier."""
        return self.duty_cycle_at(self.frequency_hz)

    def duty_cycle_at(self, frequency_hz: float) -> float:
        """The duty cycle of a carrier's sub-band. Where two sub-bands meet, the upper one counts."""
        for sub_band in reversed(self.sub_bands):
            if sub_band.low_hz <= frequency_hz <= sub_band.high_hz:
                return sub_band.duty_cycle
        ranges = ", ".join(f"{each.low_hz / 1e6:g} to {each.high_hz / 1e6:g}" for each in self.sub_bands)
        raise ValueError(
            f"frequency_hz is {frequency_hz / 1e6:.9g} MHz, in none of the region's sub-bands: {ranges} MHz"
        )

    def room_for_ocws(self, width_hz: float, duty_cycle: float) -> int:
        """How many OCWs of this width fit side by side in the sub-bands that allow this duty cycle."""
        allowing = [each for each in self.sub_bands if each.duty_cycle >= duty_cycle]
        return sum(int((each.high_hz - each.low_hz) // width_hz) for each in allowing)


# Semtech's SWL2001 (region_eu_868_defs.h) and The Things Stack (eu_863_870.go) both have these.
_EUROPEAN_SUB_BANDS = (
    SubBand(863.0e6, 865.0e6, 0.001),
    SubBand(865.0e6, 868.0e6, 0.01),
    SubBand(868.0e6, 868.6e6, 0.01),
    SubBand(868.7e6, 869.2e6, 0.001),
    SubBand(869.4e6, 869.65e6, 0.1),
    SubBand(869.7e6, 870.0e6, 0.01),
)
REGIONS = {
    "EU868": Region({"DR8": 58, "DR9": 123, "DR10": 58, "DR11": 123}, 868e6, _EUROPEAN_SUB_BANDS),
    "US915": Region({"DR5": 58, "DR6": 133}, 915e6, (SubBand(902e6, 928e6, 1.0),)),
    "AU915": Region({"DR7": 58}, 915e6, (SubBand(915e6, 928e6, 1.0),)),
}
MOST_CHANNELS = {"EU868": 16, "US915": 8, "AU915": 8}  # the OCWs that a network can give a device
MAC_OVERHEAD_BYTES = 8  # what a MAC payload adds to the application's: the frame header and the port
PHY_OVERHEAD_BYTES = 5  # what the PHY payload adds to that: the MAC header and the integrity code
