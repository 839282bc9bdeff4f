"""The experiments that several notebooks run."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import pandas as pd

from ..network.clocks import Airtime, Slots
from ..network.gateway import Gateway
from ..network.scenario import Scenario
from ..radio.rates import as_data_rate
from ..studies.summary import summarize
from ..studies.sweep import COUNTS, sweep
from .parameters import families_for

EARLY = Gateway(early_decode=True, early_drop=True, header_drop=True)
_PAPER_NODES = [int(10 ** (1 + 3 * k / 49)) for k in range(50)]


def paper_scenarios(p: SimpleNamespace) -> list[Scenario]:
    """The networks of Figures 9 to 11, for a notebook's `families`, `data_rates` and `nodes`."""
    scenarios = []
    for rate in p.data_rates:
        # The authors cut sequences at 34 hops for both rates, and put each sequence on one grid for a whole run.
        for family in families_for(p, as_data_rate(rate).band, 34, beside=("driver", "li-fan-2l")):
            scenario = Scenario(nodes=1, family=family, data_rate=rate, grid_per="sequence")
            scenarios += [replace(scenario, nodes=nodes) for nodes in p.nodes or _PAPER_NODES]
    return scenarios


def steady_state(scenario: Scenario, real_clock: bool = False, bursts: int = 50) -> Scenario:
    """The frames a second of a burst on the paper's clock, kept up for so many times as long."""
    burst = scenario.clock
    if real_clock:
        return replace(scenario, clock=Airtime(interval_s=burst.duration_s, duration_s=bursts * burst.duration_s))
    clock = Slots(granularity=burst.granularity, starts=bursts * burst.starts)
    return replace(scenario, nodes=bursts * scenario.nodes, clock=clock)


def sweep_named(
    scenarios: Sequence[Scenario], gateways: Mapping[str, Iterable[Gateway] | Gateway], **options: Any
) -> pd.DataFrame:
    """A sweep with two more columns: the name of the `receiver`, and the `load` in nodes of the paper's burst.

    Counts of longer runs are scaled to one burst, so that all clocks share their axes.
    """
    named = [
        (name, each) for name, some in gateways.items() for each in ([some] if isinstance(some, Gateway) else some)
    ]
    results = sweep(scenarios, [gateway for _, gateway in named], **options)
    results["receiver"] = [named[place][0] for place in results.gateway]
    results["load"] = (results.nodes / results.interval_s * Slots().duration_s).round().astype(int)
    results[COUNTS] = results[COUNTS].mul(Slots().duration_s / results.duration_s, axis="index")
    return results


def summarize_named(results: pd.DataFrame, measure: str, *names: str) -> pd.DataFrame:
    """One measure of `sweep_named`'s table, with its interval, under the columns that tell the curves apart."""
    labels = results.drop_duplicates(["scenario", "gateway"])[["scenario", "gateway", "receiver", "load"]]
    return summarize(results).merge(labels)[[*names, "load", measure, f"{measure}_low", f"{measure}_high"]]
