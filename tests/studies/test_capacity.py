from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, stats

import lrfhss_core as lr

# With collisions rare, a pool is Erlang's loss system: a frame of 10 bytes holds its demodulator for 1.356 s.
QUIET = lr.Scenario(nodes=2000, payload_bytes=10, ocws=7, clock=lr.Airtime())


def erlang_success(nodes, demodulators):
    offered = stats.poisson(nodes * 1.355776 / 900)
    return 1 - offered.pmf(demodulators) / offered.cdf(demodulators)


@pytest.mark.slow
def test_capacity_is_erlangs_where_demodulators_are_the_limit():
    expected = optimize.brentq(lambda nodes: erlang_success(nodes, 5) - 0.9, 100, 10_000)
    found = lr.capacity(QUIET, lr.Gateway(demodulators=5), success=0.9)
    assert 0.98 * expected < found.low <= expected <= found.high < 1.02 * expected


@pytest.mark.slow
def test_a_mix_keeps_its_proportions():
    mix = lr.Mix(
        {"often": replace(QUIET, nodes=1, clock=lr.Airtime(interval_s=300)), "seldom": replace(QUIET, nodes=3)}
    )
    expected = optimize.brentq(lambda nodes: erlang_success(nodes * (3 / 4 + 3 / 4), 5) - 0.9, 100, 10_000)
    assert lr.capacity(mix, lr.Gateway(demodulators=5)).nodes == pytest.approx(expected, rel=0.02)


@pytest.mark.slow
def test_fewest_demodulators_is_erlangs():
    expected = next(size for size in range(1, 50) if erlang_success(2000, size) >= 0.97)
    assert vars(lr.fewest_demodulators(QUIET, lr.Gateway(), success=0.97)) == dict.fromkeys(
        ["demodulators", "low", "high"], expected
    )


@pytest.mark.slow
def test_a_mix_is_not_rounded_away():
    mix = lr.Mix({name: lr.Scenario(nodes=1) for name in "abcde"})
    assert lr.capacity(mix, lr.Gateway(demodulators=1), success=0.99, each_class=False).nodes == 1


def test_a_class_too_rare_for_a_node_still_has_to_meet_the_target():
    far = replace(QUIET, nodes=1, cell=lr.Cell(radius_km=1), link=lr.Link(tx_power_dbm=-60))
    mix = lr.Mix({"common": replace(far, nodes=10**6, link=lr.Link()), "rare": far})
    with pytest.raises(ValueError, match=r"about 0(\.00\d+)? in the class 'rare'"):
        lr.capacity(mix, lr.Gateway(demodulators=2), precision=0.1)


@pytest.mark.parametrize("arrivals", [None, lr.Periodic()])
def test_a_class_that_seldom_sends_is_held_to_the_target(arrivals):
    """Alarms without a header's copies fail first. How often they come does not matter, while they are few."""
    meters = replace(QUIET, nodes=100, ocws=1)
    alarms = replace(meters, nodes=1, data_rate=lr.DataRate("EU137", "2/3", 1), arrivals=arrivals)
    daily = replace(alarms, clock=lr.Airtime(interval_s=86_400))
    found = lr.capacity(lr.Mix({"meters": meters, "alarms": daily}), lr.Gateway(), precision=0.1)
    ends = [
        lr.Mix({"meters": replace(meters, nodes=n), "alarms": replace(alarms, nodes=n // 100)})
        for n in (found.low, found.high)
    ]
    light, heavy = lr.summarize(lr.sweep(ends, lr.Gateway(), runs=200)).query("device_class == 'alarms'").success
    assert light > 0.9 > heavy
    assert found.high < 1.4 * found.low


def test_a_class_that_cannot_be_measured_is_named():
    def never(rng, devices, interval_s, duration_s):
        return np.zeros(0, int), np.zeros(0)

    meters = replace(QUIET, clock=lr.Airtime(duration_s=60))
    with pytest.raises(ValueError, match="'silent' sent nothing"):
        lr.capacity(
            lr.Mix({"meters": meters, "silent": replace(meters, arrivals=never)}),
            lr.Gateway(demodulators=5),
            precision=0.2,
        )


def test_a_pool_serves_every_class():
    mix = lr.Mix({"robust": lr.Scenario(nodes=450), "frail": lr.Scenario(nodes=50, data_rate="DR9")})
    each, together = (lr.fewest_demodulators(mix, lr.Gateway(), **how) for how in ({}, {"each_class": False}))
    assert each.classes.success.min() >= 0.9 > together.classes.success.min()
    assert each.demodulators > together.high


@pytest.mark.slow
def test_a_capacity_of_one():
    assert vars(
        lr.capacity(lr.Scenario(nodes=1, clock=lr.Slots(starts=5)), lr.Gateway(demodulators=1))
    ) == dict.fromkeys(["nodes", "low", "high"], 1)


@pytest.mark.parametrize(
    "call",
    [
        lambda: lr.capacity(QUIET, lr.Gateway(), success=1),
        lambda: lr.capacity(replace(QUIET, clock=lr.Airtime(interval_s=1)), lr.Gateway(demodulators=1)),
        lambda: lr.fewest_demodulators(lr.Scenario(nodes=5000), lr.Gateway()),
    ],
)
@pytest.mark.filterwarnings("ignore:a node has")
def test_a_target_that_cannot_be_met_says_so(call):
    with pytest.raises(ValueError, match="cannot be met"):
        call()


@pytest.fixture
def brief(monkeypatch):
    monkeypatch.setattr("lrfhss_core.studies.searching._EFFORT", 5e4)


@pytest.mark.usefixtures("brief")
def test_every_class_meets_the_target_unless_they_are_counted_together():
    frail = lr.Scenario(nodes=1, data_rate="DR9", ocws=1)
    mix = lr.Mix({"robust": lr.Scenario(nodes=9, ocws=1), "frail": frail})
    together = lr.capacity(mix, lr.Gateway(), each_class=False)
    assert together.classes.success[1] < 0.8
    assert together.classes.nodes.sum() == together.nodes
    assert np.average(together.classes.success, weights=together.classes.nodes) == pytest.approx(0.9, abs=0.01)

    nodes = lr.capacity(mix, lr.Gateway()).classes.nodes
    held = lr.Mix({name: replace(part, nodes=n) for (name, part), n in zip(mix.classes.items(), nodes, strict=True)})
    assert lr.summarize(lr.sweep(held, lr.Gateway(), runs=500, seed=9)).success[1] == pytest.approx(0.9, abs=0.015)


def test_a_quick_capacity_is_erlangs_within_its_precision():
    expected = optimize.brentq(lambda nodes: erlang_success(nodes, 5) - 0.9, 100, 10_000)
    found = lr.capacity(QUIET, lr.Gateway(demodulators=5), precision=0.03)
    assert 0.94 * expected < found.low <= expected <= found.high < 1.06 * expected


@pytest.mark.slow
@pytest.mark.usefixtures("brief")
def test_a_storm_late_in_a_run_is_not_cut_off():
    # All alarms come at once, so the pool takes 45 of them, and 45 is nine tenths of 50.
    storm = replace(QUIET, ocws=100, clock=lr.Airtime(interval_s=1e9), arrivals=lr.AlarmStorm(at_s=3000, spread_s=0))
    assert lr.capacity(storm, lr.Gateway(demodulators=45), success=0.89).nodes == 50


@pytest.mark.slow
@pytest.mark.usefixtures("brief")
def test_with_copies_the_target_is_for_messages():
    twice = replace(QUIET, ocws=1, copies=2, clock=lr.Airtime(duration_s=600))
    found = replace(twice, nodes=lr.capacity(twice, lr.Gateway(), precision=0.03).nodes)
    row = lr.summarize(lr.sweep(found, lr.Gateway(), runs=3, seed=9)).iloc[0]
    assert row.delivery == pytest.approx(0.9, abs=0.02)
    assert row.success < 0.75


@pytest.mark.slow
@pytest.mark.parametrize("search", [lr.capacity, lr.fewest_demodulators])
def test_links_that_are_too_weak_are_named_as_the_cause(search):
    far = replace(QUIET, cell=lr.Cell(radius_km=20), link=lr.Link(tx_power_dbm=0))
    with pytest.raises(ValueError, match=r"About [89]\d[.\d]*% of the frames are too weak"):
        search(far, lr.Gateway())


@pytest.mark.slow
def test_messages_that_wait_at_the_end_of_a_cut_run_do_not_lower_the_capacity():
    clock, gateway = lr.Airtime(interval_s=500, duration_s=864_000), lr.Gateway(demodulators=10)
    meters = lr.Scenario(nodes=1, payload_bytes=20, ocws=1, copies=2, duty_cycle=0.01, clock=clock)
    found = lr.capacity(meters, gateway, precision=0.03)
    whole = lr.sweep(replace(meters, nodes=found.nodes), gateway, runs=1, seed=1).iloc[0]
    assert whole.delivered / whole.messages == pytest.approx(0.9, abs=0.004)


@pytest.mark.slow
def test_copies_that_a_cut_run_has_no_time_for_do_not_lower_the_capacity():
    clock = lr.Airtime(interval_s=900, duration_s=86_400)
    meters = lr.Scenario(nodes=1, payload_bytes=10, ocws=1, grid_per="network", copies=4, clock=clock)
    found = lr.capacity(meters, lr.Gateway(), success=0.999, precision=0.1)
    ends = lr.sweep([replace(meters, nodes=nodes) for nodes in (found.low, found.high)], lr.Gateway(), runs=10, seed=1)
    light, heavy = lr.summarize(ends).delivery
    assert light > 0.999 > heavy
