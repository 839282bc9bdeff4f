"""What follows from `edit_hops` and `edit_hits`, and the edits that are refused."""

import tracemalloc
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest

import lrfhss_core as lr
from lrfhss_core import deployment

BURST = lr.Scenario(nodes=300, payload_bytes=20, ocws=1, clock=lr.Slots(starts=200))
AIR = lr.Scenario(nodes=2000, payload_bytes=10, ocws=1, clock=lr.Airtime(interval_s=20, duration_s=5))
LINKED = replace(AIR, nodes=400, satellite=lr.Satellite(), link=lr.Link(gateway_gain_dbi=12))
DEVICES = replace(AIR, arrivals=lr.Poisson())
LONE = lr.Scenario(nodes=1, payload_bytes=10, clock=lr.Airtime(), arrivals=lr.Periodic())  # sends four messages
SOFT = lr.Gateway(decoder="soft")


def unchanged(hops, rng):
    return hops


def setting(**columns):
    return lambda hops, rng: hops.assign(**columns)


def delayed(hops, ticks):
    return hops.assign(start=hops.start + ticks, end=hops.end + ticks)


def backwards(hops, rng):
    """The same frames under the same numbers, handed out in the other order."""
    return hops.assign(frame=hops.frame.max() - hops.frame)


def twice(hops, rng):
    """Each frame is sent first with too few headers, and 1,000 ticks later as it should be."""
    first = hops.assign(frame=2 * hops.frame, headers_needed=9)
    return pd.concat([first, delayed(hops, 1000).assign(frame=2 * hops.frame + 1)])


def stretched(hops, rng):
    first = hops.groupby("frame").start.transform("min")
    return hops.assign(start=first + 3 * (hops.start - first), end=first + 3 * (hops.end - first))


def test_frames_that_an_edit_makes_weak_have_that_outcome():
    scenario = replace(LONE, edit_hops=lambda hops, rng: hops.assign(snr_db=np.where(hops.frame % 2, -30, 30)))
    assert lr.simulate(scenario, SOFT).outcome.tolist() == ["packet", "too_weak"] * 2
    assert lr.sweep(scenario, SOFT, runs=1)[["sent", "packets", "too_weak"]].to_numpy().tolist() == [[4, 2, 2]]
    assert lr.sweep(replace(scenario, nodes=0), SOFT, runs=1).sent.tolist() == [0]


def test_the_hops_of_devices_tell_whose_they_are():
    frames = lr.simulate(DEVICES)
    owners = lr.hop_table(DEVICES, frames).groupby("frame")[["device", "message"]].first()
    assert owners.to_numpy().tolist() == frames[["device", "message"]].to_numpy().tolist()


def test_a_renumbered_frame_keeps_its_message_and_its_draws():
    renumbered = replace(DEVICES, edit_hops=backwards)
    plain = lr.simulate(DEVICES)
    assert 0.3 < (plain.outcome == "packet").mean() < 0.9
    frames = lr.simulate(renumbered).set_index("drawn_frame").sort_index()
    assert frames[plain.columns].reset_index(drop=True).equals(plain)
    assert lr.message_table(renumbered).equals(lr.message_table(DEVICES))


def test_a_renumbered_frame_of_a_replay_keeps_its_own_columns(traffic):
    frames = lr.simulate(replace(BURST, edit_hops=backwards), traffic=traffic([0, 500], note=["early", "late"]))
    assert frames[["start", "note"]].to_numpy().tolist() == [[500, "late"], [0, "early"]]


def test_a_repeated_frame_delivers_its_message():
    repeated = replace(LONE, edit_hops=twice)
    messages = lr.message_table(repeated)
    assert messages.frames.tolist() == [2] * 4
    assert (messages.latency_s - lr.message_table(LONE).latency_s).tolist() == pytest.approx([2.048] * 4)
    counts = lr.sweep(repeated, lr.Gateway(), runs=1)[["sent", "packets", "messages", "delivered"]]
    assert counts.to_numpy().tolist() == [[8, 4, 4, 4]]


def test_a_removed_frame_loses_its_message_and_an_added_one_delivers_none():
    def swap(hops, rng):
        stranger = hops.loc[hops.frame == 0, :"obw"].assign(frame=9)
        return pd.concat([hops[hops.frame != 0], stranger])

    scenario = replace(LONE, edit_hops=swap)
    frames = lr.simulate(scenario)
    assert frames.outcome.tolist() == ["packet"] * 4
    assert frames.loc[9, ["sequence", "device", "message", "created_s", "drawn_frame"]].isna().all()
    assert lr.message_table(scenario)[["frames", "delivered"]].to_numpy().tolist() == [[1, False]] + [[1, True]] * 3
    assert lr.sweep(scenario, lr.Gateway(), runs=1).delivered.tolist() == [3]


def test_a_table_that_is_built_afresh_keeps_the_frames_if_it_keeps_their_numbers():
    def afresh(hops, rng):
        return hops.loc[:, :"obw"]

    assert lr.simulate(replace(BURST, edit_hops=afresh)).drop(columns="end").equals(lr.simulate(BURST))
    renumbered = replace(BURST, edit_hops=lambda hops, rng: afresh(hops, rng).assign(frame=hops.frame + 1))
    assert lr.simulate(renumbered).sequence.isna().all()


@pytest.mark.parametrize(
    ("scenario", "edit", "gateway", "message"),
    [
        (replace(LONE, copies=2), stretched, {}, "sooner than copies=2 allows"),
        (replace(LONE, copies=2, duty_cycle=0.01), stretched, {}, "sooner than duty_cycle=0.01 allows"),
        (replace(LONE, duty_cycle=0.01), twice, {}, "sooner than duty_cycle=0.01 allows"),
        (LONE, lambda hops, rng: delayed(hops, -1000), {}, "ends before its message is created"),
        (LONE, lambda hops, rng: hops.drop(columns="message"), {}, "drops the column message"),
        (LONE, setting(message=4), {}, "message in .* must be the number of a message that was sent"),
        (LONE, setting(frame=0, sequence=0, end=lambda hops: hops.start + 1), {}, "hops that differ in message"),
        (BURST, setting(hit=0), {}, "sets hit, which has no effect"),
        (BURST, setting(offset_hz=0), {}, "sets offset_hz, which has no effect"),
        (LINKED, setting(information=1), {"decoder": "soft"}, "sets information, which has no effect"),
        (LINKED, setting(need=1), {"decoder": "soft"}, "need, which has no effect"),
        (BURST, setting(need=1), {"decoder": "erase_fragments"}, "need, which has no effect"),
    ],
)
def test_an_edit_of_the_hops_that_would_mislead_is_refused(scenario, edit, gateway, message):
    for call in (lr.simulate, lr.sweep):
        with pytest.raises(ValueError, match=message):
            call(replace(scenario, edit_hops=edit), lr.Gateway(**gateway))


def test_an_edit_that_keeps_to_the_duty_cycle_is_taken():
    def paused(hops, rng):
        return delayed(hops, 5 * hops.groupby("frame").cumcount())

    assert lr.message_table(replace(LONE, copies=2, duty_cycle=0.01, edit_hops=paused)).delivered.all()


def test_any_callable_is_an_edit():
    @dataclass
    class Sets:
        column: str
        value: int

        def __call__(self, hops, rng):
            return hops.assign(**{self.column: self.value})

    mix = lr.Mix({name: replace(BURST, edit_hops=Sets("headers_needed", n)) for name, n in [("a", 1), ("b", 9)]})
    assert lr.sweep(mix, lr.Gateway(edit_hits=Sets("hit", 0)), runs=1).packets.tolist() == [300, 0]


@pytest.mark.parametrize(
    ("scenario", "gateway"),
    [
        (BURST, {"header_tolerance": 4}),
        (BURST, {"allocate": "header", "policy": "preempt"}),
        (BURST, {"allocate": "header", "recover": True}),
        (DEVICES, {"decoder": "erase_fragments"}),
        (LINKED, {}),
        (LINKED, {"decoder": "soft"}),
        (replace(LINKED, nodes=0), {"decoder": "soft"}),
    ],
)
def test_unchanged_hits_change_no_result(scenario, gateway):
    def shuffled(hops, rng):
        return hops.astype({"kind": str, "obw": float}).sample(frac=1, random_state=rng)

    plain = lr.Gateway(demodulators=60, early_decode=True, early_drop=True, **gateway)
    assert lr.simulate(scenario, replace(plain, edit_hits=shuffled)).equals(lr.simulate(scenario, plain))


@pytest.mark.parametrize("scenario", [replace(BURST, edit_hops=setting(headers_needed=2)), LINKED, DEVICES])
def test_edit_hits_gets_the_table_of_hop_table(scenario):
    seen = []
    frames = lr.simulate(scenario, lr.Gateway(edit_hits=lambda hops, rng: seen.append(hops) or hops))
    pd.testing.assert_frame_equal(seen[0], lr.hop_table(scenario, frames), atol=1e-3)


def test_the_decoders_go_on_from_the_edited_hits():
    def deaf_to_headers(hops, rng):
        return hops.assign(hit=hops.kind == "header")

    hops = lr.hop_table(BURST, lr.simulate(BURST)).sample(frac=1, random_state=0)
    assert set(lr.receive(BURST, hops, lr.Gateway(edit_hits=deaf_to_headers)).outcome) == {"headerless"}
    assert set(lr.receive(BURST, hops, lr.Gateway(edit_hits=unchanged), hit=[1] * len(hops)).outcome) == {"collided"}
    for sync, outcome in [(1, "packet"), (0, "headerless")]:
        gateway = replace(SOFT, edit_hits=setting(information=1, sync_information=sync))
        assert set(lr.simulate(LINKED, gateway).outcome) == {outcome}


def test_edit_hits_draws_from_a_stream_of_its_own():
    drawn = []

    def noting(hops, rng):
        drawn.append(rng.random())
        return hops

    lr.sweep(replace(BURST, edit_hops=noting), [lr.Gateway(edit_hits=noting)] * 2, runs=2, workers=1)
    hops_0, hits_0, hits_0_again, hops_1, hits_1, hits_1_again = drawn
    assert (hits_0, hits_1) == (hits_0_again, hits_1_again)  # so a row does not depend on the other gateways
    assert len({hops_0, hits_0, hops_1, hits_1}) == 4


@pytest.mark.parametrize(
    ("edit", "decoder", "message"),
    [
        (lambda hops, rng: hops[1:], "count", "each of the .* hops once"),
        (lambda hops, rng: hops.sort_values("obw", ignore_index=True), "count", "changes frame"),
        (setting(need=1), "count", "changes need, which has no effect"),
        (setting(information=1), "count", "changes information, which has no effect"),
        (setting(hit=0), "soft", "changes hit, which has no effect"),
        (setting(hit=0.5), "count", "hit in the result of edit_hits.* whole number from 0 to 114"),
        (setting(information=1.1), "soft", "information in the result of edit_hits.* from 0 to 1"),
        (setting(sync_information=np.nan), "soft", "sync_information in the result of edit_hits"),
    ],
)
def test_a_faulty_edit_of_the_hits_is_refused(edit, decoder, message):
    with pytest.raises(ValueError, match=message):
        lr.simulate(LINKED, lr.Gateway(decoder=decoder, edit_hits=edit))


def test_a_deployment_refuses_edit_hits():
    places = deployment.scatter(3, (4, 45, 5, 46))
    fleet = deployment.Fleet(places, message_bytes=10, data_rate="DR8", interval_s=900, region="EU868")
    mast = deployment.GroundGateway(latitude_deg=45, longitude_deg=4)
    with pytest.raises(ValueError, match=r"edit_hits .* a deployment"):
        deployment.deliver(fleet, mast, lr.Gateway(edit_hits=unchanged), start="2026-01-01", hours=1)


def bursts(rng, count, obws):
    start = rng.integers(400, size=count)
    end = start + rng.integers(1, 9, count)
    obw = rng.integers(281 - obws)
    return pd.DataFrame({"kind": "foreign", "start": start, "end": end, "ocw": start % 2, "obw": obw, "obws": obws})


@pytest.mark.parametrize("seed", range(3))
def test_a_wide_hop_is_a_narrow_one_on_each_of_its_obws(seed):
    rng = np.random.default_rng(seed)
    scenario = replace(BURST, ocws=2)
    hops = lr.hop_table(scenario, lr.simulate(scenario, seed=seed))
    wide = bursts(rng, 150, obws=rng.choice([1, 2, 7, 100, 280], 150))
    narrow = wide.loc[wide.index.repeat(wide.obws)]
    narrow = narrow.assign(obw=narrow.obw + narrow.groupby(level=0).cumcount(), obws=1)
    gateway = lr.Gateway(early_decode=True, early_drop=True, header_tolerance=4, rules="published")
    with_wide, with_narrow = (lr.receive(scenario, pd.concat([hops, each]), gateway) for each in (wide, narrow))
    assert with_wide.equals(with_narrow)
    assert with_wide.clean_fragments.sum() < 0.8 * lr.receive(scenario, hops, gateway).clean_fragments.sum()


def test_a_narrow_foreign_hop_shows_its_hits(traffic):
    """A narrow hop from tick 500 to 510 shares 4 ticks with a wide one that starts at 506."""
    others = pd.DataFrame({"kind": "foreign", "start": [500, 506], "end": 510, "ocw": 0, "obw": [7, 0], "obws": [1, 9]})
    scenario = replace(BURST, edit_hops=lambda hops, rng: pd.concat([hops, others]))
    assert lr.hop_table(scenario, traffic([0])).hit.tolist()[-2:] == [4, 0]


def test_the_memory_for_wide_hops_does_not_grow_with_their_width():
    scenario = replace(BURST, ocws=2)
    hops = lr.hop_table(scenario, lr.simulate(scenario))
    peaks = []
    for obws in (1, 256):
        table = pd.concat([hops, bursts(np.random.default_rng(0), 30_000, np.full(30_000, obws))])
        tracemalloc.start()
        lr.receive(scenario, table)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 2 * peaks[0]
