"""Sweeps: many runs of many scenarios and gateways, as one tidy table."""

import os
from collections.abc import Iterable
from concurrent.futures import Executor

import pandas as pd

from ._support import checks
from .plan import plan_of
from .settings import Gateway, Mix, Scenario


def sweep(
    scenarios: Iterable[Scenario | Mix] | Scenario | Mix,
    gateways: Iterable[Gateway] | Gateway,
    *,
    runs: int = 10,
    seed: int = 0,
    workers: int | Executor | None = None,
    folder: str | os.PathLike[str] | None = None,
) -> pd.DataFrame:
    """Simulate each scenario at each gateway several times, and count what became of the frames.

    All gateways see the same traffic. A row depends only on its scenario, gateway, seed and run, and `simulate` gives
    the frames behind it.

    Parameters
    ----------
    scenarios
        The networks to simulate, or a single one.
    gateways
        The receivers to try on each network, or a single one.
    runs
        How many times each scenario is drawn afresh.
    seed
        The number from which all random draws follow.
    workers
        A number of threads, or any `concurrent.futures.Executor`, such as Dask's. The default is a thread a core.
    folder
        A folder in which to keep the rows as they are finished. A sweep goes on where it was stopped, and one with
        more runs, scenarios or gateways does only the new ones. Where a function of your own is in use, or the package
        has changed, one stored run is simulated again, and the rows stored with it are used only if it agrees.

    Returns
    -------
    pandas.DataFrame
        A row for each scenario, gateway, run and class of device, with a column for each setting and each count.
        No setting is missing from a row: where one is off, `demodulators` and `capture_db` are `inf`, `sic_window` is
        -1, and the satellite's numbers are 0. docs/studies.md lists the columns.

    Examples
    --------
    >>> gateways = [Gateway(demodulators=100), Gateway(demodulators=100, early_decode=True)]
    >>> sweep([Scenario(nodes=1000)], gateways, runs=1)[["early_decode", "sent", "packets"]]
       early_decode  sent  packets
    0         False  1000      286
    1          True  1000      511
    """
    # The package always imports this module, and the simulator only when it is needed.
    from ._columns import SweepTable
    from ._engine.scheduling import count_outcomes

    plans = [plan_of(scenario) for scenario in checks.listed("scenarios", scenarios, Scenario, Mix)]
    receivers: list[Gateway] = checks.listed("gateways", gateways, Gateway)
    runs = checks.integer("runs", runs, 1)
    seed = checks.seed(seed)
    rows = runs * len(receivers) * sum(len(plan.classes) for plan in plans)
    checks.fits_in_memory(f"a table of {rows:,} rows", 1000 * rows, "take fewer runs, or several smaller sweeps")

    table = SweepTable(plans, receivers, seed)
    if folder is None:
        tallies = count_outcomes(plans, receivers, range(runs), seed, workers)
    else:
        from .studies.folder import Folder

        tallies = Folder(folder, table, plans, receivers, runs, workers).count_outcomes()
    return table.rows([(place, range(len(receivers)), range(runs), each) for place, each in enumerate(tallies)])
