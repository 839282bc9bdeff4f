"""A device's battery, what a frame takes from it, and how long it lasts."""

import math
from dataclasses import dataclass
from fractions import Fraction

from .._support import checks
from .._support.checks import Array
from ..frames import BIT_S, Layout

# Sanchez-Vital et al. measured these on an LR1121 at 3.3 V.
MEASURED_DBM = 14
_MEASURED_TX_MA = 25.7
_FIRST_WINDOW_S = 0.0992
_SHORT_FIRST_WINDOW_S = 0.0495
SECOND_WINDOW_S = 0.1984

_YEAR_S = 365.25 * 86_400
_COULOMBS_A_MAH = 3.6


@dataclass(frozen=True, kw_only=True)
class Battery:
    """A device's battery, and the currents that drain it.

    The default currents are those of an LR1121 radio alone, as Sanchez-Vital et al. measured them. A sensor, a
    satellite navigation fix and the battery's own discharge are left out unless you add their mean to `sleep_ua`.

    Parameters
    ----------
    capacity_mah
        The charge that can be used.
    voltage_v
        The voltage at which the currents flow.
    tx_ma
        The current while sending. By default it is 25.7 mA at a transmit power of 14 dBm, and unknown at any other.
    rx_ma
        The current in the two receive windows that follow each frame.
    sleep_ua
        The current at all times, in microamperes.

    Examples
    --------
    >>> Battery(tx_ma=118).capacity_mah
    2400.0
    """

    capacity_mah: float = 2400
    voltage_v: float = 3.3
    tx_ma: float | None = None
    rx_ma: float = 5.8
    sleep_ua: float = 0.5

    def __post_init__(self) -> None:
        checks.store_numbers(self, capacity_mah=(0.001, 1e9), voltage_v=(0.1, 100), rx_ma=(0, 1e5), sleep_ua=(0, 1e8))
        if self.tx_ma is not None:
            checks.store_numbers(self, tx_ma=(0.001, 1e5))


def frame_energy_j(battery: Battery, layout: Layout, tx_power_dbm: float) -> float:
    """What a frame and its two receive windows take. It is NaN if the current at this power is unknown."""
    if battery.tx_ma is None and tx_power_dbm != MEASURED_DBM:
        return math.nan
    tx_ma = battery.tx_ma or _MEASURED_TX_MA
    # The first window listens at a rate that follows the uplink's.
    is_fast = Fraction(layout.rate.coding_rate) >= Fraction(2, 3)
    first_window_s = _SHORT_FIRST_WINDOW_S if is_fast else _FIRST_WINDOW_S
    sending_mas = tx_ma * sum(layout.hop_bits) * BIT_S
    listening_mas = battery.rx_ma * (first_window_s + SECOND_WINDOW_S)
    return battery.voltage_v * (sending_mas + listening_mas) / 1000


def life_years(battery: Battery, sending_w: Array) -> Array:
    """How long the battery lasts, if frames take this power on average."""
    stored_j = _COULOMBS_A_MAH * battery.capacity_mah * battery.voltage_v
    sleep_w = 1e-6 * battery.sleep_ua * battery.voltage_v
    return stored_j / (sending_w + sleep_w) / _YEAR_S
