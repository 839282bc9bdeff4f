"""The planning notebook's tables: what a region allows one device, and how many devices each option serves."""

import math
from collections.abc import Sequence

import pandas as pd

from .._support import checks
from ..radio.rates import DATA_RATES, OBW_HZ
from ..radio.regions import MAC_OVERHEAD_BYTES, MOST_CHANNELS, PHY_OVERHEAD_BYTES, REGIONS
from ..radio.transmitter import time_on_air

OVERHEAD_BYTES = MAC_OVERHEAD_BYTES + PHY_OVERHEAD_BYTES
DECODER_NAMES = {
    "count": "collision rule",
    "erase_fragments": "fragment-erasing decoder",
    "erase_bits": "bit-erasing decoder",
    "soft": "soft decoder",
}


def region_of(data_rate: str) -> str:
    """The name of the region that has this data rate."""
    return next(name for name, region in REGIONS.items() if data_rate in region.mac_payload_limits)


def one_device(
    region: str,
    payload_bytes: int,
    messages_per_hour: float,
    *,
    data_rates: Sequence[str] | None = None,
    ocws: int = 1,
    duty_cycle: float | None = None,
) -> pd.DataFrame:
    """What one device needs at each data rate, and whether its region allows that.

    Parameters
    ----------
    region
        The name of a region in `REGIONS`.
    payload_bytes, messages_per_hour
        What the device's application sends.
    data_rates
        Some of the region's data rates; by default all.
    ocws
        The number of operating channels. More than the region has are warned of, and marked in the table.
    duty_cycle
        The share of time that a device may send for; by default the region's.

    Returns
    -------
    DataFrame
        A row for each data rate. `allowed` starts with "no" where the device cannot send so.
    """
    limits, most_channels = REGIONS[region], MOST_CHANNELS[region]
    if foreign := [rate for rate in data_rates or [] if rate not in limits.mac_payload_limits]:
        raise ValueError(f"{region} has the data_rates {', '.join(limits.mac_payload_limits)}, and not {foreign[0]}")
    duty_cycle = duty_cycle or limits.duty_cycle
    rows = {}
    for rate in data_rates or limits.mac_payload_limits:
        room = limits.mac_payload_limits[rate] - MAC_OVERHEAD_BYTES
        seconds = time_on_air(payload_bytes + OVERHEAD_BYTES, rate) if payload_bytes <= room else math.nan
        on_air = seconds * messages_per_hour / 3600
        if payload_bytes > room:
            allowed = f"no: it takes at most {room} bytes"
        elif on_air > duty_cycle:
            allowed = f"no: on air for over {100 * duty_cycle:g}% of the time"
        else:
            allowed = "yes" if ocws <= most_channels else f"only on {most_channels} of the {ocws} channels"
        rows[rate] = {
            "spectrum (kHz)": round(ocws * DATA_RATES[rate].band.obws * OBW_HZ / 1000),
            "largest payload (bytes)": room,
            "time on air (s)": round(seconds, 3),
            "duty cycle (%)": round(100 * on_air, 3),
            "allowed": allowed,
        }
    if ocws > most_channels:
        checks.warn(
            f"ocws={ocws} is more than the {most_channels} channels that a network in {region} can give a device"
        )
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("data rate")


def usable_rates(device: pd.DataFrame) -> list[str]:
    """The data rates of `one_device`'s table at which the device can send. Having none is an error."""
    refused = device.allowed[device.allowed.str.startswith("no: ")]
    if len(refused) == len(device):
        reasons = "; ".join(f"{rate}: {reason.removeprefix('no: ')}" for rate, reason in refused.items())
        raise ValueError(f"no data rate allows this payload_bytes and messages_per_hour ({reasons})")
    return list(device.index.drop(refused.index))
