from collections import Counter
from dataclasses import dataclass, replace
from itertools import combinations, product

import numpy as np
import pytest

import lrfhss_core as lr
from lrfhss_core.settings import resolve
from lrfhss_core.studies.steady_state import _payload_ticks

COUNTS = ["packets", "headerless", "collided", "header_dropped", "discarded"]
SHARES = ["packet", *COUNTS[1:]]
EARLY = lr.Gateway(early_decode=True, early_drop=True, header_drop=True)


def four_fragments(hops, headers=0, granularity=1):
    """Frames that need three of four fragments, of which 0.1 start in a slot on each sequence."""
    return lr.Scenario(
        nodes=100 * len(hops),
        family=lr.Family("tiny", hops, unit="obw"),
        data_rate=lr.DataRate("EU137", "2/3", headers),
        payload_bytes=10,
        ocws=1,
        clock=lr.Slots(granularity=granularity, starts=1000),
    )


def shares(scenario, **gateway):
    return lr.predict_steady_state(scenario, lr.Gateway(**gateway)).iloc[0]


def errors(scenarios, gateways):
    counted = lr.sweep(scenarios, gateways, runs=1, seed=1)
    simulated = counted[COUNTS].div(counted.sent, axis="index").to_numpy()
    return np.abs(lr.predict_steady_state(scenarios, gateways)[SHARES].to_numpy() - simulated)


def test_a_spectrum_on_paper():
    # Each sequence meets itself in step, and the other once on OBWs 0 and 1 and once on OBW 3.
    spectrum = lr.overlap_spectrum(four_fragments([[0, 1, 2, 3], [3, 0, 1, 4]]))
    assert spectrum.to_numpy() == pytest.approx(np.array([[0, 1, 0.1], [0, 2, 0.1], [0, 4, 0.1]]))


@pytest.mark.parametrize("granularity", [1, 2, 6])
def test_the_spectrum_is_what_a_walk_through_every_slot_finds(granularity):
    hops = np.random.default_rng(granularity).integers(4, size=(3, 6))  # so few OBWs that sequences stay on one
    lengths = [int(np.ceil(233 * granularity / 102.4))] * 2 + [granularity] * 4
    hop_at = dict(enumerate(np.repeat(range(6), lengths)))
    kinds = Counter()
    for own, other, shift in product(hops, hops, range(-sum(lengths), sum(lengths))):
        together = [(hop, hop_at[slot - shift]) for slot, hop in hop_at.items() if slot - shift in hop_at]
        hit = {hop for hop, its_hop in together if own[hop] == other[its_hop]}
        if hit:
            kinds[len(hit & {0, 1}), len(hit - {0, 1})] += 0.1 / len(hops)
    spectrum = lr.overlap_spectrum(four_fragments(hops, headers=2, granularity=granularity))
    assert spectrum.to_numpy() == pytest.approx(np.array([[*kind, kinds[kind]] for kind in sorted(kinds)]))


def test_single_hits_and_rivals_in_step_on_paper():
    # Each sequence has one rival in step, and two fragments with one rival each. It is lost if both of them are hit.
    hit = 1 - np.exp(-0.1)
    assert shares(four_fragments([[0, 1, 2, 3], [1, 0, 4, 5]])).packet == pytest.approx(np.exp(-0.1) * (1 - hit**2))


def test_each_sequence_has_its_own_rivals():
    # Three copies of one sequence meet three rivals in step, and the last sequence meets one.
    scenario = four_fragments([[0, 1, 2, 3]] * 3 + [[4, 5, 6, 7]])
    assert shares(scenario).packet == pytest.approx((3 * np.exp(-0.3) + np.exp(-0.1)) / 4)


def test_the_sample_holds_each_kind_of_sequence_in_its_share():
    # Every fourth of 256 sequences is apart from the others, which every fourth row alone would misjudge.
    scenario = replace(four_fragments([[4, 5, 6, 7], *[[0, 1, 2, 3]] * 3] * 64), nodes=400)
    assert shares(scenario).packet == pytest.approx((3 * np.exp(-0.3) + np.exp(-0.1)) / 4)


@pytest.mark.parametrize("tolerance", [0, 2, 5])
def test_a_header_and_its_grazes_on_paper(tolerance):
    # The header's 14 slots meet the sequence's own header only, at 27 shifts. Two shifts graze it by each depth.
    depths = range(1, tolerance + 1)
    deepest = [np.exp(-0.1 * tolerance), *((1 - np.exp(-0.1)) * np.exp(-0.1 * (tolerance - d)) for d in depths)]
    grazed = np.convolve(deepest, deepest)[: tolerance + 1].sum()
    scenario = four_fragments([[0, 1, 2, 3, 4]], headers=1, granularity=6)
    dropped = shares(scenario, header_tolerance=tolerance, header_drop=True).header_dropped
    assert 1 - dropped == pytest.approx(np.exp(-0.1 * (27 - 2 * tolerance)) * grazed)


@pytest.mark.parametrize(("early_decode", "early_drop"), list(product([False, True], repeat=2)))
def test_the_holding_time_is_that_of_a_walk_through_the_fragments(early_decode, early_drop):
    # 10 bytes at DR9 are 153 coded bits, so the last of the four fragments has 9 of them and 2 guard bits.
    ends = [50, 100, 150, 161]

    def released(clean):
        lost = [place for place in range(4) if place not in clean]
        if len(clean) >= 3:
            return ends[clean[2] if early_decode else 3]
        return ends[lost[1] if early_drop else 3]

    expected = [np.mean([released(clean) for clean in combinations(range(4), count)]) for count in range(5)]
    part = resolve(lr.Scenario(nodes=1, data_rate="DR9", payload_bytes=10, clock=lr.Airtime()))
    assert _payload_ticks(part, lr.Gateway(early_decode=early_decode, early_drop=early_drop)) == pytest.approx(expected)


def test_a_pool_is_erlangs():
    # 0.1 frames a slot hold a demodulator for 4 slots each.
    erlangs = 0.4
    expected = erlangs**2 / 2 / (1 + erlangs + erlangs**2 / 2)
    assert shares(four_fragments([[0, 1, 2, 3]]), demodulators=2).discarded == pytest.approx(expected)


def test_a_rare_loss_keeps_its_digits():
    # Only a frame's own sequence, at the 11 shifts that are in step, can destroy it alone.
    scenario = lr.Scenario(nodes=1, family="li-fan-2l", clock=lr.Slots(starts=10**11))
    assert shares(scenario).collided == pytest.approx(11 / (10**11 * 7 * 16), rel=1e-6, abs=0)


def test_the_shares_add_up_at_any_load():
    family = lr.Family("uneven", np.random.default_rng(0).integers(35, size=(4, 34)), unit="position")
    scenarios = [lr.Scenario(nodes=nodes, family=family) for nodes in (0, 1, 10**4, 10**5, 10**12)]
    table = lr.predict_steady_state(scenarios, [lr.Gateway(), replace(EARLY, demodulators=50, header_tolerance=4)])
    assert table[SHARES].sum(axis="columns").to_numpy() == pytest.approx(1)
    assert (table[SHARES] >= 0).all(axis=None)
    assert table.packet.iloc[[0, -1]].tolist() == pytest.approx([1, 0])


@pytest.mark.parametrize(("unit", "channels", "size"), [("obw", 280, 8), ("obw", 280, 100), ("position", 35, 6)])
def test_random_families_against_the_simulator(unit, channels, size):
    family = lr.Family("random", np.random.default_rng(size).integers(channels, size=(size, 34)), unit=unit)
    clock = lr.Slots(starts=684 * 40)
    loads = {"DR8": 3500, "DR9": 1200}
    scenarios = [lr.Scenario(nodes=40 * loads[rate], family=family, data_rate=rate, clock=clock) for rate in loads]
    gateways = [lr.Gateway(), replace(EARLY, demodulators=200), replace(EARLY, header_tolerance=4)]
    assert errors(scenarios, gateways).max() < 0.02


def test_real_time_on_one_grid_against_the_simulator():
    scenario = lr.Scenario(nodes=8000, payload_bytes=10, ocws=1, grid_per="network", clock=lr.Airtime(duration_s=7200))
    unlimited, small_pool = errors(scenario, [lr.Gateway(header_tolerance=3), replace(EARLY, demodulators=8)])
    assert unlimited.max() < 0.01
    assert small_pool.max() < 0.03  # on one grid, the frames that find a demodulator are also those with few rivals


def test_the_settings_are_a_sweeps():
    scenarios = [lr.Scenario(nodes=nodes, family="li-fan-2l") for nodes in (10, 20)]
    gateways = [lr.Gateway(), replace(EARLY, demodulators=5)]
    settings = lr.predict_steady_state(scenarios, gateways).drop(columns=SHARES)
    swept = lr.sweep(scenarios, gateways, runs=1)
    assert settings.equals(swept.drop(columns=["seed", "run", "sent", "payloads", *COUNTS]))


@pytest.mark.parametrize(
    "setting",
    [
        {"grid_per": "sequence"},
        {"satellite": lr.Satellite()},
        {"cell": lr.Cell(radius_km=1)},
        {"copies": 2},
        {"duty_cycle": 0.5},
    ],
    ids=lambda setting: next(iter(setting)),
)
@pytest.mark.parametrize("call", [lr.overlap_spectrum, lr.predict_steady_state])
def test_a_network_that_is_not_modelled_is_refused(call, setting):
    with pytest.raises(ValueError, match=f"does not model {next(iter(setting))}"):
        call(lr.Scenario(nodes=10, clock=lr.Airtime(), **setting))


@pytest.mark.parametrize(
    "setting", [{"rules": "published"}, {"allocate": "header"}, {"sic_window": 0}, {"header_tolerance": 6}], ids=str
)
def test_a_gateway_that_is_not_modelled_is_refused(setting):
    with pytest.raises(ValueError, match=f"does not model {next(iter(setting))}"):
        shares(lr.Scenario(nodes=10), **setting)


def test_a_mix_and_a_new_setting_are_refused():
    @dataclass(frozen=True, kw_only=True)
    class Newer(lr.Gateway):
        antennas: int = 1

    scenario = four_fragments([[0, 1, 2, 3]])
    with pytest.raises(ValueError, match="does not model antennas=2"):
        lr.predict_steady_state(scenario, Newer(antennas=2))
    with pytest.raises(ValueError, match="does not model a Mix"):
        lr.predict_steady_state(lr.Mix({"all": scenario}))
