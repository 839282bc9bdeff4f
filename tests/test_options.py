"""The table of options in docs/model.md says what the code does."""

import re
from itertools import combinations
from pathlib import Path

import pytest

import lrfhss_core as lr

GATEWAY = {
    "published": {"rules": "published"},
    "erase_fragments": {"decoder": "erase_fragments"},
    "erase_bits": {"decoder": "erase_bits"},
    "soft": {"decoder": "soft"},
    "header_tolerance": {"header_tolerance": 2},
    "capture_db": {"capture_db": 6},
    "on header": {"allocate": "header"},
    "sic_window": {"sic_window": 1},
    "policy": {"policy": "preempt"},
    "recover": {"recover": True, "allocate": "header"},
    "edit_hits": {"edit_hits": lambda hops, rng: hops},
}
SCENARIO = {"Slots": {"clock": lr.Slots()}, "devices": {"copies": 2}, "one grid": {"grid_per": "network"}}
SCENARIO |= {"edit_hops": {"edit_hops": lambda hops, rng: hops}}
TABLE = (Path(__file__).parents[1] / "docs/model.md").read_text("utf-8").split("Does not go with | Because |")[1]
ROWS = [
    [re.findall("`(.+?)`", cell) for cell in line.split("|")[1:]] for line in TABLE.split("\n\n")[0].splitlines()[2:]
]
REFUSED = {frozenset([row[0][0], other]) for row in ROWS for other in row[1]}
OPTIONS = [*GATEWAY, *SCENARIO, "mixed bands"]
PAIRS = [pair for pair in combinations(OPTIONS, 2) if sum("decoder" in GATEWAY.get(each, ()) for each in pair) < 2]


def run(options):
    scenario = {"nodes": 60, "payload_bytes": 10, "ocws": 1, "clock": lr.Airtime(interval_s=10, duration_s=5)}
    scenario |= {"satellite": lr.Satellite(), "link": lr.Link(gateway_gain_dbi=20)}
    gateway = {"demodulators": 30, "early_decode": True, "early_drop": True, "header_drop": True}
    for option in options:
        scenario |= SCENARIO.get(option, {})
        gateway |= GATEWAY.get(option, {})
    rates = ["DR8", "DR10" if "mixed bands" in options else "DR9"]
    mix = lr.Mix({rate: lr.Scenario(**scenario, data_rate=rate) for rate in rates})
    counted = lr.sweep(mix, lr.Gateway(**gateway), runs=1, workers=1).packets.sum()
    return counted, (lr.simulate(mix, lr.Gateway(**gateway)).outcome == "packet").sum()


def test_the_table_names_only_these_options():
    assert REFUSED
    assert set(map(frozenset, PAIRS)) >= REFUSED


@pytest.mark.slow
@pytest.mark.parametrize("pair", PAIRS, ids="+".join)
def test_a_pair_runs_unless_the_table_refuses_it(pair):
    if frozenset(pair) in REFUSED:
        with pytest.raises(ValueError, match=r"does not go|need"):
            run(pair)
    else:
        in_sweep, in_simulate = run(pair)
        assert in_sweep == in_simulate > 0
