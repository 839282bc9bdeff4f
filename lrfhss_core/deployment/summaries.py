"""A run's messages summed up with 95% intervals, and the smallest even constellation whose summary meets a target.

A device's messages share its place and its passes, so devices are the sample. Messages that are sent at one time share
the load as well, which widens the interval of whatever other frames cause.
"""

from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from .._support import checks, workers as pools
from .._support.checks import Array
from .._support.intervals import clopper_pearson
from .._support.progress import progress_bar
from .._support.randomness import Streams
from ..frames import BIT_S
from ..settings import Gateway
from ..sources.arrivals import Bursts, Periodic, Poisson
from ..studies.messages import device_table
from . import earth, receivers
from .delivery import FATES, messages_of
from .earth import Time
from .fleet import Fleet, Fleets, life_years, named, radio_of
from .orbits import Orbit, walker
from .places import SAMPLING
from .receivers import Stations
from .run import run_of

_BY_OTHER_FRAMES = "headerless", "collided", "header_dropped", "preempted", "discarded"
_SLICE_S = 30  # far longer than a frame, and far shorter than a pass
_FEWEST_SPELLS = 10
_NEEDED = "device", "device_class", "created_s", "sent_s", "frames", "delivered", "latency_s", "energy_j", "outcome"
SAMPLE_DEVICES = 400


def summarize(
    messages: pd.DataFrame, fleet: Fleets, *, hours: float, quantiles: Sequence[float] = (0.5, 0.9, 0.99)
) -> pd.DataFrame:
    """Delivery, latency, the reasons for loss, energy and battery life, for each fleet.

    Columns that end in `_low` and `_high` are 95% intervals. They take the devices as a random sample, allow for
    losses that come in clumps, and hold for these orbits and these hours: another day has other passes.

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
    duration_s, rows = earth.seconds_of(hours), {}
    for name, each, first, own in _by_fleet(messages, fleet, duration_s):
        by_sample = [_measures(own, each, *by, duration_s, levels) for by in samples(own, first, [each], duration_s)]
        row: dict[str, float] = {"devices": len(each.places), "messages": len(own)}
        for measure in by_sample[0]:
            ends = widest(estimates[measure] for estimates in by_sample)
            row |= dict(zip((measure, f"{measure}_low", f"{measure}_high"), ends, strict=True))
        frames = own.frames[own.frames > 0].mean()
        rows[name] = row | {"energy_j": frames * radio_of(each).energy_j}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("device_class")


def _measures(
    own: pd.DataFrame, fleet: Fleet, units: Array, size: int, duration_s: float, levels: list[float]
) -> dict[str, Any]:
    """Each measure with its interval, taking these units as the sample."""
    delivered, shared = own.delivered.to_numpy(), shared_variance(own)
    created, arrived, sent = (np.bincount(units, by, size) for by in (None, delivered, own.frames > 0))
    found: dict[str, Any] = {"delivery": share(arrived, created, shared)}
    found["delivery_of_sent"] = share(arrived, sent, shared)
    for kind, level in product(_latencies(own), levels):
        latencies = own[f"{kind}_s"].to_numpy()[delivered]
        found[f"{kind}_p{100 * level:g}_s"] = _quantile(latencies, units[delivered], level)
    for fate in FATES[1:]:
        lost = np.bincount(units, own.outcome == fate, size)
        shared = shared_variance(own, [fate]) if fate in _BY_OTHER_FRAMES and lost.any() else 0
        found[fate] = share(lost, created, shared)
    power, least, most = _mean(_sending_w(fleet, created * size / len(fleet.places), duration_s))
    return found | {"battery_years": life_years(fleet.battery, np.maximum([power, most, least], 0))}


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
    duration_s, tables = earth.seconds_of(hours), []
    for name, each, first, own in _by_fleet(messages, fleet, duration_s):
        devices, index = own.device.to_numpy() - first, pd.RangeIndex(first, first + len(each.places), name="device")
        needed = own[["device", "created_s", "frames", "delivered", "latency_s"]]
        table = device_table(needed, duration_s=duration_s).reindex(index)
        table = table.fillna({"age_s": duration_s / 2} | dict.fromkeys(counts := ["messages", "delivered", "lost"], 0))
        table = table.astype(dict.fromkeys(counts, int))
        ends = _binomial(table.delivery.to_numpy(), table.messages.to_numpy())
        table["delivery_low"], table["delivery_high"] = ends
        for kind in _latencies(own):
            latencies = own[f"{kind}_s"].where(own.delivered).groupby(own.device)
            table[f"{kind}_s"] = latencies.mean()
            table[f"{kind}_p50_s"], table[f"{kind}_p90_s"] = latencies.quantile(0.5), latencies.quantile(0.9)
        for fate in FATES[1:]:
            table[fate] = np.bincount(devices[own.outcome == fate], minlength=len(table))
        table["energy_j"] = np.bincount(devices, own.frames, len(table)) * radio_of(each).energy_j
        table["battery_years"] = life_years(each.battery, _sending_w(each, table.messages.to_numpy(), duration_s))
        places, where = each.places.set_axis(index), ["latitude_deg", "longitude_deg"]
        given = places.rename(columns={taken: f"{taken}_given" for taken in ["device", "device_class", *table]})
        tables.append(pd.concat([places[where], table, given.drop(columns=where)], axis=1))
        tables[-1].insert(0, "device_class", name)
    return pd.concat(tables)


def _latencies(messages: pd.DataFrame) -> list[str]:
    return [kind for kind in ("latency", "uplink_latency") if f"{kind}_s" in messages]


def _sending_w(fleet: Fleet, messages: Array, duration_s: float) -> Array:
    """The mean power that devices with so many messages spend on frames."""
    radio = radio_of(fleet)
    return np.minimum(messages * fleet.copies / duration_s, 1 / (radio.gap * BIT_S)) * radio.energy_j


def _by_fleet(
    messages: pd.DataFrame, fleet: Fleets, duration_s: float
) -> Iterator[tuple[str, Fleet, int, pd.DataFrame]]:
    """Each fleet's name, settings and first device, and its messages that count."""
    if missing := [name for name in _NEEDED if name not in checks.instance("messages", messages, pd.DataFrame)]:
        raise ValueError(f"messages must be a table from deliver, and this one lacks the columns {missing}")
    if duration_s > 3600 * messages.attrs.get("hours", np.inf) + 1e-6:
        raise ValueError(f"hours={duration_s / 3600:g} is longer than the run, which had {messages.attrs['hours']:g}")
    fleets, first = named(fleet), 0
    if unknown := set(messages.device_class.unique()) - set(fleets):
        raise ValueError(f"messages has the fleets {sorted(unknown)}; give fleet just as it was given to deliver")
    for name, each in fleets.items():
        counts = (messages.device_class == name) & (messages.created_s <= duration_s)
        own = messages if counts.all() else messages[counts]
        if not len(own):  # an empty table comes back from a CSV file without its types
            own = own.astype(dict.fromkeys(_NEEDED, float) | {"device": int, "frames": int, "delivered": bool})
        if not own.device.between(first, first + len(each.places) - 1).all():
            raise ValueError(f"messages has devices that {name!r} lacks; give fleet just as it was given to deliver")
        # A table does not show that rows were taken out of it, nor, once it was saved, how long its run was.
        expected = len(each.places) * duration_s / each.interval_s
        if isinstance(each.arrivals, Poisson | Periodic | None) and len(own) < expected - 6 * np.sqrt(expected):
            raise ValueError(
                f"{name!r} has {len(own):,} messages where about {expected:,.0f} are expected. "
                "Give the whole table from deliver, and no more hours than it was run for"
            )
        yield name, each, first, own
        first += len(each.places)


def _binomial(share: Array | float, trials: Array | float) -> tuple[Array, Array]:
    """The interval of a share of so many independent trials."""
    return clopper_pearson(np.multiply(share, trials), np.multiply(np.subtract(1, share), trials))


def shared_variance(messages: pd.DataFrame, losses: Sequence[str] = _BY_OTHER_FRAMES) -> float:
    """What their coming in clumps of time adds to the variance of the number of these losses."""
    heard = messages.outcome.isin(["delivered", "stranded", *_BY_OTHER_FRAMES]).to_numpy()
    lost = messages.outcome.isin(losses).to_numpy()[heard]
    if not lost.any():
        return 0.0
    surplus = lost - lost.mean()
    by_slice = np.bincount((messages.sent_s.to_numpy()[heard] // _SLICE_S).astype(int), surplus, 3)
    # Second differences leave out the smooth course of a pass, which is the same in every run.
    variance = len(by_slice) * np.square(np.diff(by_slice, 2)).mean() / 6
    return float(max(variance - np.square(surplus).sum(), 0))


def samples(messages: pd.DataFrame, first: int, fleets: Sequence[Fleet], duration_s: float) -> list[tuple[Array, int]]:
    """Each message's unit, and the number of units: the devices, and also spells of time if they burst together."""
    found = [(messages.device.to_numpy() - first, sum(len(each.places) for each in fleets))]
    for law in (each.arrivals for each in fleets):
        if isinstance(law, Bursts) and law.together:
            if (spells := int(duration_s / (law.active_s + law.silent_s))) < _FEWEST_SPELLS:
                hours = _FEWEST_SPELLS * (law.active_s + law.silent_s) / 3600
                raise ValueError(f"the devices share their bursts, so the results need at least hours={hours:.3g}")
            spell = np.minimum(messages.created_s.to_numpy() * spells / duration_s, spells - 1)
            found.append((spell.astype(int), spells))
    return found


def widest(estimates: Iterable[Sequence[float] | Array]) -> tuple[float, float, float]:
    """One value, with the widest of its intervals."""
    values, lows, highs = np.transpose(list(estimates))
    return values[0], lows.min(), highs.max()


def _effective_trials(hits: Array, counts: Array, shared: float = 0) -> float:
    """How many independent messages would give as precise a share as these counts by device (Korn and Graubard)."""
    from scipy.special import stdtrit

    devices = np.count_nonzero(counts)
    if devices < 2:  # one device does not show how devices differ
        return 0.0
    total = counts.sum()
    share = hits.sum() / total
    between_devices = np.square(hits - share * counts).sum() * devices / (devices - 1)
    variance = (between_devices + shared) / total**2
    trials = share * (1 - share) / variance if variance and 0 < share < 1 else total
    # The variance is itself an estimate, whose degrees of freedom come from the devices and not from the messages.
    allowance = (stdtrit(total - 1, 0.975) / stdtrit(devices - 1, 0.975)) ** 2
    return float(min(total, trials * allowance))


def share(hits: Array, counts: Array, shared: float = 0) -> tuple[float, float, float]:
    """All the hits over all the counts, and its interval. `shared` is from `shared_variance`."""
    if not counts.any():
        return np.nan, np.nan, np.nan
    value = hits.sum() / counts.sum()
    low, high = _binomial(value, _effective_trials(hits, counts, shared))
    # A rare kind of device, such as one out of reach, may be missing from the sample and so add nothing to its spread.
    seen = 0.025 ** (1 / np.count_nonzero(counts))
    return float(value), float(min(low, value * seen)), float(max(high, 1 - (1 - value) * seen))


def _quantile(values: Array, devices: Array, level: float) -> tuple[float, float, float]:
    """A quantile, and the quantiles at the ends of its level's interval (Woodruff).

    An end is 0 or infinite where there are too few values beyond the quantile to bound it.
    """
    if not len(values):
        return np.nan, np.nan, np.nan
    value = np.quantile(values, level)
    trials = _effective_trials(np.bincount(devices, values <= value), np.bincount(devices))
    low, high = np.quantile(values, _binomial(level, trials))
    return float(value), low if (1 - level) ** trials < 0.025 else 0.0, high if level**trials < 0.025 else np.inf


def _mean(values: Array) -> tuple[float, float, float]:
    """The mean over devices, and Student's interval."""
    from scipy.special import stdtrit

    count, value = len(values), float(values.mean())
    margin = stdtrit(count - 1, 0.975) * values.std(ddof=1) / np.sqrt(count) if count > 1 else np.nan
    return value, value - margin, value + margin


@dataclass(frozen=True)
class Constellation:
    """What `fewest_satellites` found. `satellites` and `planes` are `None`, and `orbits` empty, if nothing would do."""

    satellites: int | None
    planes: int | None
    orbits: list[Orbit] = field(repr=False)
    trials: pd.DataFrame = field(repr=False)


def fewest_satellites(
    fleet: Fleets,
    gateway: Gateway,
    *,
    altitude_km: float,
    inclination_deg: float,
    delivery: float,
    latency_s: float,
    start: Time,
    hours: float,
    stations: Stations = None,
    most: int = 48,
    planes: int | None = None,
    spread_deg: float = 360,
    min_elevation_deg: float = 10,
    seed: int = 0,
    workers: int | Executor | None = None,
) -> Constellation:
    """The fewest satellites in a `walker` pattern with which a share of the messages arrives within a latency.

    One satellite more can do worse, so every number is tried in turn, with every number of planes that divides it.
    The phasing is `walker`'s default, and another may do better. Each pattern is first run with a sample of 400
    devices, which meet less interference than the whole fleet. It is passed over if the sample falls short by more
    than twice its 95% margin. Otherwise the whole fleet is run, and its interval's low end has to reach the target.

    Parameters
    ----------
    fleet, gateway, start, stations, min_elevation_deg, seed, workers
        As for `deliver`. The messages of several fleets count together. With stations, latency counts to the ground.
    altitude_km, inclination_deg, spread_deg
        As for `walker`.
    delivery, latency_s
        The target: this share of all messages has to be delivered with at most this latency.
    hours
        The messages created in so many hours count. The devices go on for `latency_s` more, to keep up the load.
    most
        The largest number of satellites to try.
    planes
        The number of planes, if it is fixed, as by the launches.

    Returns
    -------
    Constellation
        Its `satellites`, `planes` and `orbits`, and a table of `trials`. That has a row for each run: `satellites`,
        `planes`, the `devices` in it, the share of messages `on_time` with `on_time_low` and `on_time_high`, and
        whether it `meets` the target.
    """
    fleets, workers = named(fleet), pools.checked(workers)
    delivery, latency_s = checks.number("delivery", delivery, 0, 1), checks.number("latency_s", latency_s, 0, 1e7)
    duration_s, most = earth.seconds_of(hours), checks.integer("most", most, 1, 10_000)
    step = 1 if planes is None else checks.integer("planes", planes, 1, most)
    sample, trials = _sample(fleets, checks.seed(seed)), []
    dishes = list(receivers.named_stations(stations).values()) or None
    shell: dict[str, Any] = {"altitude_km": altitude_km, "inclination_deg": inclination_deg, "spread_deg": spread_deg}

    def trial(some: dict[str, Fleet], count: int, planes: int) -> dict[str, Any]:
        orbits, longer = walker(satellites=count, planes=planes, **shell), (duration_s + latency_s) / 3600
        run = run_of(some, orbits, dishes, gateway, start, longer, min_elevation_deg, seed)
        counted = messages_of(run, workers).loc[lambda rows: rows.created_s <= duration_s]
        in_time, shared = counted.latency_s <= latency_s, shared_variance(counted)
        ways = samples(counted, 0, list(some.values()), duration_s)
        mean, low, high = widest(share(np.bincount(units, in_time), np.bincount(units), shared) for units, _ in ways)
        row = {"satellites": count, "planes": planes, "devices": int(run.firsts[-1])}
        trials.append(row | {"on_time": mean, "on_time_low": low, "on_time_high": high})
        trials[-1]["meets"] = some is fleets and low >= delivery
        return trials[-1]

    with progress_bar("search", most) as bar:
        for count in range(step, most + 1, step):
            splits = [each for each in range(1, count + 1) if count % each == 0] if planes is None else [step]
            for row in sorted((trial(sample, count, each) for each in splits), key=lambda row: -row["on_time"]):
                falls_short = row["on_time"] + 2 * (row["on_time_high"] - row["on_time"]) < delivery
                if not falls_short and (row if sample is fleets else trial(fleets, count, row["planes"]))["meets"]:
                    orbits = walker(satellites=count, planes=row["planes"], **shell)
                    return Constellation(count, row["planes"], orbits, pd.DataFrame(trials))
            bar.update(step)
    return Constellation(None, None, [], pd.DataFrame(trials))


def _sample(fleets: dict[str, Fleet], seed: int) -> dict[str, Fleet]:
    """The same share of each fleet, at random."""
    share = SAMPLE_DEVICES / sum(len(each.places) for each in fleets.values())
    if share > 0.5:
        return fleets
    sample = {}
    for label, (name, each) in enumerate(fleets.items()):
        order = Streams(seed).words(len(each.places), (0, 0, label << 8 | SAMPLING)).argsort()
        sample[name] = replace(each, places=each.places.iloc[order[: max(1, round(share * len(order)))]])
    return sample
