"""Every argument of every public call takes odd values, or refuses them with a message of its own."""

import inspect
import math
import traceback
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import lrfhss_core as lr

ODD = [
    0, -1, math.nan, math.inf, 10**18, 10**400, 1e300, 2.5, 3.0, "3", "", [], [[]], {}, None, True, b"", 1j,
    np.int8(3), np.uint64(3), np.float32(0.5), np.bool_(True), np.array([1, 2]), pd.NA, pd.DataFrame(),
]  # fmt: skip
SMALL, FAMILY = lr.Scenario(nodes=20), lr.make_family("li-fan-2l", length=34)
RUN = {"scenario": SMALL, "gateway": lr.Gateway(demodulators=3)}
TRAFFIC = pd.DataFrame({"start": [0, 5], "ocw": 0, "sequence": 0, "grid": 0})
REAL = lr.Scenario(nodes=3, payload_bytes=10, clock=lr.Airtime(interval_s=20, duration_s=60))
MESSAGES = pd.DataFrame({"device": [0], "created_s": 1, "frames": 1, "delivered": True, "latency_s": 2})
LOG = Path(__file__).parent / "files/forwarder.jsonl"
GOOD = {
    lr.Airtime: {"duration_s": 60},
    lr.AlarmStorm: {"at_s": 1, "spread_s": 2},
    lr.Bursts: {"active_s": 1, "silent_s": 2},
    lr.Cell: {"radius_km": 5},
    lr.Interference: {"rate_hz": 1, "duration_s": 0.1, "level_db": 3, "spread_db": 2},
    lr.Link: {},
    lr.Periodic: {},
    lr.Poisson: {},
    lr.device_table: {"messages": MESSAGES, "duration_s": 60},
    lr.fairness: {"shares": [1, 2]},
    lr.find_frames: {"busy": np.zeros((7, 280, 300), bool), "scenario": SMALL},
    lr.message_table: {"scenario": REAL},
    lr.read_log: {"path": LOG},
    lr.rebuild: {"results": pd.read_csv(Path(__file__).parent / "stored/sweep_1.csv")},
    lr.summarize_log: {"log": lr.read_log(LOG)},
    lr.traffic_from_log: {"log": lr.read_log(LOG)},
    lr.Satellite().at: {"elevation_deg": 10},
    lr.Band: {"obws": 280, "grids": 8},
    lr.DataRate: {"band": "EU137", "coding_rate": "1/3", "headers": 3},
    lr.Family: {"name": "mine", "hops": FAMILY.hops, "unit": "obw"},
    lr.Gateway: {},
    lr.Mix: {"classes": {"one": SMALL}},
    lr.Satellite: {},
    lr.Scenario: {"nodes": 20},
    lr.Slots: {},
    lr.allocation_bound: RUN,
    lr.aloha_success: {"scenario": SMALL},
    lr.capacity: RUN,
    lr.decodable: {"clean": [True] * 31, "payload_bytes": 58, "data_rate": "DR8"},
    lr.design_family: RUN,
    lr.driver_sequence: {"sequence_id": 0},
    lr.encode: {"payload": b"hi", "data_rate": "DR8", "sequence_id": 0},
    lr.fewest_demodulators: RUN,
    lr.hamming_correlation: {"x": [1, 2]},
    lr.hop_plan: {"payload_bytes": 5, "data_rate": "DR8", "sequence_id": 0},
    lr.receive: {"scenario": SMALL, "hops": lr.hop_table(SMALL, TRAFFIC)},
    lr.hop_table: {"scenario": SMALL, "traffic": TRAFFIC},
    lr.lempel_greenberger: {"p": 2, "k": 2, "n": 3},
    lr.lempel_greenberger_bound: {"length": 31, "channels": 8},
    lr.lfsr_states: {"mask": 6, "state": 1, "length": 4},
    lr.li_fan: {"ell": 13, "d": 3},
    lr.make_family: {"name": "driver"},
    lr.mean_cross_correlation: {"family": FAMILY},
    lr.mean_max_correlation: {"family": FAMILY},
    lr.minimum_gap: {"sequence": [1, 5]},
    lr.overlap_spectrum: {"scenario": SMALL},
    lr.predict_steady_state: {"scenarios": SMALL},
    lr.read_family: {"path": Path(__file__).parent / "stored/family_1.csv"},
    lr.read_traffic: {"path": Path(__file__).parent / "stored/traffic_1.csv"},
    lr.simulate: RUN,
    lr.summarize: {"results": pd.read_csv(Path(__file__).parent / "stored/sweep_1.csv")},
    lr.sweep: {"scenarios": [SMALL], "gateways": [lr.Gateway()], "runs": 2},
    lr.time_on_air: {"payload_bytes": 5, "data_rate": "DR8"},
    lr.wide_gap_bound: {"length": 31, "channels": 8},
    lr.write_family: {"family": FAMILY, "path": "family.csv"},
    lr.make_family("driver").pinned: {"seed": 0},
}
# A setting that was accepted has to run, too.
USES = {
    **dict.fromkeys([lr.AlarmStorm, lr.Bursts, lr.Periodic], lambda law: lr.simulate(replace(REAL, arrivals=law))),
    lr.Cell: lambda cell: lr.simulate(replace(REAL, cell=cell, link=lr.Link())),
    lr.Link: lambda link: lr.simulate(replace(REAL, satellite=lr.Satellite(), link=link), lr.Gateway(decoder="soft")),
    lr.Interference: lambda law: USES[lr.Link](lr.Link(interference=law)),
    lr.Airtime: lambda clock: lr.simulate(lr.Scenario(nodes=2, clock=clock)),
    lr.Slots: lambda clock: lr.simulate(lr.Scenario(nodes=2, clock=clock)),
    lr.DataRate: lambda rate: lr.simulate(lr.Scenario(nodes=2, data_rate=rate)),
    lr.Satellite: lambda satellite: lr.simulate(lr.Scenario(nodes=2, satellite=satellite)),
    lr.Gateway: lambda gateway: lr.sweep(lr.Scenario(nodes=20, satellite=lr.Satellite()), gateway),
    lr.Scenario: lambda scenario: lr.sweep(scenario, lr.Gateway()),
}


def test_every_public_name_is_tried():
    assert {getattr(lr, name) for name in lr.__all__} <= set(GOOD)


@pytest.mark.parametrize(
    ("call", "argument"),
    [
        pytest.param(call, name, id=f"{call.__name__}-{name}")
        for call in GOOD
        for name in inspect.signature(call).parameters
    ],
)
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_odd_values(call, argument, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("lrfhss_core.studies.design._ROUNDS", ((2, 1),))
    monkeypatch.setattr("lrfhss_core.studies.searching._EFFORT", 1)
    use, refusals = USES.get(call, lambda _: None), {}
    use(call(**GOOD[call]))
    for value in ODD:
        try:
            use(call(**GOOD[call] | {argument: value}))
        except OSError:
            assert argument in ("path", "folder")
        except (ValueError, TypeError) as error:
            refusals[repr(value)[:20]] = traceback.extract_tb(error.__traceback__)[-1]
    assert {"nan", "1j"} <= set(refusals)
    for value, place in refusals.items():
        assert "lrfhss_core" in place.filename, f"{value} is refused by another library"
        assert place.line.startswith("raise "), f"{value} fails by accident, in {place.line}"
