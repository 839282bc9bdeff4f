"""Sweeps: many runs of many scenarios and gateways, as one tidy table."""

import math
from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import asdict
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from .._support import checks
from ..network.counting import TALLIES, optional_tallies
from ..network.settings.gateway import Gateway
from ..network.settings.plan import plan_of
from ..network.settings.records import OUTCOMES
from ..network.settings.scenario import DeviceClass, Mix, Scenario
from .scheduling import count_outcomes

COUNTS = ["sent", "packets", "headerless", "payloads", "collided", "header_dropped", "discarded"]
_NO_SATELLITE = {"altitude_km": 0.0, "min_elevation_deg": 0.0, "frequency_hz": 0.0, "doppler": False}
_OFF = {"demodulators": math.inf, "sic_window": -1.0, "capture_db": math.inf}


def sweep(
    scenarios: Iterable[Scenario | Mix] | Scenario | Mix,
    gateways: Iterable[Gateway] | Gateway,
    *,
    runs: int = 10,
    seed: int = 0,
    workers: int | Executor | None = None,
) -> pd.DataFrame:
    """Count the outcomes of each scenario at each gateway: a row for each run and class of device.

    All gateways see the same traffic, and neither the other rows nor `workers` can change a row. `workers` is
    a number of threads (by default one a core) or any executor. No setting is missing from a row. Where one is off,
    `demodulators` and `capture_db` are `inf`, `sic_window` is -1, and the satellite's numbers are 0.

    >>> gateways = [Gateway(demodulators=100), Gateway(demodulators=100, early_decode=True)]
    >>> sweep([Scenario(nodes=1000)], gateways, runs=1)[["early_decode", "sent", "packets"]]
       early_decode  sent  packets
    0         False  1000      286
    1          True  1000      511
    """
    plans = [plan_of(scenario) for scenario in _listed("scenarios", scenarios, Scenario, Mix)]
    receivers: list[Gateway] = _listed("gateways", gateways, Gateway)
    runs, seed = checks.integer("runs", runs, 1), checks.seed(seed)
    rows = runs * len(receivers) * sum(len(plan.classes) for plan in plans)
    checks.fits_in_memory(f"a table of {rows:,} rows", 1000 * rows, "take fewer runs, or several smaller sweeps")
    counts = count_outcomes(plans, receivers, range(runs), seed, workers)

    parts = [
        {"scenario": index, "device_class": name} | _scenario_columns(part)
        for index, plan in enumerate(plans)
        for name, part in zip(plan.names, plan.classes, strict=True)
    ]
    sizes = [counted.shape[2] for counted in counts]
    gateway, run, label = np.hstack([np.indices(counted.shape[:3]).reshape(3, -1) for counted in counts])
    label += np.repeat(np.cumsum(sizes) - sizes, np.multiply(sizes, runs * len(receivers)))
    outcomes = np.vstack([counted.reshape(-1, len(TALLIES)) for counted in counts])
    tallies = dict(zip(TALLIES, outcomes.T, strict=True))
    tallies |= {
        "sent": outcomes[:, : len(OUTCOMES)].sum(1),
        "packets": tallies["packet"],
        "payloads": outcomes[:, :2].sum(1),
    }
    columns = {"scenario": None, "gateway": gateway}  # these two come first
    for settings, row in ((parts, label), (list(map(_gateway_columns, receivers)), gateway)):
        columns |= {name: pd.Index([each[name] for each in settings]).array.take(row) for name in settings[0]}
    in_use = {name for plan in plans for receiver in receivers for name in optional_tallies(plan, receiver)}
    shown = [*COUNTS, *(name for name in TALLIES if name in in_use)]
    return pd.DataFrame(columns | {"seed": seed, "run": run} | {name: tallies[name] for name in shown})


def _listed(name: str, given: Any, *kinds: type) -> list[Any]:
    items = list(islice(given, 10**6 + 1)) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    checks.integer(f"the number of {name}", len(items), 1, 10**6)
    return [checks.instance(f"each of {name}", item, *kinds) for item in items]


def _scenario_columns(resolved: DeviceClass) -> dict[str, Any]:
    part, rate, clock = resolved.settings, resolved.layout.rate, resolved.settings.clock
    return {
        "nodes": part.nodes,
        "family": resolved.family.name,
        "family_size": len(resolved.family.hops),
        "data_rate": part.data_rate if isinstance(part.data_rate, str) else rate.name,
        "band": rate.band.name,
        "coding_rate": rate.coding_rate,
        "headers": rate.headers,
        "payload_bytes": resolved.layout.payload_bytes,
        "ocws": resolved.ocws,
        "grid_per": part.grid_per,
        "clock": type(clock).__name__.lower(),
        **{name: getattr(clock, name) for name in ("granularity", "starts", "interval_s", "duration_s")},
        "pad_last_fragment": getattr(clock, "pad_last_fragment", True),  # all fragments fill their slots
        "satellite": part.satellite is not None,
        **(asdict(part.satellite) if part.satellite else _NO_SATELLITE),
    }


def _gateway_columns(gateway: Gateway) -> dict[str, Any]:
    columns = asdict(gateway)
    return columns | {name: off if columns[name] is None else float(columns[name]) for name, off in _OFF.items()}
