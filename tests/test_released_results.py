"""Seeds keep the results that a release gave them, saved tables open, and notebooks keep their parameters."""

import hashlib
import json
import math
from dataclasses import replace

import nbformat
import pandas as pd
import pytest

import lrfhss_core as lr
from lrfhss_core import deployment

AIR = lr.Scenario(nodes=5000, payload_bytes=20, ocws=1, clock=lr.Airtime(interval_s=100, duration_s=15))
ORBIT = replace(AIR, satellite=lr.Satellite(altitude_km=550))
SCENARIOS = {
    "paper": lr.Scenario(nodes=2500, grid_per="sequence"),
    "long": lr.Scenario(nodes=20_000, family="li-fan-2l", data_rate="DR9", clock=lr.Slots(granularity=3, starts=4000)),
    "airtime": replace(AIR, family="hash", data_rate="DR10", nodes=12_000),
    "longest_frames": lr.Scenario(nodes=30_000, data_rate="DR9", ocws=1, clock=lr.Airtime(duration_s=200)),
    "orbit": ORBIT,
    "mix": lr.Mix({"a": replace(ORBIT, nodes=3000), "b": replace(ORBIT, nodes=2000, data_rate="DR9", payload_bytes=8)}),
}
EARLY = lr.Gateway(demodulators=60, early_decode=True, early_drop=True)
GATEWAYS = {
    "plain": lr.Gateway(),
    "tolerant": replace(EARLY, header_drop=True, header_tolerance=3),
    "published": replace(EARLY, header_drop=True, rules="published"),
    "on_header": replace(EARLY, allocate="header"),
    "erase_fragments": replace(EARLY, decoder="erase_fragments"),
    "erase_bits": replace(EARLY, decoder="erase_bits"),
    "capture": replace(EARLY, capture_db=3),
    "cancellation": replace(EARLY, sic_window=1, header_tolerance=2),
    "peeling": lr.Gateway(sic_window=math.inf),
    "everything": replace(EARLY, decoder="erase_bits", sic_window=0.5, capture_db=6),
}
COLUMNS = ["start", "ocw", "sequence", "grid", "headers_received", "clean_fragments", "acquired", "released", "outcome"]


def measure(scenario, gateway):
    """The packets of a sweep, and a digest of each frame of its second run."""
    frames = lr.simulate(SCENARIOS[scenario], GATEWAYS[gateway], seed=7, run=1)[COLUMNS]
    packets = lr.sweep(SCENARIOS[scenario], GATEWAYS[gateway], runs=2, seed=7, workers=1).packets.sum()
    return packets, hashlib.sha256(frames.to_csv(lineterminator="\n").encode()).hexdigest()[:16]


@pytest.mark.parametrize("gateway", GATEWAYS)
def test_seeded_runs(root, gateway):
    stored = pd.read_csv(root / "tests/stored/seeded_1.0.0.csv").query("gateway == @gateway")
    assert len(stored) >= 2
    for row in stored.itertuples():
        assert measure(row.scenario, gateway) == (row.packets, row.digest), row.scenario


@pytest.mark.slow
def test_seeded_searches():
    found = lr.capacity(SCENARIOS["mix"], GATEWAYS["capture"], success=0.8, seed=7, each_class=False)
    assert found.nodes == pytest.approx(5098, rel=0.01)
    assert lr.fewest_demodulators(lr.Scenario(nodes=500), lr.Gateway(), seed=7).demodulators == 157


@pytest.mark.slow
def test_a_saved_sweep_rebuilds_and_pools_with_a_fresh_one(root):
    """Its rows have links, cells, arrivals, the soft decoder, policies and recovery."""
    stored = pd.read_csv(root / "tests/stored/sweep_1.1.0.csv")
    counts = stored.loc[:, "sent":"ghosts"].columns
    for _, rows in stored.groupby(["scenario", "gateway"]):
        fresh = lr.sweep(*lr.rebuild(rows.reset_index(drop=True)), runs=2, seed=7, workers=1)
        in_use = counts.intersection(fresh.columns)
        if corrected := (rows.link != "none").any():  # its rows are kept apart from today's
            in_use = ["sent"]
        assert fresh[fresh.run == 0][in_use].to_numpy().tolist() == rows[in_use].to_numpy().tolist()
        runs = lr.summarize(pd.concat([rows, fresh[fresh.run == 1]])).runs.tolist()
        assert runs == ([1, 1] if corrected else [2]) * len(rows)


def two_headers(hops, rng):
    return hops.assign(headers_needed=2)


class Needs:
    def __init__(self, need):
        self.need = need

    def __call__(self, hops, rng):
        return hops.assign(need=self.need)


@pytest.mark.parametrize("row", range(4), ids=["function", "callable object", "city", "geostationary"])
def test_a_saved_sweep_keeps_its_edits_and_its_grids(root, row):
    """The last two rows were run when the default was a grid for each frame."""
    stored = pd.read_csv(root / "tests/stored/sweep_2.0.0.csv")
    if stored.edit_hops[row] != "none":  # the step that docs/releases.md gives for a digest that has changed
        stored = stored.drop(columns=["scenario_id", "gateway_id"])
    fresh = lr.sweep(*lr.rebuild(stored, row, using=[two_headers, Needs(8)]), runs=1, seed=7, workers=1)
    counts = ["sent", "packets", "headerless", "collided", "discarded"]
    assert fresh.loc[0, counts].tolist() == stored.loc[row, counts].tolist()


def sending_of_a_deployment(send):
    """How many messages of the first hours were sent in view, and when, where the link is never in doubt."""
    places, link = deployment.scatter(300, "Spain", seed=7), lr.Link(gateway_gain_dbi=20, fading="rice", crystal_ppm=1)
    fleet = deployment.Fleet(
        places, region="EU868", data_rate="DR8", message_bytes=12, interval_s=7200, link=link, send=send
    )
    satellites = deployment.walker(satellites=6, planes=3, altitude_km=550, inclination_deg=53)
    messages = deployment.deliver(fleet, satellites, lr.Gateway(), start="2026-03-20", hours=24, seed=7)
    heard = messages.query("sent_s < 80000 and outcome != 'out_of_view'")
    return [len(heard), heard.created_s.sum(), heard.sent_s.sum()]


@pytest.mark.slow
@pytest.mark.parametrize("send", ["blind", "in_view"])
def test_seeded_deployments(root, send):
    stored = json.loads((root / "tests/stored/deployments_1.1.0.json").read_text("utf-8"))
    assert sending_of_a_deployment(send) == pytest.approx(stored[send], abs=0.1)


# What docs/releases.md names as changed.
CHANGED_FILES = (
    "table2_", "table5_", "table6_", "fig05_early_drop.csv", "fig06_early_decode.csv", "nb02_two_sequences.csv",
    "nb03_lost_share.csv", "nb04_causal_rules", "nb05_steady_state",
)  # fmt: skip
RENAMED = {"count rule": "collision rule"}


@pytest.mark.parametrize("release", ["1.0.0", "1.1.0"])
def test_notebooks_keep_their_defaults_their_files_and_their_columns(root, release):
    stored = json.loads((root / f"tests/stored/notebooks_{release}.json").read_text("utf-8"))
    for name, parameters in stored["parameters"].items():
        now = {}
        exec(next(cell.source for cell in nbformat.read(root / "notebooks" / name, 4).cells if "outputs" in cell), now)
        for parameter, was in parameters.items():  # a longer list of loads still gives every row
            was = 7 if parameter == "ocws" and was is None and now[parameter] else was  # what None stood for at DR8
            assert set(was) <= set(now[parameter]) if isinstance(was, list) else was == now[parameter], parameter
    for name, header in stored["files"].items():
        if name.startswith(CHANGED_FILES):
            continue
        (path,) = (root / "figures").rglob(name)
        if header:
            columns = {RENAMED.get(each, each) for each in header if not each.endswith("(95% interval)")}
            assert columns <= set(pd.read_csv(path, nrows=0)), name
