"""Arrival laws: when devices create their messages.

A law is any function `law(rng, devices, interval_s, duration_s)` that returns two arrays with an entry for each
message: the device that creates it, counted from 0, and its time in seconds. `rng` is a NumPy generator.
"""

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator

from .._support import checks
from .._support.checks import Array
from .._support.randomness import poisson, uniform_from
from ..settings import Law

_LONGEST_S = 1e12


@dataclass(frozen=True)
class Poisson:
    """Each device creates messages at random moments, one every `interval_s` of the clock on average.

    Examples
    --------
    >>> device, time_s = Poisson()(np.random.default_rng(0), 1000, 900, 3600)
    >>> round(len(time_s), -3)
    4000
    """

    def __call__(self, rng: Generator, devices: int, interval_s: float, duration_s: float) -> tuple[Array, Array]:
        count = poisson(uniform_from(rng, 1)[0], devices * duration_s / interval_s)
        device = (uniform_from(rng, count) * devices).astype(np.int64)
        time_s = uniform_from(rng, count) * duration_s
        return device, time_s


@dataclass(frozen=True, kw_only=True)
class Periodic:
    """Each device creates a message once in every `interval_s` of the clock, at a random phase of its own.

    Parameters
    ----------
    jitter_s
        Each message comes up to this much before or after its time, uniformly. The errors do not add up.

    Examples
    --------
    >>> device, time_s = Periodic()(np.random.default_rng(0), 1, 900, 3600)
    >>> np.diff(time_s).round()
    array([900., 900., 900.])
    """

    jitter_s: float = 0

    def __post_init__(self) -> None:
        checks.store(self, jitter_s=checks.number("jitter_s", self.jitter_s, 0, _LONGEST_S))

    def __call__(self, rng: Generator, devices: int, interval_s: float, duration_s: float) -> tuple[Array, Array]:
        # Jitter can move a message into the run from a period outside it.
        first_period = -math.ceil(self.jitter_s / interval_s)
        end_period = math.ceil((duration_s + self.jitter_s) / interval_s)
        _check_size(devices * (end_period - first_period))
        phase = uniform_from(rng, devices, 1)
        time_s = (phase + np.arange(first_period, end_period)) * interval_s  # by device and period
        time_s += (2 * uniform_from(rng, *time_s.shape) - 1) * self.jitter_s
        inside = (time_s >= 0) & (time_s < duration_s)
        device, _ = np.nonzero(inside)
        return device, time_s[inside]


@dataclass(frozen=True, kw_only=True)
class Bursts:
    """Each device switches at random between an active state and a silent one.

    It creates messages only while it is active, at the rate that still gives one every `interval_s` of the clock on
    average. This is the interrupted Poisson process, started in its steady state.

    Parameters
    ----------
    active_s, silent_s
        The mean lengths of the two states, which are exponential.
    together
        Whether all the devices switch at the same moments, as when they watch the same weather.

    Examples
    --------
    >>> device, time_s = Bursts(active_s=60, silent_s=540)(np.random.default_rng(0), 1000, 900, 3600)
    >>> round(len(time_s), -3)
    4000
    """

    active_s: float
    silent_s: float
    together: bool = False

    def __post_init__(self) -> None:
        checks.store_numbers(self, active_s=(0.01, _LONGEST_S), silent_s=(0.01, _LONGEST_S))
        checks.store(self, together=checks.flag("together", self.together))

    def __call__(self, rng: Generator, devices: int, interval_s: float, duration_s: float) -> tuple[Array, Array]:
        active_interval_s = interval_s * self.active_s / (self.active_s + self.silent_s)
        if self.together:
            return self._all_together(rng, devices, active_interval_s, duration_s)
        return self._each_alone(rng, devices, interval_s, active_interval_s, duration_s)

    def _all_together(
        self, rng: Generator, devices: int, active_interval_s: float, duration_s: float
    ) -> tuple[Array, Array]:
        """Draw Poisson messages on a clock that runs only in the active spells, and put them back in real time."""
        starts, lengths = self._active_spells(rng, duration_s)
        device, active_s = Poisson()(rng, devices, active_interval_s, lengths.sum())
        active_by_end = lengths.cumsum()
        active_by_start = active_by_end - lengths
        spell = np.searchsorted(active_by_end, active_s)
        return device, starts[spell] + active_s - active_by_start[spell]

    def _active_spells(self, rng: Generator, duration_s: float) -> tuple[Array, Array]:
        """The starts and lengths of the spells in which the devices are active."""
        cycle_s = self.active_s + self.silent_s
        cycles = math.ceil(duration_s / cycle_s + 10 * math.sqrt(duration_s / cycle_s) + 50)  # too few once in 10¹⁵
        _check_size(cycles)
        lengths = _exponential(rng, cycles, 2) * [self.silent_s, self.active_s]
        begins_active = uniform_from(rng, 1)[0] < self.active_s / cycle_s
        if begins_active:
            lengths[0, 0] = 0
        starts, ends = np.minimum(lengths.cumsum(), duration_s).reshape(cycles, 2).T
        return starts, ends - starts

    def _each_alone(
        self, rng: Generator, devices: int, interval_s: float, active_interval_s: float, duration_s: float
    ) -> tuple[Array, Array]:
        """The gaps between a device's messages are independent, and each is one of two exponentials (Kuczura 1973)."""
        # The two rates are the roots of a quadratic with this sum and product.
        total = 1 / active_interval_s + 1 / self.active_s + 1 / self.silent_s
        product = 1 / (active_interval_s * self.silent_s)
        fast = (total + math.sqrt(total**2 - 4 * product)) / 2
        slow = product / fast
        fast_share = (1 / active_interval_s - slow) / (fast - slow)

        def gaps(share: float, *shape: int) -> Array:
            return _exponential(rng, *shape) / np.where(uniform_from(rng, *shape) < share, fast, slow)

        device = np.arange(devices)
        next_s = gaps(fast_share / fast / interval_s, devices)  # a run is likelier to begin within a long gap
        at_once = math.ceil(duration_s / interval_s)
        found_devices = [device[:0]]
        found_times = [next_s[:0]]
        while (next_s < duration_s).any():
            goes_on = next_s < duration_s
            device = device[goes_on]
            time_s = np.column_stack([next_s[goes_on], gaps(fast_share, len(device), at_once)]).cumsum(axis=1)
            rows, places = np.nonzero(time_s[:, :-1] < duration_s)
            found_devices.append(device[rows])
            found_times.append(time_s[rows, places])
            next_s = time_s[:, -1]
        return np.concatenate(found_devices), np.concatenate(found_times)


@dataclass(frozen=True, kw_only=True)
class AlarmStorm:
    """On top of Poisson traffic, an event makes many devices create one more message at nearly the same time.

    Parameters
    ----------
    at_s
        When the event happens.
    spread_s
        The alarms are spread evenly over this time after the event.
    share
        The chance that a device raises the alarm.

    Examples
    --------
    >>> device, time_s = AlarmStorm(at_s=60, spread_s=10)(np.random.default_rng(0), 1000, 1e9, 3600)
    >>> len(time_s), int(time_s.min()), int(time_s.max())
    (1000, 60, 69)
    """

    at_s: float
    spread_s: float
    share: float = 1

    def __post_init__(self) -> None:
        checks.store_numbers(self, at_s=(0, _LONGEST_S), spread_s=(0, _LONGEST_S), share=(0, 1))

    def __call__(self, rng: Generator, devices: int, interval_s: float, duration_s: float) -> tuple[Array, Array]:
        if self.at_s >= duration_s or self.at_s + self.spread_s > duration_s:
            raise ValueError(f"{self} does not fit in a run of duration_s={duration_s:g}")
        _check_size(devices)
        device, time_s = Poisson()(rng, devices, interval_s, duration_s)
        alarmed = np.flatnonzero(uniform_from(rng, devices) < self.share)
        alarm_s = self.at_s + self.spread_s * uniform_from(rng, len(alarmed))
        return np.append(device, alarmed), np.append(time_s, alarm_s)


def messages_of(law: Law, rng: Generator, devices: int, interval_s: float, duration_s: float) -> tuple[Array, Array]:
    """The devices and times of a law's messages, checked, and in order of time."""
    name = f"arrivals={getattr(law, '__name__', law)}"
    _check_size(devices * duration_s / interval_s)
    try:
        answer = law(rng, devices, interval_s, duration_s)
    except Exception as error:
        error.add_note(f"This came from {name}, called with (rng, {devices}, {interval_s:g}, {duration_s:g}).")
        raise
    device, time_s = _two_arrays(answer, name)
    is_device = (device >= 0) & (device < devices) & (device == np.floor(device))
    if not is_device.all():
        raise ValueError(checks.refusal(f"each device of {name}", f"from 0 to {devices - 1}", device[~is_device][0]))
    is_in_run = (time_s >= 0) & (time_s <= duration_s)
    if not is_in_run.all():
        raise ValueError(checks.refusal(f"each time of {name}", f"from 0 to {duration_s:g} s", time_s[~is_in_run][0]))
    order = np.argsort(time_s, kind="stable")
    return device[order].astype(np.int64), time_s[order]


def _two_arrays(answer: Any, name: str) -> tuple[Array, Array]:
    with suppress(TypeError, ValueError):
        device, time_s = (np.asarray(each).astype(float, casting="safe") for each in answer)
        if device.ndim == 1 and device.shape == time_s.shape:
            return device, time_s
    wanted = "two arrays of numbers of one length, (device, time_s)"
    raise ValueError(checks.refusal(f"what {name} returns", wanted, answer))


def _exponential(rng: Generator, *shape: int) -> Array:
    return -np.log1p(-uniform_from(rng, *shape))


def _check_size(messages: float) -> None:
    checks.fits_in_memory(f"drawing {messages:,.0f} arrivals", 64 * messages, "take fewer devices or a shorter run")
