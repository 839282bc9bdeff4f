from dataclasses import replace

import pytest
from scipy import optimize, stats

import lrfhss_core as lr

# With collisions rare, a pool is Erlang's loss system: a frame of 10 bytes holds its demodulator for 1.356 s.
QUIET = lr.Scenario(nodes=2000, payload_bytes=10, ocws=7, clock=lr.Airtime())


def erlang_success(nodes, demodulators):
    offered = stats.poisson(nodes * 1.355776 / 900)
    return 1 - offered.pmf(demodulators) / offered.cdf(demodulators)


def test_capacity_is_erlangs_where_demodulators_are_the_limit():
    expected = optimize.brentq(lambda nodes: erlang_success(nodes, 5) - 0.9, 100, 10_000)
    found = lr.capacity(QUIET, lr.Gateway(demodulators=5), success=0.9)
    assert 0.98 * expected < found.low <= expected <= found.high < 1.02 * expected


def test_a_mix_keeps_its_proportions():
    mix = lr.Mix(
        {"often": replace(QUIET, nodes=1, clock=lr.Airtime(interval_s=300)), "seldom": replace(QUIET, nodes=3)}
    )
    expected = optimize.brentq(lambda nodes: erlang_success(nodes * (3 / 4 + 3 / 4), 5) - 0.9, 100, 10_000)
    assert lr.capacity(mix, lr.Gateway(demodulators=5)).nodes == pytest.approx(expected, rel=0.02)


def test_fewest_demodulators_is_erlangs():
    expected = next(size for size in range(1, 50) if erlang_success(2000, size) >= 0.97)
    assert vars(lr.fewest_demodulators(QUIET, lr.Gateway(), success=0.97)) == dict.fromkeys(
        ["demodulators", "low", "high"], expected
    )


def test_a_mix_is_not_rounded_away():
    mix = lr.Mix({name: lr.Scenario(nodes=1) for name in "abcde"})
    assert lr.capacity(mix, lr.Gateway(demodulators=1), success=0.99).nodes == 1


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
def test_a_target_that_cannot_be_met_says_so(call):
    with pytest.raises(ValueError, match="cannot be met"):
        call()
