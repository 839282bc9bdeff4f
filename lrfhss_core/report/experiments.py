"""The experiments that several notebooks run."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import pandas as pd

from .._columns import ALL_COUNTS
from .._support import checks
from ..frames import as_data_rate
from ..settings import Airtime, Gateway, Scenario, Slots
from ..sources.arrivals import AlarmStorm
from ..summary import summarize
from ..sweep import sweep
from .chosen_families import families_for

#: A gateway with an unlimited pool, Early Decode, Early Drop and Header Drop.
EARLY = Gateway(early_decode=True, early_drop=True, header_drop=True)
_PAPER_NODES = [int(10 ** (1 + 3 * k / 49)) for k in range(50)]
_PAPER_HOPS = 34  # the authors cut sequences at this length for both rates


def paper_scenarios(p: SimpleNamespace) -> list[Scenario]:
    """Build the networks of the paper's Figures 9 to 11.

    The authors put each sequence on one grid for a whole run, which is `grid_per="sequence"`. A small family then
    crowds some grids and leaves others nearly empty. So if `grid_per` is missing or None, it is "sequence" only while
    all families are the paper's, and otherwise "frame" for all of them.

    Parameters
    ----------
    p
        What `parameters` gave, with `families`, `family_unit`, `data_rates` and `nodes`, and perhaps `ocws` and
        `grid_per`. If `nodes` is None, the loads are the paper's 50, from 10 to 10,000.

    Returns
    -------
    list of Scenario
        One for each data rate, then family, then load.
    """
    all_the_papers = all(isinstance(family, str) for family in p.families)
    grid_per = getattr(p, "grid_per", None) or ("sequence" if all_the_papers else "frame")
    ocws = getattr(p, "ocws", None)
    return [
        Scenario(nodes=nodes, family=family, data_rate=rate, ocws=ocws, grid_per=grid_per)
        for rate in p.data_rates
        for family in families_for(p, as_data_rate(rate).band, _PAPER_HOPS, beside=("driver", "li-fan-2l"))
        for nodes in p.nodes or _PAPER_NODES
    ]


def authors_points(figure: str, x: str) -> pd.DataFrame:
    """Give a few points of one of the paper's figures, from the authors' repository diegomm6/lr-fhss_seq-families.

    Parameters
    ----------
    figure
        One of "7a", "7b", "8", "9", "10" and "11".
    x
        The name for the column of lengths or loads.

    Returns
    -------
    pandas.DataFrame
        The settings of each point, its `x`, its value `authors`, and its `source` as a file and a commit.
    """
    points = pd.read_csv(Path(__file__).with_name("authors_points.csv"), dtype={"figure": str})
    chosen = points[points.figure == figure].drop(columns="figure")
    return chosen.dropna(axis="columns").rename(columns={"x": x})


def steady_state(scenario: Scenario, real_clock: bool = False, bursts: int = 50) -> Scenario:
    """Keep a scenario's frames a second up for so long that its quiet start and end hardly count.

    Parameters
    ----------
    scenario
        The network in one burst.
    real_clock
        Whether a scenario on the paper's clock moves to `Airtime`. One that is on `Airtime` stays there.
    bursts
        How many times as long the new scenario lasts.

    Returns
    -------
    Scenario
        The longer one.

    Examples
    --------
    >>> steady_state(Scenario(nodes=1000, clock=Airtime(interval_s=900, duration_s=60))).clock.duration_s
    3000.0
    """
    burst = checks.instance("scenario", scenario, Scenario).clock
    if isinstance(scenario.arrivals, AlarmStorm):
        raise ValueError("an AlarmStorm happens once, so a longer run would not keep its load up")
    duration_s = bursts * burst.duration_s
    if isinstance(burst, Airtime):
        return replace(scenario, clock=replace(burst, duration_s=duration_s))
    if real_clock:
        return replace(scenario, clock=Airtime(interval_s=burst.duration_s, duration_s=duration_s))
    clock = Slots(granularity=burst.granularity, starts=bursts * burst.starts)
    return replace(scenario, nodes=bursts * scenario.nodes, clock=clock)


def sweep_named(
    scenarios: Sequence[Scenario], gateways: Mapping[str, Iterable[Gateway] | Gateway], **options: Any
) -> pd.DataFrame:
    """Run a sweep with named gateways, and scale its counts to the length of the paper's burst.

    Parameters
    ----------
    scenarios
        As in `sweep`. They may be on different clocks, and still share their axes.
    gateways
        A gateway, or several, for each name.
    **options
        `runs`, `seed` and `workers`, as in `sweep`.

    Returns
    -------
    pandas.DataFrame
        `sweep`'s table with three more columns: the name of the `receiver`, the `load` in frames a burst, and the
        `count_scale` by which the counts were multiplied.
    """
    named: list[tuple[str, Gateway]] = []
    for name, one_or_more in gateways.items():
        alike = [one_or_more] if isinstance(one_or_more, Gateway) else one_or_more
        named += [(name, gateway) for gateway in alike]
    results = sweep(scenarios, [gateway for _, gateway in named], **options)
    results["receiver"] = [named[place][0] for place in results.gateway]

    burst_s = Slots().duration_s
    frames_per_s = results.nodes * results.get("copies", 1) / results.interval_s
    results["load"] = (frames_per_s * burst_s).round().astype(int)
    results["count_scale"] = burst_s / results.duration_s
    counts = [name for name in ALL_COUNTS if name in results]
    results[counts] = results[counts].mul(results.count_scale, axis="index")
    return results


def summarize_named(results: pd.DataFrame, measure: str, *names: str) -> pd.DataFrame:
    """Give the mean of one measure at each load, with the interval that `summarize` finds.

    Parameters
    ----------
    results
        The table from `sweep_named`, or several of them joined.
    measure
        One of the measures of `summarize`, such as "packets".
    *names
        The columns that tell the curves apart.

    Returns
    -------
    pandas.DataFrame
        The columns `names`, then `load`, and the measure with its `_low` and `_high`.
    """
    return summarize(results)[[*names, "load", measure, f"{measure}_low", f"{measure}_high"]]
