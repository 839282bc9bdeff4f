"""Measure the errors and the speed of `predict_steady_state`, as docs/theory.md gives them. It takes a few minutes."""

import time
from dataclasses import replace
from itertools import product
from pathlib import Path
from unittest.mock import patch

import numpy as np

import lrfhss_core as lr
from lrfhss_core import report
from lrfhss_core.studies import steady_state

COUNTS = ["packets", "headerless", "collided", "header_dropped", "discarded"]
SHARES = ["packet", *COUNTS[1:]]
LOADS = {"DR8": (800, 2000, 3500, 6000), "DR9": (400, 1000, 1500, 3000)}
LIGHT = [("DR8", 30), ("DR8", 800), ("DR8", 1200), ("DR9", 30), ("DR9", 150), ("DR9", 300)]
RULES = [
    lr.Gateway(),
    lr.Gateway(early_decode=True),
    lr.Gateway(early_drop=True),
    replace(report.EARLY, header_tolerance=4),
]
GATEWAYS = [lr.Gateway(), *(replace(rules, demodulators=size) for size in (100, 1000) for rules in RULES)]


def networks(families, rates=LOADS, real_clock=False):
    return [
        report.steady_state(lr.Scenario(nodes=load, family=family, data_rate=rate), real_clock, bursts=150)
        for family, rate in product(families, rates)
        for load in LOADS[rate]
    ]


def one_grid():
    clock = lr.Airtime(duration_s=36_000)
    return [
        lr.Scenario(nodes=nodes, data_rate=rate, payload_bytes=10, ocws=1, grid_per="network", clock=clock)
        for rate, nodes in product(LOADS, (2000, 4000, 8000, 16_000))
    ]


def predicted(scenarios, gateways):
    return lr.predict_steady_state(scenarios, gateways)[SHARES].to_numpy()


def show(title, differences):
    errors = np.abs(differences).max(axis=1)
    print(f"{title}: mean {errors.mean():.4f}, largest {errors.max():.4f}, {len(errors)} points", flush=True)


def against_the_simulator(title, scenarios, gateways=GATEWAYS):
    counted = lr.sweep(scenarios, gateways, runs=1, workers=1)
    show(title, predicted(scenarios, gateways) - counted[COUNTS].div(counted.sent, axis="index").to_numpy())


def against_the_whole_family(title, scenarios):
    sampled = predicted(scenarios, lr.Gateway())
    steady_state._find_overlaps.cache_clear()
    with patch.object(steady_state, "SAMPLE", 10**6):
        show(f"the sample, {title}", sampled - predicted(scenarios, lr.Gateway()))
    steady_state._find_overlaps.cache_clear()


def random_families(unit, channels, sizes):
    rng = np.random.default_rng(0)
    return [lr.Family("random", rng.integers(channels, size=(size, 34)), unit=unit) for size in sizes]


def designs_of_notebook_09(rate):
    folder = Path(__file__).parents[2] / "figures/beyond"
    return [lr.read_family(path) for path in sorted(folder.glob(f"nb09_family_{rate.lower()}_*.csv"))]


def rare_losses(families):
    """The ratio of the formula's loss to the simulator's, wherever that has seen 100 losses and they are under 1%."""
    bursts = [lr.Scenario(nodes=load, family=family, data_rate=rate) for family in families for rate, load in LIGHT]
    scenarios = [report.steady_state(burst, bursts=2_000_000 // burst.nodes) for burst in bursts]
    counted = lr.sweep(scenarios, lr.Gateway(), runs=1, workers=1)
    lost = counted.collided / counted.sent
    ratio = (lr.predict_steady_state(scenarios).collided / lost)[(counted.collided >= 100) & (lost < 0.01)]
    print(f"rare losses: {ratio.min():.2f} to {ratio.max():.2f} times the simulator's, {len(ratio)} points")


def speed():
    loads = [int(10 ** (1 + 3 * k / 49)) for k in range(50)]
    cases = product(("driver", "li-fan-2l"), LOADS, loads)
    scenarios = [lr.Scenario(nodes=load, family=family, data_rate=rate) for family, rate, load in cases]
    pools = product((100, 1000), (False, True))
    gateways = [lr.Gateway(), *(lr.Gateway(demodulators=size, early_decode=on, early_drop=on) for size, on in pools)]
    lr.sweep(scenarios[0], gateways, runs=1)
    for _ in range(3):
        steady_state._find_overlaps.cache_clear()
        began = time.process_time()
        lr.predict_steady_state(scenarios, gateways)
        between = time.process_time()
        lr.sweep(scenarios, gateways, runs=100, workers=1)
        print(f"Figure 9: the formula {between - began:.1f} s, 100 bursts {time.process_time() - between:.1f} s")


if __name__ == "__main__":
    papers = [lr.make_family(name, length=34) for name in report.FAMILY_NAMES]
    designs = [scenario for rate in LOADS for scenario in networks(designs_of_notebook_09(rate), [rate])]
    against_the_simulator("the paper's families", networks(papers))
    against_the_simulator("real time", networks(["driver", "li-fan-2l"], real_clock=True))
    against_the_simulator("one grid", one_grid(), [replace(rules, demodulators=8) for rules in RULES])
    against_the_simulator("random OBWs", networks(random_families("obw", 280, (8, 16, 32, 64))))
    against_the_simulator("random positions", networks(random_families("position", 35, (2, 4, 8, 32))))
    against_the_simulator("designs", designs)
    against_the_whole_family("the paper's families", networks([each for each in papers if len(each.hops) > 64]))
    against_the_whole_family("random", networks(random_families("obw", 280, (100, 300))))
    against_the_whole_family("designs", designs)
    rare_losses(papers)
    speed()
