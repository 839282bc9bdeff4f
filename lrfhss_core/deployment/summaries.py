"""A run's messages summed up, by fleet or by device."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._support import checks
from .._support.checks import Array
from ..frames import BIT_S
from ..sources.arrivals import Periodic, Poisson
from ..studies.messages import device_table
from . import confidence, earth
from .confidence import Interval, Sampling
from .energy import life_years
from .fleet import Fleet, Fleets, named_fleets, radio_of
from .tally import FATES

_NEEDED = "device", "device_class", "created_s", "sent_s", "frames", "delivered", "latency_s", "energy_j", "outcome"
_FAILURES = FATES[1:]


class _FleetRows(NamedTuple):
    """A fleet, and those of its messages that count."""

    name: str
    fleet: Fleet
    first_device: int
    messages: pd.DataFrame


def summarize(
    messages: pd.DataFrame, fleet: Fleets, *, hours: float, quantiles: Sequence[float] = (0.5, 0.9, 0.99)
) -> pd.DataFrame:
    """Delivery, latency, the reasons for loss, energy and battery life, for each fleet.

    Columns that end in `_low` and `_high` are 95% intervals. They take the devices as a random sample, allow for
    losses that come in clumps, and hold for these orbits and these hours: another day has other passes. Where the
    devices or the messages are too few to bound a latency, its interval runs from 0 or to infinity.

    Parameters
    ----------
    messages, fleet
        What `deliver` gave, and the fleet or fleets that it was given.
    hours
        Only the messages created in the first so many hours count. A run's very last passes are lighter than the
        others, since no new messages come, so under heavy load count fewer hours than were run.
    quantiles
        The quantiles of the latency to give.

    Returns
    -------
    DataFrame
        One row for each `device_class`. `delivery` is the delivered share of all its `messages`, and
        `delivery_of_sent` leaves out those that were never sent. `latency_p50_s` and its like are over the delivered
        messages, and after a run with stations so are `uplink_latency_p50_s` and its like. The share of each other
        outcome follows under its name. `energy_j` is the mean for a message that was sent. `battery_years` is
        for a device with the mean number of messages. It includes sleep, and counts any unsent message as sent, as far
        as the duty cycle allows, so that a lack of passes does not flatter the battery.
    """
    levels = [checks.number("each of quantiles", level, 0, 1) for level in np.ravel(quantiles)]
    duration_s = earth.seconds_of(hours)
    rows = {own.name: _summary_of(own, duration_s, levels) for own in _by_fleet(messages, fleet, duration_s)}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("device_class")


def _summary_of(own: _FleetRows, duration_s: float, levels: list[float]) -> dict[str, float]:
    samplings = confidence.samplings(own.messages, own.first_device, [own.fleet], duration_s)
    by_sampling = [_measures(own, sampling, duration_s, levels) for sampling in samplings]
    row: dict[str, float] = {"devices": len(own.fleet.places), "messages": len(own.messages)}
    for name in by_sampling[0]:
        interval = confidence.widest(measures[name] for measures in by_sampling)
        row[name] = interval.value
        row[f"{name}_low"] = interval.low
        row[f"{name}_high"] = interval.high
    frames = own.messages.frames
    row["energy_j"] = frames[frames > 0].mean() * radio_of(own.fleet).energy_j
    return row


def _measures(own: _FleetRows, sampling: Sampling, duration_s: float, levels: list[float]) -> dict[str, Interval]:
    """Each measure with its interval, taking these units as the sample."""
    messages = own.messages
    delivered = messages.delivered.to_numpy()
    created = sampling.totals()
    sent = sampling.totals(messages.frames > 0)
    arrived = sampling.totals(delivered)
    shared = confidence.shared_variance(messages)
    measures = {
        "delivery": confidence.of_share(arrived, created, shared),
        "delivery_of_sent": confidence.of_share(arrived, sent, shared),
    }
    for kind in _latencies(messages):
        latencies = messages[f"{kind}_s"].to_numpy()[delivered]
        for level in levels:
            name = f"{kind}_p{100 * level:g}_s"
            measures[name] = confidence.of_quantile(latencies, sampling.units[delivered], level)
    for fate in _FAILURES:
        failed = sampling.totals(messages.outcome == fate)
        come_in_clumps = fate in confidence.BY_OTHER_FRAMES and failed.any()
        shared = confidence.shared_variance(messages, [fate]) if come_in_clumps else 0
        measures[fate] = confidence.of_share(failed, created, shared)
    messages_a_device = created * sampling.size / len(own.fleet.places)
    measures["battery_years"] = _battery_years(own.fleet, messages_a_device, duration_s)
    return measures


def _battery_years(fleet: Fleet, messages: Array, duration_s: float) -> Interval:
    """The life at the mean power. The highest power gives the shortest life."""
    power = confidence.of_mean(_sending_w(fleet, messages, duration_s))
    powers_w = np.maximum([power.value, power.high, power.low], 0)
    return Interval(*life_years(fleet.battery, powers_w))


def by_device(messages: pd.DataFrame, fleet: Fleets, *, hours: float) -> pd.DataFrame:
    """Delivery, latency, the reasons for loss, energy and battery life, for each device.

    Parameters
    ----------
    messages, fleet, hours
        As for `summarize`.

    Returns
    -------
    DataFrame
        One row for each `device`, with its place and the columns of `lrfhss_core.device_table`, where `latency_s` is
        the mean. `delivery_low` and `delivery_high` are a 95% binomial interval. Then come the latency's median and
        90th percentile, the same three for `uplink_latency_s` after a run with stations, the number of messages with
        each other outcome, `energy_j` without sleep, and `battery_years` at this device's own rate of messages. The
        places' own columns are last, with "_given" after any name that was taken.
    """
    duration_s = earth.seconds_of(hours)
    tables = []
    for own in _by_fleet(messages, fleet, duration_s):
        table = _with_places(_results_by_device(own, duration_s), own.fleet.places)
        table.insert(0, "device_class", own.name)
        tables.append(table)
    return pd.concat(tables)


def _results_by_device(own: _FleetRows, duration_s: float) -> pd.DataFrame:
    messages = own.messages
    table = _every_device(own, duration_s)
    counts = table.messages.to_numpy()
    table["delivery_low"], table["delivery_high"] = confidence.binomial(table.delivery.to_numpy(), counts)
    for kind in _latencies(messages):
        latencies = messages[f"{kind}_s"].where(messages.delivered).groupby(messages.device)
        table[f"{kind}_s"] = latencies.mean()
        table[f"{kind}_p50_s"] = latencies.quantile(0.5)
        table[f"{kind}_p90_s"] = latencies.quantile(0.9)
    rows = messages.device.to_numpy() - own.first_device
    for fate in _FAILURES:
        table[fate] = np.bincount(rows[messages.outcome == fate], minlength=len(table))
    frames = np.bincount(rows, messages.frames, minlength=len(table))
    table["energy_j"] = frames * radio_of(own.fleet).energy_j
    table["battery_years"] = life_years(own.fleet.battery, _sending_w(own.fleet, counts, duration_s))
    return table


def _every_device(own: _FleetRows, duration_s: float) -> pd.DataFrame:
    """The rows of `device_table`, and one for each device that created no message."""
    needed = own.messages[["device", "created_s", "frames", "delivered", "latency_s"]]
    devices = pd.RangeIndex(own.first_device, own.first_device + len(own.fleet.places), name="device")
    table = device_table(needed, duration_s=duration_s).reindex(devices)
    table["age_s"] = table.age_s.fillna(duration_s / 2)
    for count in ("messages", "delivered", "lost"):
        table[count] = table[count].fillna(0).astype(int)
    return table


def _with_places(results: pd.DataFrame, places: pd.DataFrame) -> pd.DataFrame:
    """The coordinates, then the results, and then the places' other columns."""
    places = places.set_axis(results.index)
    coordinates = ["latitude_deg", "longitude_deg"]
    taken = ["device", "device_class", *results]
    others = places.drop(columns=coordinates).rename(columns={name: f"{name}_given" for name in taken})
    return pd.concat([places[coordinates], results, others], axis=1)


def _latencies(messages: pd.DataFrame) -> list[str]:
    return [kind for kind in ("latency", "uplink_latency") if f"{kind}_s" in messages]


def _sending_w(fleet: Fleet, messages: Array, duration_s: float) -> Array:
    """The mean power that devices with so many messages spend on frames."""
    radio = radio_of(fleet)
    wanted_hz = messages * fleet.copies / duration_s
    allowed_hz = 1 / (radio.gap * BIT_S)
    return np.minimum(wanted_hz, allowed_hz) * radio.energy_j


def _by_fleet(messages: pd.DataFrame, given: Fleets, duration_s: float) -> Iterator[_FleetRows]:
    """Each fleet's messages, once it is sure that the table, the fleets and the hours belong together."""
    _check_table(messages, duration_s)
    fleets = named_fleets(given)
    unknown = set(messages.device_class.unique()) - set(fleets)
    if unknown:
        raise ValueError(f"messages has the fleets {sorted(unknown)}; give fleet just as it was given to deliver")
    first_device = 0
    for name, fleet in fleets.items():
        counted = (messages.device_class == name) & (messages.created_s <= duration_s)
        rows = messages if counted.all() else messages[counted]
        if not len(rows):  # an empty table comes back from a CSV file without its types
            rows = rows.astype(dict.fromkeys(_NEEDED, float) | {"device": int, "frames": int, "delivered": bool})
        own = _FleetRows(name, fleet, first_device, rows)
        _check_rows(own, duration_s)
        yield own
        first_device += len(fleet.places)


def _check_table(messages: pd.DataFrame, duration_s: float) -> None:
    checks.instance("messages", messages, pd.DataFrame)
    missing = [name for name in _NEEDED if name not in messages]
    if missing:
        raise ValueError(f"messages must be a table from deliver, and this one lacks the columns {missing}")
    run_hours = messages.attrs.get("hours", np.inf)
    if duration_s > 3600 * run_hours + 1e-6:
        raise ValueError(f"hours={duration_s / 3600:g} is longer than the run, which had {run_hours:g}")


def _check_rows(own: _FleetRows, duration_s: float) -> None:
    devices = len(own.fleet.places)
    if not own.messages.device.between(own.first_device, own.first_device + devices - 1).all():
        raise ValueError(f"messages has devices that {own.name!r} lacks; give fleet just as it was given to deliver")
    # A table does not show that rows were taken out of it, nor, once it was saved, how long its run was.
    expected = devices * duration_s / own.fleet.interval_s
    is_steady = isinstance(own.fleet.arrivals, Poisson | Periodic | None)
    if is_steady and len(own.messages) < expected - 6 * np.sqrt(expected):
        raise ValueError(
            f"{own.name!r} has {len(own.messages):,} messages where about {expected:,.0f} are expected. "
            "Give the whole table from deliver, and no more hours than it was run for"
        )
