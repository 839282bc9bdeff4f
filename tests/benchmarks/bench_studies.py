"""Print what the shortcuts of the searches save, and what a small sweep and its summary cost. Times are CPU times."""

import time
from dataclasses import replace
from functools import partial
from unittest.mock import patch

import lrfhss_core as lr
from lrfhss_core._columns import COUNTS
from lrfhss_core._engine.scheduling import count_outcomes
from lrfhss_core.plan import plan_of
from lrfhss_core.studies import design

EARLY = lr.Gateway(demodulators=100, early_decode=True, early_drop=True)
AIR = lr.Scenario(nodes=1, payload_bytes=10, ocws=1, clock=lr.Airtime())


def timed(job, repeats=1):
    began = time.process_time()
    for _ in range(repeats):
        result = job()
    return (time.process_time() - began) / repeats, result


def shortcut(name, job, switched_off):
    seconds, result = timed(job)
    with switched_off:
        plain_seconds, plain_result = timed(job)
    same = "the same answer" if result == plain_result else "ANOTHER ANSWER"
    print(f"{name}: {seconds:.1f} s, {plain_seconds / seconds:.1f}× as fast as with every run, and {same}")


def searches():
    with patch.object(design, "_ROUNDS", ((96, 1e5), (48, 2e5))):
        search = partial(lr.design_family, lr.Scenario(nodes=2000, data_rate="DR9"), EARLY)
        shortcut("design_family, two short rounds", search, patch.object(design, "_ERRORS", 1e9))

    cancelling = lr.Gateway(sic_window=2)
    for name, search in {
        "capacity on the paper's clock": partial(lr.capacity, lr.Scenario(nodes=1), EARLY),
        "fewest_demodulators": partial(lr.fewest_demodulators, lr.Scenario(nodes=500), EARLY),
        "capacity with cancellation": partial(lr.capacity, AIR, cancelling),
        "the same with precision=0.03": partial(lr.capacity, AIR, cancelling, precision=0.03),
    }.items():
        print("{}: {:.2f} s for {}".format(name, *timed(search)))


def small_tables():
    loads = [replace(AIR, nodes=nodes, clock=lr.Airtime(duration_s=60)) for nodes in range(3000, 36_000, 3000)]
    gateways, plans = [EARLY, lr.Gateway(demodulators=100)], list(map(plan_of, loads))
    seconds, results = timed(lambda: lr.sweep(loads, gateways, runs=3, workers=1), 20)
    counting = timed(lambda: count_outcomes(plans, gateways, range(3), 0, workers=1), 20)[0]
    print(f"a sweep of {len(results)} rows: {1000 * seconds:.0f} ms, {seconds / counting:.2f}× its counting alone")

    settings = [name for name in results if name not in (*COUNTS, "seed", "run")]
    seconds = timed(lambda: lr.summarize(results), 20)[0]
    grouping = timed(lambda: results.groupby(settings)[COUNTS].agg(["mean", "std"]).reset_index(), 20)[0]
    print(f"its summary: {1000 * seconds:.0f} ms, {seconds / grouping:.2f}× pandas' means and deviations alone")


if __name__ == "__main__":
    lr.summarize(lr.sweep([replace(AIR, nodes=99), lr.Scenario(nodes=99)], [EARLY, lr.Gateway(sic_window=2)]))
    small_tables()
    searches()
