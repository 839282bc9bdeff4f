"""The search for the smallest even constellation that meets a target."""

from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import pandas as pd

from .._support import checks, workers as pools
from .._support.progress import progress_bar
from .._support.randomness import Streams
from ..settings import Gateway
from . import confidence, earth
from .confidence import Interval
from .delivery import messages_of
from .earth import Time
from .fleet import Fleet, Fleets, named_fleets, stream_key
from .orbits import Orbit, walker
from .places import SAMPLING
from .run import Deployment, deployment_of
from .stations import Stations, named_stations

SAMPLE_DEVICES = 400


@dataclass(frozen=True)
class Constellation:
    """What `fewest_satellites` found.

    Attributes
    ----------
    satellites, planes
        The numbers of the smallest pattern that meets the target. They are `None` if none would do.
    orbits
        Its satellites, for `deliver`. The list is empty if no pattern would do.
    trials
        A row for each run of the search.
    """

    satellites: int | None
    planes: int | None
    orbits: list[Orbit] = field(repr=False)
    trials: pd.DataFrame = field(repr=False)


class _Trial(NamedTuple):
    """A row of a search's `trials`."""

    satellites: int
    planes: int
    devices: int
    on_time: float
    on_time_low: float
    on_time_high: float
    meets: bool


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
    fleets = named_fleets(fleet)
    workers = pools.checked(workers)
    delivery = checks.number("delivery", delivery, 0, 1)
    latency_s = checks.number("latency_s", latency_s, 0, 1e7)
    duration_s = earth.seconds_of(hours)
    most = checks.integer("most", most, 1, 10_000)
    step = 1 if planes is None else checks.integer("planes", planes, 1, most)
    sample = _sample(fleets, checks.seed(seed))
    pattern = partial(walker, altitude_km=altitude_km, inclination_deg=inclination_deg, spread_deg=spread_deg)
    deploy = partial(
        deployment_of,
        gateway=gateway,
        start=start,
        hours=(duration_s + latency_s) / 3600,
        stations=list(named_stations(stations).values()) or None,  # an iterator would serve only one run
        min_elevation_deg=min_elevation_deg,
        seed=seed,
    )
    trials: list[_Trial] = []

    def run_trial(senders: dict[str, Fleet], satellites: int, planes: int) -> _Trial:
        deployment = deploy(senders, pattern(satellites=satellites, planes=planes))
        on_time = _share_on_time(deployment, duration_s, latency_s, workers)
        meets = senders is fleets and on_time.low >= delivery
        trials.append(_Trial(satellites, planes, deployment.devices, *on_time, meets))
        return trials[-1]

    with progress_bar("search", most) as bar:
        for satellites in range(step, most + 1, step):
            splits = _divisors(satellites) if planes is None else [step]
            screened = [run_trial(sample, satellites, split) for split in splits]
            for trial in _promising(screened, delivery):
                whole = trial if sample is fleets else run_trial(fleets, satellites, trial.planes)
                if whole.meets:
                    orbits = pattern(satellites=satellites, planes=whole.planes)
                    return Constellation(satellites, whole.planes, orbits, pd.DataFrame(trials))
            bar.update(step)
    return Constellation(None, None, [], pd.DataFrame(trials))


def _divisors(number: int) -> list[int]:
    return [each for each in range(1, number + 1) if number % each == 0]


def _promising(trials: list[_Trial], delivery: float) -> list[_Trial]:
    """The trials that do not fall short of the target by more than twice their margin, with the best first."""
    kept = []
    for trial in trials:
        margin = trial.on_time_high - trial.on_time
        falls_short = trial.on_time + 2 * margin < delivery
        if not falls_short:
            kept.append(trial)
    return sorted(kept, key=lambda trial: -trial.on_time)


def _share_on_time(deployment: Deployment, duration_s: float, latency_s: float, workers: int | Executor) -> Interval:
    """Run a deployment, and give the share of the messages created in `duration_s` that arrive within `latency_s`."""
    messages = messages_of(deployment, workers)
    messages = messages[messages.created_s <= duration_s]
    on_time = messages.latency_s <= latency_s
    shared = confidence.shared_variance(messages)
    samplings = confidence.samplings(messages, 0, list(deployment.fleets.values()), duration_s)
    return confidence.widest(confidence.of_share(each.totals(on_time), each.totals(), shared) for each in samplings)


def _sample(fleets: dict[str, Fleet], seed: int) -> dict[str, Fleet]:
    """The same share of each fleet, at random; or the fleets themselves, if a sample would save little."""
    share = SAMPLE_DEVICES / sum(len(fleet.places) for fleet in fleets.values())
    if share > 0.5:
        return fleets
    sample = {}
    for label, (name, fleet) in enumerate(fleets.items()):
        shuffled = Streams(seed).words(len(fleet.places), stream_key(SAMPLING, label)).argsort()
        size = max(1, round(share * len(shuffled)))
        sample[name] = replace(fleet, places=fleet.places.iloc[shuffled[:size]])
    return sample
