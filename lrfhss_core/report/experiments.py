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

EARLY = Gateway(early_decode=True, early_drop=True, header_drop=True)
_PAPER_NODES = [int(10 ** (1 + 3 * k / 49)) for k in range(50)]


def paper_scenarios(p: SimpleNamespace) -> list[Scenario]:
    """The networks of Figures 9 to 11, for a notebook's `families`, `data_rates`, `nodes`, `ocws` and `grid_per`.

    The authors put each sequence on one grid for a whole run, which is `grid_per="sequence"`. A small family then
    crowds some grids and leaves others nearly empty. So if `grid_per` is missing or None, it is "sequence" only while
    all families are the paper's, and otherwise "frame" for all of them.
    """
    grid_per = getattr(p, "grid_per", None) or ("sequence" if all(isinstance(f, str) for f in p.families) else "frame")
    scenarios = []
    for rate in p.data_rates:
        # The authors cut sequences at 34 hops for both rates.
        for family in families_for(p, as_data_rate(rate).band, 34, beside=("driver", "li-fan-2l")):
            scenario = Scenario(
                nodes=1, family=family, data_rate=rate, ocws=getattr(p, "ocws", None), grid_per=grid_per
            )
            scenarios += [replace(scenario, nodes=nodes) for nodes in p.nodes or _PAPER_NODES]
    return scenarios


def authors_points(figure: str, x: str) -> pd.DataFrame:
    """A few points of the paper's figure "7a", "7b", "8", "9", "10" or "11", from diegomm6/lr-fhss_seq-families.

    Beside the settings, the columns are `x`, the value `authors`, and its `source` as a file and a commit.
    """
    points = pd.read_csv(Path(__file__).with_name("authors_points.csv"), dtype={"figure": str})
    return points[points.pop("figure") == figure].dropna(axis="columns").rename(columns={"x": x})


def steady_state(scenario: Scenario, real_clock: bool = False, bursts: int = 50) -> Scenario:
    """A scenario with the same frames a second, kept up for `bursts` times as long.

    With `real_clock`, a scenario on the paper's clock moves to `Airtime`. One that is on `Airtime` stays there.

    >>> steady_state(Scenario(nodes=1000, clock=Airtime(interval_s=900, duration_s=60))).clock.duration_s
    3000.0
    """
    burst = checks.instance("scenario", scenario, Scenario).clock
    if isinstance(scenario.arrivals, AlarmStorm):
        raise ValueError("an AlarmStorm happens once, so a longer run would not keep its load up")
    if isinstance(burst, Airtime):
        return replace(scenario, clock=replace(burst, duration_s=bursts * burst.duration_s))
    if real_clock:
        return replace(scenario, clock=Airtime(interval_s=burst.duration_s, duration_s=bursts * burst.duration_s))
    clock = Slots(granularity=burst.granularity, starts=bursts * burst.starts)
    return replace(scenario, nodes=bursts * scenario.nodes, clock=clock)


def sweep_named(
    scenarios: Sequence[Scenario], gateways: Mapping[str, Iterable[Gateway] | Gateway], **options: Any
) -> pd.DataFrame:
    """A sweep with named gateways, whose counts are scaled to the length of the paper's burst.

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
    named = [
        (name, each) for name, some in gateways.items() for each in ([some] if isinstance(some, Gateway) else some)
    ]
    results = sweep(scenarios, [gateway for _, gateway in named], **options)
    results["receiver"] = [named[place][0] for place in results.gateway]
    frames_per_s = results.nodes * results.get("copies", 1) / results.interval_s
    results["load"] = (frames_per_s * Slots().duration_s).round().astype(int)
    results["count_scale"] = Slots().duration_s / results.duration_s
    counts = [name for name in ALL_COUNTS if name in results]
    results[counts] = results[counts].mul(results.count_scale, axis="index")
    return results


def summarize_named(results: pd.DataFrame, measure: str, *names: str) -> pd.DataFrame:
    """One measure of `sweep_named`'s table, or of several joined, as `summarize` gives it.

    Returns
    -------
    pandas.DataFrame
        The columns `names`, which tell the curves apart, then `load`, and the measure with its `_low` and `_high`.
    """
    return summarize(results)[[*names, "load", measure, f"{measure}_low", f"{measure}_high"]]
