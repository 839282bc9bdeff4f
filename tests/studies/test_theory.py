import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import lrfhss_core as lr


def test_the_closed_form_by_hand():
    # 10 bytes at DR9 are 2 headers of 14 slots and 4 fragments of 6, of which 3 are needed.
    load = 3000 / (684 * 280)
    header, fragment = np.exp(-load * (2 * 27 + 4 * 19)), np.exp(-load * (2 * 19 + 4 * 11))
    expected = (1 - (1 - header) ** 2) * stats.binom.sf(2, 4, fragment)
    scenario = lr.Scenario(nodes=3000, data_rate="DR9", payload_bytes=10, ocws=1)
    assert lr.aloha_success(scenario) == pytest.approx(expected)
    halves = lr.Mix({"a": replace(scenario, nodes=1000), "b": replace(scenario, nodes=2000)})
    assert lr.aloha_success(halves) == pytest.approx(expected)


def test_the_closed_form_is_near_the_simulator_where_hops_are_independent():
    family = lr.Family("random", np.random.default_rng(0).integers(280, size=(20_000, 12)), unit="obw")
    scenario = lr.Scenario(nodes=60_000, family=family, payload_bytes=10, ocws=1, clock=lr.Airtime(duration_s=900))
    success = lr.summarize(lr.sweep(scenario, lr.Gateway(), runs=4)).success[0]
    assert lr.aloha_success(scenario) == pytest.approx(success, abs=0.015)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("pool", [1, 2, 3])
def test_the_bound_is_the_best_of_all_choices(seed, pool):
    clock = lr.Slots(starts=150)
    mix = lr.Mix({str(size): lr.Scenario(nodes=3, payload_bytes=size, clock=clock) for size in (5, 30, 58)})
    frames = lr.simulate(mix, lr.Gateway(early_decode=True, allocate="header"), seed=seed).query("outcome == 'packet'")
    holds = [set(range(*ends)) for ends in zip(frames.acquired, frames.released, strict=True)]
    choices = (some for size in range(len(holds) + 1) for some in itertools.combinations(holds, size))
    best = max(len(some) for some in choices if all(sum(min(one) in other for other in some) <= pool for one in some))
    assert lr.allocation_bound(mix, lr.Gateway(demodulators=pool), seed=seed) == best


def test_options_that_the_theory_does_not_cover_are_refused():
    with pytest.raises(ValueError, match="sic_window"):
        lr.allocation_bound(lr.Scenario(nodes=10), lr.Gateway(sic_window=1))
    with pytest.raises(ValueError, match="doppler"):
        lr.aloha_success(lr.Scenario(nodes=10, satellite=lr.Satellite()))


AIR = lr.Scenario(nodes=10_000, payload_bytes=10, ocws=1, clock=lr.Airtime())


def test_one_grid_is_eight_times_the_load():
    one_grid = replace(AIR, grid_per="network", arrivals=lr.Periodic())
    assert lr.aloha_success(one_grid) == pytest.approx(lr.aloha_success(replace(AIR, nodes=80_000)))


@pytest.mark.parametrize(
    ("scenario", "cause"),
    [
        (replace(AIR, copies=2), "copies"),
        (replace(AIR, duty_cycle=0.01), "duty_cycle"),
        (replace(AIR, arrivals=lr.AlarmStorm(at_s=1, spread_s=1)), "arrivals"),
        (replace(AIR, cell=lr.Cell(radius_km=5), link=lr.Link()), "link"),
        (lr.Mix({"a": AIR, "b": replace(AIR, data_rate="DR10")}), "band"),
        (lr.Mix({"a": AIR, "b": replace(AIR, grid_per="network")}), "grid_per"),
    ],
)
def test_the_closed_form_refuses_what_it_does_not_model(scenario, cause):
    with pytest.raises(ValueError, match=cause):
        lr.aloha_success(scenario)


@pytest.mark.slow
@pytest.mark.parametrize("recover", [False, True])
def test_no_policy_beats_the_bound_or_changes_it(recover):
    scenario = lr.Scenario(nodes=500, ocws=1)
    plain = lr.Gateway(demodulators=15, early_decode=True, early_drop=True, allocate="header", recover=recover)
    bound = lr.allocation_bound(scenario, plain)
    assert lr.allocation_bound(scenario, replace(plain, policy=lambda new, held: -1)) == bound
    assert 0 < lr.sweep(scenario, [plain, replace(plain, policy="preempt")], runs=1).packets.max() < bound
