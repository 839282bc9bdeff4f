"""Policies: the engine equals a plain simulator, a policy sees nothing of the future, and its faults are named."""

from dataclasses import replace
from unittest.mock import patch

import numba
import numpy as np
import pandas as pd
import plain
import plain_allocation
import pytest

import lrfhss_core as lr
from lrfhss_core.receivers.own_policy import SEEN, OwnPolicy
from lrfhss_core.receivers.preempt import preempt

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:a node has")]
ON_HEADER = lr.Gateway(demodulators=100, early_decode=True, early_drop=True, allocate="header")


def capricious(log):
    """A policy that logs all that it is shown, and whose answer turns on all of it."""

    def policy(new, held):
        log.append([[int(getattr(frame, name)) for name in SEEN.names] for frame in (new, *held)])
        dice = int(np.sum(log[-1]))
        return len(held) if dice % 3 else dice // 3 % (len(held) + 1) - 1

    return policy


def crowd(seed):
    """A few dozen short frames on few OBWs, in shuffled rows, and a gateway for them."""
    rng = np.random.default_rng(seed)

    def any_of(*options):
        return options[rng.integers(len(options))]

    airtime = seed % 4 == 0
    clock = lr.Airtime(interval_s=1, duration_s=1) if airtime else lr.Slots(granularity=any_of(6, 1, 2), starts=70)
    satellite = lr.Satellite(frequency_hz=30e6) if seed % 4 == 1 else None
    family, parts = None, {}
    for name in "abc"[: any_of(1, 2, 3)]:
        if family is None or any_of(True, False):  # classes that share a family make candidates for one another
            unit = "obw" if airtime or satellite else any_of("obw", "obw", "position")
            family = lr.Family(name, rng.integers(any_of(3, 6, 12), size=(3, 41))[[0, 1, 0, 2]], unit=unit)
        elif seed % 3:  # or that share only some of its sequences
            family = lr.Family(name, [family.hops[-1], rng.integers(6, size=41), family.hops[0]], unit=family.unit)
        rate = lr.DataRate("EU137", any_of("1/3", "1/3", "2/3"), any_of(2, 2, 2, 0, 1, 3))
        settings = {"family": family, "data_rate": rate, "payload_bytes": any_of(1, 6, 6, 10)}
        parts[name] = lr.Scenario(nodes=int(rng.integers(5, 16)), ocws=1 + seed % 2, clock=clock, **settings)
        parts[name] = replace(parts[name], satellite=satellite)
    scenario = lr.Mix(parts) if len(parts) > 1 else parts["a"]
    gateway = lr.Gateway(
        demodulators=any_of(1, 3, 6, 12, None),
        **{name: any_of(True, False) for name in ("early_decode", "early_drop", "header_drop")},
        header_tolerance=any_of(0, 0, 4, 9),
        decoder=any_of("count", "count", "erase_bits" if airtime else "erase_fragments"),
        allocate=any_of("start", "header"),
        capture_db=any_of(None, 0, 3) if satellite else None,
    )
    return scenario, gateway, lr.simulate(scenario, seed=seed).sample(frac=1, random_state=rng)


@pytest.mark.parametrize("recover", [False, True])
@pytest.mark.parametrize("seed", range(16))
def test_the_engine_equals_the_plain_simulator_and_shows_the_same(seed, recover):
    scenario, gateway, traffic = crowd(seed)
    if recover:
        gateway = replace(gateway, allocate="header", recover=True, missing_hops=int(seed % 5 == 2))
    shown, right_shown = [], []
    with_policy = not recover or (gateway.demodulators and seed % 3)
    ours, theirs = (replace(gateway, policy=capricious(log) if with_policy else None) for log in (shown, right_shown))
    # Tiny blocks and windows make the engine wait, forget and resume, as it does in a long run.
    with (
        patch("lrfhss_core._fast.drawing.BLOCK_FRAMES", [1, 7, 1000][seed // 2 % 3]),
        patch("lrfhss_core.receivers.matching._MOST_WORDS", [1, 64][seed // 4 % 2]),
    ):
        frames = lr.simulate(scenario, ours, traffic=traffic)[plain.COLUMNS]
    right, ghosts = plain_allocation.simulate(scenario, theirs, traffic)
    assert shown == right_shown
    assert frames.astype(object).where(frames.notna(), None).to_numpy().tolist() == right
    if recover:
        counted = lr.sweep(scenario, gateway, runs=1, seed=seed, workers=1).ghosts
        assert counted.tolist() == [ghosts[label] for label in range(len(counted))]


@pytest.mark.parametrize("allocate", ["start", "header"])
def test_what_a_policy_is_shown_does_not_depend_on_later_frames(allocate):
    scenario = lr.Scenario(nodes=400, ocws=1, clock=lr.Slots(starts=400))
    traffic, logs = lr.simulate(scenario), ([], [])
    gateway = replace(ON_HEADER, demodulators=8, allocate=allocate, header_tolerance=4)
    for log, some in zip(logs, (traffic, traffic[traffic.start < 200]), strict=True):
        frames = lr.simulate(scenario, replace(gateway, policy=capricious(log)), traffic=some)
    asked = (frames.start < 200) if allocate == "start" else (frames.start + 42 <= 200) & (frames.headers_received > 0)
    assert logs[0][: asked.sum()] == logs[1][: asked.sum()]
    assert asked.sum() > 50


def test_taking_any_free_demodulator_is_the_gateway_without_a_policy():
    """With a large pool, in a mix whose frames ask out of order."""
    mix = lr.Mix({rate: lr.Scenario(nodes=2000, data_rate=rate) for rate in ("DR8", "DR9")})
    gateway = replace(ON_HEADER, demodulators=400)
    frames = lr.simulate(mix, replace(gateway, policy=lambda new, held: len(held)))
    assert (frames.outcome == "discarded").any()
    pd.testing.assert_frame_equal(frames.astype({"outcome": str}), lr.simulate(mix, gateway).astype({"outcome": str}))


def test_under_the_soft_decoder_the_plain_policy_changes_nothing_and_recovery_finds_every_payload():
    clock, link = lr.Airtime(interval_s=5, duration_s=5), lr.Link(tx_power_dbm=12, crystal_ppm=3, shadowing_db=4)
    scenario = lr.Scenario(nodes=700, ocws=1, clock=clock, satellite=lr.Satellite(), link=link)
    gateway = replace(ON_HEADER, decoder="soft", demodulators=30)
    frames = lr.simulate(scenario, replace(gateway, policy=lambda new, held: len(held))).astype({"outcome": str})
    assert {"too_weak", "discarded", "packet"} <= set(frames.outcome)
    pd.testing.assert_frame_equal(frames, lr.simulate(scenario, gateway).astype({"outcome": str}))
    gateways = [lr.Gateway(decoder="soft"), replace(gateway, demodulators=None, recover=True)]
    without, recovering = lr.sweep(scenario, gateways, runs=1, workers=1).itertuples()
    assert (recovering.packets, recovering.too_weak) == (without.payloads, without.too_weak)
    assert recovering.recovered == without.headerless > 0


def test_preempt_is_the_same_built_in_in_python_and_compiled_by_a_user():
    scenario, gateway = lr.Scenario(nodes=600, ocws=1), replace(ON_HEADER, demodulators=12, recover=True)
    built_in = lr.simulate(scenario, replace(gateway, policy="preempt"))
    assert (built_in.outcome == "preempted").sum() > 20
    compiled = numba.njit(preempt.py_func)
    with patch.object(OwnPolicy, "_ask", side_effect=AssertionError("a compiled policy was asked in Python")):
        assert lr.simulate(scenario, replace(gateway, policy=compiled)).equals(built_in)
    assert lr.simulate(scenario, replace(gateway, policy=lambda new, held: compiled(new, held))).equals(built_in)


@pytest.mark.parametrize(
    ("allocate", "nodes", "least"), [("header", 1200, 1), ("header", 4000, 1.15), ("start", 4000, 1)]
)
def test_preempt_gains_and_stays_under_the_bound(allocate, nodes, least):
    scenario, gateway = lr.Scenario(nodes=nodes), replace(ON_HEADER, allocate=allocate, header_drop=True)
    results = lr.sweep(scenario, [gateway, replace(gateway, policy="preempt")], runs=20, workers=1)
    without, preempting = (rows for _, rows in results.groupby("gateway"))
    assert preempting.packets.sum() > least * without.packets.sum()
    assert preempting.packets.iloc[0] <= lr.allocation_bound(scenario, replace(gateway, policy="preempt"))
    assert (results.sent == nodes).all()


@pytest.mark.filterwarnings("ignore:policy .* does not compile")
@pytest.mark.parametrize("compile_it", [lambda policy: policy, numba.njit], ids=["python", "numba"])
def test_a_fault_names_the_policy_and_the_frame(traffic, compile_it):
    def too_high(new, held):
        return 2 * len(held)

    def fraction(new, held):
        return len(held) / 2

    def truth(new, held):
        return len(held) == 0

    def divides(new, held):
        return 0 // (1 - len(held))

    def mistyped(new, held):
        return new.nope

    faults = [
        (mistyped, RuntimeError, "'mistyped' failed on frame 1 .*nope"),
        (lambda new: 0, RuntimeError, "'<lambda>' failed on frame 1 .*argument"),
        (too_high, ValueError, "'too_high' on frame 0 of run 0 .OCW 3.* from -1 .* = 1 .*not 2"),
        (fraction, TypeError, "'fraction' on frame 1 of run 0 .OCW 5.*not 0.0"),
        (truth, TypeError, "'truth' on frame 1 .*not True"),
        (divides, RuntimeError, "'divides' failed on frame 0 .*ZeroDivisionError"),
    ]
    for policy, error, message in faults:
        with pytest.raises(error, match=message):
            lr.simulate(
                lr.Scenario(nodes=2), lr.Gateway(policy=compile_it(policy)), traffic=traffic([9, 0], ocw=[3, 5])
            )


def test_a_share_of_an_unlimited_pool_does_not_overflow():
    gateway = lr.Gateway(policy=lambda new, held: len(held) if len(held) < new.demodulators * 4 // 5 else -1)
    assert "discarded" not in set(lr.simulate(lr.Scenario(nodes=100), gateway).outcome)


def test_a_compiled_policy_that_works_in_place_gives_what_the_plain_one_does():
    def laggard(new, held):
        if len(held) < new.demodulators:
            return len(held)
        behind = held.lost_fragments
        behind -= 2 * held.clean_fragments
        return behind.argmax() if behind.max() > 3 else -1

    scenario = lr.Scenario(nodes=4000)
    frames = lr.simulate(scenario, replace(ON_HEADER, policy=laggard))
    assert (frames.outcome == "preempted").sum() > 100
    with pytest.warns(UserWarning, match="called from Python"):
        assert lr.simulate(scenario, replace(ON_HEADER, policy=numba.njit(laggard))).equals(frames)


def test_a_compiled_policy_is_refused_once_a_variable_that_it_reads_has_changed():
    def capped(new, held):
        return len(held) if len(held) < limit else -1

    limit, scenario, gateway = 0, lr.Scenario(nodes=5), lr.Gateway(policy=numba.njit(capped))
    assert lr.sweep(scenario, gateway, runs=1).discarded[0] == 5
    limit = 5
    for call in (lr.sweep, lr.simulate):
        with pytest.raises(ValueError, match="Define 'capped' again"):
            call(scenario, gateway)
    assert lr.sweep(scenario, lr.Gateway(policy=numba.njit(capped)), runs=1).discarded[0] == 0


def test_a_compiled_policy_is_refused_until_its_stale_helper_is_defined_again():
    @numba.njit
    def has_room(held):
        return len(held) < limit

    def capped(new, held):
        return len(held) if has_room(held) else -1

    limit = 0
    lr.simulate(lr.Scenario(nodes=5), lr.Gateway(policy=numba.njit(capped)))
    limit = 5
    with pytest.raises(ValueError, match="Define 'has_room' again"):
        lr.simulate(lr.Scenario(nodes=5), lr.Gateway(policy=numba.njit(capped)))


def test_a_fault_in_a_sweep_names_the_frame_as_simulate_lists_it():
    scenario, asked = lr.Scenario(nodes=50), []

    def tires(new, held):
        asked.append(new)
        return None if len(asked) == 2 * 50 + 8 else -1

    frame = lr.simulate(scenario, run=2).iloc[7]
    with pytest.raises(TypeError, match=f"frame 7 of run 2 .OCW {frame.ocw}, sequence {frame.sequence}\\)"):
        lr.sweep(scenario, lr.Gateway(policy=tires), runs=4, workers=1)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"policy": "greedy"}, "one of 'preempt'"),
        ({"policy": 3}, "policy, if not a function"),
        ({"policy": "preempt", "rules": "published"}, "does not go with policy"),
        ({"recover": True}, "needs allocate='header'"),
        ({"recover": "yes", "allocate": "header"}, "True or False"),
        ({"recover": True, "allocate": "header", "sic_window": 1}, "does not go with sic_window"),
        ({"missing_hops": 2}, "needs recover=True"),
        ({"recover": True, "allocate": "header", "miss_rate": 5}, "miss_rate must be a number from 0 to 1"),
    ],
)
def test_unusable_settings_are_refused_with_the_reason(settings, message):
    with pytest.raises((TypeError, ValueError), match=message):
        lr.Gateway(**settings)


def test_policies_give_the_same_rows_on_threads_and_on_dask():
    distributed = pytest.importorskip("distributed")
    own = [lambda new, held: 0, numba.njit(lambda new, held: len(held) if new.headers_received > 1 else -1)]
    gateways = [replace(ON_HEADER, policy=policy) for policy in ("preempt", *own)]
    scenarios = [lr.Scenario(nodes=nodes) for nodes in (300, 1500)]
    alone = lr.sweep(scenarios, gateways, runs=5, workers=1)
    assert alone.policy.nunique() == 3
    pd.testing.assert_frame_equal(lr.sweep(scenarios, gateways, runs=5, workers=2), alone)
    cluster = {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**cluster) as local, distributed.Client(local) as client:
        pd.testing.assert_frame_equal(lr.sweep(scenarios, gateways, runs=5, workers=client.get_executor()), alone)
