"""Whole runs: against `Satellite` and `Cell`, against the passes, and against arithmetic."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import lrfhss_core as lr
from lrfhss_core import deployment
from lrfhss_core.deployment import (
    Battery,
    Fleet,
    GroundGateway,
    GroundStation,
    chances,
    geostationary,
    scatter,
    sending,
    walker,
)
from lrfhss_core.deployment.fleet import scenario_of

pytestmark = pytest.mark.slow  # they compile kernels of their own

START = "2026-03-20"
STRONG = lr.Link(gateway_gain_dbi=20)
ONE = walker(satellites=1, planes=1, altitude_km=550, inclination_deg=53)
SIX = walker(satellites=6, planes=3, altitude_km=550, inclination_deg=53)
GEO = geostationary(0)
AIRTIME_S = 836 * 0.002048  # 17 bytes at DR8: three headers of 114 bits, 474 coded bits, and 2 more for each of 10 hops
TEN_PERCENT = {"frequency_hz": 869.525e6, "ocws": 1}  # the sub-band with that duty cycle
SOFT = lr.Gateway(decoder="soft")
BURSTS = lr.Interference(rate_hz=0.7, duration_s=0.5, level_db=3, spread_db=10)


def at(latitude, longitude, devices=1):
    return pd.DataFrame({"latitude_deg": [latitude] * devices, "longitude_deg": longitude})


def fleet(places, **settings):
    usual = {"region": "EU868", "data_rate": "DR8", "message_bytes": 4, "interval_s": 3600, "link": STRONG}
    return Fleet(places, **usual | settings)


def deliver(fleets, receivers, gateway=SOFT, hours=24, **settings):
    return deployment.deliver(fleets, receivers, gateway, start=START, hours=hours, **settings)


def at_times(*times_s):
    return lambda rng, devices, *_: (np.arange(devices).repeat(len(times_s)), np.tile(times_s, devices))


def inside(times_s, passes):
    times = np.asarray(times_s)[:, None]
    return ((times > passes.rise_s.to_numpy()) & (times < passes.set_s.to_numpy())).any(axis=1)


@pytest.mark.parametrize(
    ("gateway", "in_view", "gain"),
    [
        (lr.Gateway(), 60_000, 20),
        (lr.Gateway(demodulators=60, early_decode=True, capture_db=3), 60_000, 20),
        (SOFT, 120_000, 4),
    ],
)
def test_a_fleet_spread_evenly_under_one_satellite_gives_what_satellite_gives(gateway, in_view, gain):
    link = lr.Link(gateway_gain_dbi=gain, fading="rice")
    clock, satellite = lr.Airtime(duration_s=240), lr.Satellite(altitude_km=780)
    scenario = lr.Scenario(
        nodes=in_view, payload_bytes=17, ocws=1, clock=clock, grid_per="network", satellite=satellite, link=link
    )
    expected = lr.simulate(scenario, gateway).outcome.value_counts(normalize=True)

    # In four minutes the footprint, 18.7° in radius, moves 14.4° north. The box holds all of it.
    footprint = 2 * np.pi * (1 - np.cos(np.arccos(6371 / 7151 * np.cos(np.radians(10))) - np.radians(10)))
    box = np.radians(46) * (np.sin(np.radians(35)) + np.sin(np.radians(20)))
    places = scatter(round(in_view * box / footprint), (-23, -20, 23, 35))
    spread = fleet(places, interval_s=900, send="blind", link=link, **TEN_PERCENT)
    polar = walker(satellites=1, planes=1, altitude_km=780, inclination_deg=90)
    heard = deliver(spread, polar, gateway, hours=240 / 3600).query("outcome not in ['out_of_view', 'waiting']")

    assert len(heard) == pytest.approx(in_view * 240 / 900, rel=0.03)
    assert 0.2 < expected["packet"] < 0.8
    found = heard.outcome.value_counts(normalize=True).rename({"delivered": "packet"})
    assert found[list(expected.index)].to_numpy() == pytest.approx(expected.to_numpy(), abs=0.035)  # three deviations


def test_a_fleet_spread_evenly_around_a_mast_gives_what_cell_gives():
    link, clock = lr.Link(shadowing_db=6, crystal_ppm=3), lr.Airtime(duration_s=900)
    scenario = lr.Scenario(
        nodes=15_000, payload_bytes=17, ocws=1, clock=clock, grid_per="network", cell=lr.Cell(radius_km=9), link=link
    )
    expected = lr.simulate(scenario, SOFT).outcome
    places = scatter(25_000, (-0.09, -0.09, 0.09, 0.09))
    places = places[np.hypot(110.574 * places.latitude_deg, 111.319 * places.longitude_deg) < 9].head(15_000)
    found = deliver(fleet(places, interval_s=900, link=link, **TEN_PERCENT), GroundGateway(0, 0), hours=0.25)
    assert 0.2 < found.delivered.mean() < 0.9
    assert found.delivered.mean() == pytest.approx((expected == "packet").mean(), abs=0.025)
    assert (found.outcome == "too_weak").mean() == pytest.approx((expected == "too_weak").mean(), abs=0.025)


@pytest.mark.parametrize("place", [(-25, 134), (0, 180), (90, 0)])
def test_blind_messages_are_heard_just_in_the_passes(place):
    polar = walker(satellites=2, planes=2, altitude_km=550, inclination_deg=97)
    messages = deliver(fleet(at(*place, 100), send="blind"), polar).query("frames == 1")
    in_view = inside(messages.sent_s, deployment.passes(polar, *place, start=START, hours=25))
    assert in_view.any()
    assert ((messages.outcome != "out_of_view") == in_view).all()
    assert messages.delivered[in_view].mean() > 0.99


def test_each_device_sends_in_its_own_passes_and_misses_none():
    places = pd.concat([scatter(30, (-180, -50, 180, 50)), scatter(30, (177, 20, -177, 26))], ignore_index=True)
    messages = deliver(fleet(places, region="AU915", data_rate="DR7", interval_s=600), SIX)
    for device, own in messages.groupby("device"):
        passes = deployment.passes(SIX, *places.loc[device], start=START, hours=72)
        assert inside(own.sent_s.dropna(), passes).all()
        is_first = passes.rise_s > passes.set_s.cummax().shift(fill_value=-1)  # of passes that overlap
        passes = passes[is_first].query("set_s - rise_s > 120 and set_s < 86400")
        for each in passes.itertuples():
            assert (own.sent_s[own.created_s < each.rise_s] < each.set_s).all()


def test_held_messages_spread_evenly_over_the_pass_and_a_new_one_goes_at_once():
    first = deployment.passes(ONE, 30, 30, start=START, hours=1).iloc[0]
    held = deliver(fleet(at(30, 30, 2000), arrivals=at_times(1.0)), ONE, hours=1)
    assert stats.kstest(held.sent_s, stats.uniform(first.rise_s, first.set_s - first.rise_s).cdf).pvalue > 0.001
    fresh = deliver(fleet(at(30, 30), arrivals=at_times(first.rise_s + 30)), ONE, hours=1)
    delay_s = deployment.look(ONE, 30, 30, start=START, times_s=first.rise_s + 30).range_km[0] / 299_792.458
    assert fresh.latency_s[0] == pytest.approx(AIRTIME_S + delay_s, abs=0.003)


def test_the_end_of_a_run_changes_nothing_for_the_messages_that_wait():
    # Eight frames, 171 s apart, need several passes, and the first is under way when the shortest run ends.
    herd = fleet(at(30, 30, 50), interval_s=86_400, arrivals=at_times(*range(1, 9)))
    first = deployment.passes(ONE, 30, 30, start=START, hours=1).iloc[0]
    short, long = (deliver(herd, ONE, hours=hours) for hours in ((first.rise_s + 60) / 3600, 60))
    assert short.sent_s.max() > 8 * 3600
    assert short.delivered.mean() > 0.99
    pd.testing.assert_frame_equal(short, long)


def test_a_device_without_a_pass_is_told_from_a_late_one():
    messages = deliver(fleet(pd.concat([at(-90, 0), at(-30, 30)]), arrivals=at_times(1.0)), ONE, hours=0.01)
    assert messages.outcome.tolist() == ["no_pass", "delivered"]
    assert messages.sent_s[1] > deployment.passes(ONE, -30, 30, start=START, hours=24).rise_s[0] > 3600


def test_a_device_keeps_silent_until_its_second_receive_window_is_over():
    pair = fleet(at(0, 0), region="US915", data_rate="DR5", arrivals=at_times(1.0, 1.0))
    sent_s = deliver(pair, GroundGateway(0, 0.01), hours=0.01).sent_s
    assert sent_s[1] - sent_s[0] == pytest.approx(AIRTIME_S + 2 + 0.1984, abs=0.003)


@pytest.mark.parametrize(
    "link", [lr.Link(), lr.Link(gateway_gain_dbi=4, fading="rice"), lr.Link(gateway_gain_dbi=6, shadowing_db=4)]
)
def test_satellites_that_hear_badly_cost_no_messages(link):
    herd = fleet(scatter(200, "Australia"), region="AU915", data_rate="DR7", link=link)
    higher = walker(satellites=4, planes=4, altitude_km=1500, inclination_deg=87)
    few, many = (deliver(herd, each, lr.Gateway(), hours=12) for each in (SIX, [*SIX, *higher]))
    assert (many.outcome == "too_weak").mean() < 0.01
    assert many.latency_s.mean() <= few.latency_s.mean()


def test_a_device_sends_just_where_its_link_closes():
    link = lr.Link(loss_db=5)
    reach_km = link.budget(lr.Satellite(altitude_km=550), "DR8", 17).iloc[:, 0]["range"]
    messages = deliver(fleet(at(30, 30, 300), link=link, arrivals=at_times(1.0)), ONE, hours=1)
    range_km = deployment.look(ONE, 30, 30, start=START, times_s=messages.sent_s).range_km
    assert 0.9 * reach_km < range_km.max() < reach_km < 1500


def test_a_device_is_not_so_choosy_that_its_messages_pile_up():
    # The moments that are sure carry one frame a pass at a duty cycle of 1%, and most passes have none.
    herd = fleet(scatter(100, "Spain"), link=lr.Link(fading="rice", loss_db=7), interval_s=5000)
    with pytest.warns(UserWarning, match="more messages than their passes"):
        assert (deliver(herd, SIX).outcome == "waiting").mean() < 0.15


def test_a_mast_that_hears_badly_costs_no_messages():
    herd = fleet(scatter(200, (29.85, 29.85, 30.15, 30.15)), link=replace(STRONG, fading="rayleigh"), interval_s=7200)
    messages = deliver(herd, [*SIX, GroundGateway(30, 30, gain_dbi=0)], hours=12)
    assert 0.03 < (messages.receiver == "ground").mean() < 0.5
    assert (messages.outcome == "too_weak").mean() < 0.01


def test_a_device_that_is_never_sure_takes_its_best_chance():
    weak = fleet(at(0, 0.06, 300), link=lr.Link(fading="rayleigh"), arrivals=at_times(1.0))
    messages = deliver(weak, [GEO, GroundGateway(0, 0)], hours=1)
    assert 0.05 < (messages.outcome == "too_weak").mean() < 0.8
    assert messages.sent_s.max() < 1.01


@pytest.mark.parametrize("data_rate", ["DR8", "DR9"])
@pytest.mark.parametrize("link", [lr.Link(fading="rayleigh"), lr.Link(interference=BURSTS)])
def test_the_chance_that_a_device_foresees_is_the_gateways(data_rate, link):
    scenario = lr.Scenario(nodes=1, data_rate=data_rate, payload_bytes=17, clock=lr.Airtime(), link=link)
    snr_db = np.arange(0.0, 34, 2)
    lone = pd.DataFrame({"start_s": 10.0 * np.arange(2000 * len(snr_db)), "snr_db": snr_db.repeat(2000)})
    heard = (lr.simulate(scenario, SOFT, traffic=lone).outcome == "packet").groupby(lone.snr_db).mean().to_numpy()
    foreseen = chances.chance_at_mast(fleet(at(0, 0), data_rate=data_rate, link=link), snr_db)
    assert heard[foreseen >= chances.SURE].min() > 0.98
    assert heard[foreseen < chances.SURE][:-2].max(initial=0) < 0.99  # it errs on the safe side by under 4 dB


def test_a_message_reaches_the_ground_with_the_first_satellite_to_meet_a_station():
    stations = [GroundStation(48, 11, name="north"), GroundStation(-33, -71, name="south", min_elevation_deg=20)]
    herd = fleet(scatter(30, (20, 10, 60, 50)), interval_s=7200)
    twelve = walker(satellites=12, planes=6, altitude_km=1200, inclination_deg=60)
    messages = deliver(herd, twelve, stations=stations)
    assert messages.uplink_latency_s.to_numpy() == pytest.approx(deliver(herd, twelve).latency_s.to_numpy())

    # The same frames, sent blind to one satellite after another, tell which satellites had each message.
    law = lambda *_: (messages.device, messages.sent_s - 0.001)  # noqa: E731
    again, ways = replace(herd, send="blind", arrivals=law), {}
    order = messages.sort_values(["device", "sent_s"]).index
    for satellite, station in product(twelve, stations):
        heard_s = deliver(again, satellite, hours=30).eval("created_s + latency_s").to_numpy()[:, None]
        place, least = (station.latitude_deg, station.longitude_deg), station.min_elevation_deg
        passes = deployment.passes(satellite, *place, start=START, hours=72, min_elevation_deg=least)
        met_s = np.where(heard_s <= passes.set_s.to_numpy(), np.maximum(heard_s, passes.rise_s.to_numpy()), np.inf)
        ways[satellite.name, station.name] = pd.Series(met_s.min(axis=1), order).sort_index()
    ways = pd.DataFrame(ways)
    assert messages.eval("created_s + latency_s").to_numpy() == pytest.approx(ways.min(axis=1), abs=0.01)
    assert list(zip(messages.receiver, messages.station, strict=True)) == ways.idxmin(axis=1).tolist()
    assert 0.1 < (messages.latency_s > messages.uplink_latency_s + 60).mean() < 0.9


def test_a_satellite_that_meets_no_station_strands_its_messages_and_is_shunned():
    herd, svalbard = fleet(at(30, 30, 20), interval_s=20_000), GroundStation(78.2, 15.4)
    stranded = deliver(herd, SIX, stations=svalbard)
    assert set(stranded.outcome) == {"stranded"}
    assert stranded[["latency_s", "receiver", "station"]].isna().all(axis=None)
    assert stranded.uplink_latency_s.notna().all()
    polar = walker(satellites=2, planes=2, altitude_km=550, inclination_deg=97)
    assert deliver(herd, [*SIX, *polar], stations=svalbard).delivered.all()
    near_mast = deliver(herd, [*SIX, GroundGateway(30, 30.01)], stations=svalbard)
    assert near_mast.latency_s.to_numpy() == pytest.approx(near_mast.uplink_latency_s.to_numpy())
    assert near_mast.station.isna().all()


def test_a_table_of_places_serves_as_stations():
    herd = fleet(at(30, 30, 20), interval_s=20_000)
    table = pd.DataFrame({"Name": [7, None], "lat": [48, -33], "lon": [11, -71], "min_elevation_deg": [None, 20]})
    table["Name"] = table["Name"].astype("Int64")
    listed = [GroundStation(48, 11, name="7"), GroundStation(-33, -71, min_elevation_deg=20)]
    messages = deliver(herd, SIX, stations=table)
    assert set(messages.station) == {"7", "station"}
    pd.testing.assert_frame_equal(messages, deliver(herd, SIX, stations=listed))
    with pytest.raises(ValueError, match="stations is empty"):
        deliver(herd, SIX, stations=table.head(0))


def test_an_aimed_beam_serves_its_aim_at_any_carrier():
    # Munich is 38,082 km away, which costs 190.1 dB at 2 GHz and 6 dB more at 4 GHz: an SNR of 1 dB, or of -5 dB.
    link = lr.Link(gateway_gain_dbi={0: 36, 1: 33, 3: 6})
    places = pd.concat([at(48.1, 11.6), at(0, 10)])

    def outcomes(frequency_hz, **aim):
        service = fleet(places, region=None, frequency_hz=frequency_hz, link=link, arrivals=at_times(1.0))
        return deliver(service, geostationary(10, **aim), hours=1, stations=GroundStation(41, 14)).outcome.tolist()

    assert outcomes(2e9, aim=(48.1, 11.6)) == ["delivered", "too_weak"]
    assert outcomes(2e9) == ["too_weak", "delivered"]
    assert outcomes(4e9, aim=(48.1, 11.6)) == ["too_weak", "too_weak"]


def test_a_full_pass_keeps_the_duty_cycle_and_the_order():
    with pytest.warns(UserWarning, match="20 of the 20 devices have more messages than their passes"):
        messages = deliver(fleet(at(30, 30, 20), interval_s=900), ONE)
    passes = deployment.passes(ONE, 30, 30, start=START, hours=24).query("rise_s > 10000")
    room = ((passes.set_s - passes.rise_s) // (100 * AIRTIME_S) + 1).sum()
    assert messages.query("10000 < sent_s < 86400").groupby("device").frames.sum().median() == room
    gaps = messages.sort_values("sent_s").groupby("device").sent_s.diff()
    assert gaps.min() >= 100 * AIRTIME_S - 1e-6
    assert messages.query("created_s > 10000").groupby("device").sent_s.diff().min() > 0
    waiting = messages.query("outcome == 'waiting'")
    assert len(waiting) > len(messages) / 2
    assert not waiting[["frames", "delivered", "energy_j"]].any(axis=None)
    assert waiting[["sent_s", "latency_s", "receiver"]].isna().all(axis=None)


@pytest.mark.parametrize(
    ("settings", "share"),
    [
        ({"frequency_hz": 864.9e6}, 0.001),
        ({"frequency_hz": 865e6}, 0.01),
        ({"frequency_hz": 868.5e6, "ocws": 16}, 0.01),
        ({"frequency_hz": 868.9e6}, 0.001),
        (TEN_PERCENT, 0.1),
        ({"frequency_hz": 869.525e6, "duty_cycle": 0.01}, 0.01),
        ({"frequency_hz": 869.85e6}, 0.01),
    ],
)
def test_the_duty_cycle_is_that_of_the_carriers_sub_band(settings, share):
    """The shares are those of Semtech's SWL2001, in region_eu_868_defs.h."""
    pair = fleet(at(0, 0), arrivals=at_times(1.0, 1.0), **settings)
    sent_s = deliver(pair, GroundGateway(0, 0.01), hours=1).sent_s
    assert sent_s[1] - sent_s[0] == pytest.approx(AIRTIME_S / share, abs=0.003)


def test_too_many_messages_for_the_duty_cycle_warn_and_queue():
    with pytest.warns(UserWarning, match="1 of the 1 devices have more messages than") as caught:
        messages = deliver(fleet(at(0, 0), interval_s=60, arrivals=lr.Periodic()), GroundGateway(0, 0.01), hours=1)
    assert messages.sent_s.diff().dropna().to_numpy() == pytest.approx(100 * AIRTIME_S)
    sent = messages.delivered.sum()
    assert sent in (21, 22)
    assert f"{60 - sent} messages waiting, of which the oldest was created after 0.3" in str(caught[0].message)


def test_a_geostationary_satellite_adds_its_delay_and_never_sets():
    messages = deliver(fleet(at(0, 0), link=lr.Link(gateway_gain_dbi=40), arrivals=lr.Periodic()), GEO)
    assert messages.latency_s.to_numpy() == pytest.approx(AIRTIME_S + 35_786 / 299_792.458, abs=0.003)
    assert (deliver(fleet(at(0, 0), link=lr.Link(), arrivals=lr.Periodic()), GEO).outcome == "too_weak").all()


def test_each_gateway_has_its_own_demodulators_and_a_message_needs_one():
    # Two devices send at the same moment to gateways with one demodulator each.
    pair = fleet(pd.concat([at(0, 0), at(0, 1)]), arrivals=at_times(5.0))
    single = lr.Gateway(demodulators=1)
    apart = deliver(pair, [GroundGateway(0, 0.01, name="west"), GroundGateway(0, 1.01, name="east")], single)
    assert apart.receiver.tolist() == ["west", "east"]
    together = replace(pair, places=at(0, 0, 2))
    assert sorted(deliver(together, GroundGateway(0, 0.01), single).outcome) == ["delivered", "discarded"]
    assert deliver(pair, GroundGateway(0, 0.01), single).outcome.tolist() == ["delivered", "out_of_view"]


def test_no_device_is_favoured_in_a_tie():
    pair = fleet(at(0, 0, 2), arrivals=at_times(*range(0, 80_000, 200)))
    messages = deliver(pair, GroundGateway(0, 0.01), lr.Gateway(demodulators=1))
    assert messages.groupby("device").delivered.mean().to_numpy() == pytest.approx(0.5, abs=0.08)


def test_a_mast_takes_what_it_can_hear_and_the_rest_waits_for_a_satellite():
    places = pd.concat([at(30, 30.01), at(30, 30.25), at(30, 32)])  # 1 km, 24 km and 193 km from the mast
    mast = GroundGateway(30, 30, gain_dbi=0)
    messages = deliver(fleet(places, arrivals=at_times(1.0)), [mast, *ONE], hours=1)
    assert messages.receiver.tolist() == ["ground", "1-1", "1-1"]
    assert messages.latency_s[0] == pytest.approx(AIRTIME_S, abs=0.003)
    alone = deliver(fleet(places, arrivals=at_times(1.0)), mast, hours=1)
    assert alone.outcome.tolist() == ["delivered", "too_weak", "out_of_view"]


def test_a_message_needs_one_copy_and_pays_for_all():
    # Shadowing is drawn for each frame to a satellite, so copies fail independently.
    link = lr.Link(gateway_gain_dbi=22, shadowing_db=10)
    once, twice = (
        deliver(fleet(at(0, 0, 200), link=link, copies=copies, arrivals=lr.Periodic()), GEO) for copies in (1, 2)
    )
    twice = twice.query("frames == 2")
    assert 0.2 < once.delivered.mean() < 0.7
    assert twice.delivered.mean() == pytest.approx(1 - (1 - once.delivered.mean()) ** 2, abs=0.03)
    assert set(twice.query("created_s > 200").latency_s.dropna().round()) == {2, 173}  # the second waits its turn
    assert twice.energy_j.to_numpy() == pytest.approx(2 * 0.152, rel=0.01)


def test_energy_is_the_measured_one_and_needs_a_current_at_other_powers():
    def energy(**settings):
        return deliver(fleet(at(0, 0), arrivals=at_times(1.0), **settings), GroundGateway(0, 0.01)).energy_j[0]

    assert energy() == pytest.approx(0.152, rel=0.01)  # as Sanchez-Vital et al. measured
    assert energy(data_rate="DR9") == pytest.approx(0.088, rel=0.02)
    loud = lr.Link(tx_power_dbm=22)
    assert energy(link=loud, battery=Battery(tx_ma=118, rx_ma=0)) == pytest.approx(3.3 * 0.118 * AIRTIME_S)
    with pytest.warns(UserWarning, match="22 dBm. Give the radio's current"):
        assert np.isnan(energy(link=loud))


def test_fleets_share_the_air():
    trackers = fleet(at(0, 0, 300), interval_s=900, ocws=1)
    meters = replace(trackers, places=at(0, 0, 20_000), data_rate="DR9")
    mast = GroundGateway(0, 0.01)
    alone = deliver(trackers, mast, lr.Gateway(), hours=0.25)
    both = deliver({"trackers": trackers, "meters": meters}, mast, lr.Gateway(), hours=0.25)
    shared = both.query("device_class == 'trackers'")
    assert shared.sent_s.equals(alone.sent_s)
    assert shared.delivered.mean() < alone.delivered.mean() - 0.1
    assert both.query("device_class == 'meters'").device.between(300, 20_299).all()


def test_a_users_law_sees_the_whole_fleet(monkeypatch):
    monkeypatch.setattr(sending, "BLOCK_DEVICES", 4)
    law = lambda rng, devices, *_: ([devices - 1, 0, 5, 0], [7.0, 900.0, 8.0, 6.0])  # noqa: E731
    messages = deliver(fleet(at(0, 0, 14), arrivals=law), GroundGateway(0, 0.01), hours=1)
    assert messages[["device", "created_s"]].values.tolist() == [[0, 6], [0, 900], [5, 8], [13, 7]]


def test_a_run_without_messages():
    assert deliver(fleet(at(0, 0), interval_s=1e12), ONE, hours=1).empty


def test_the_rows_do_not_depend_on_the_workers(monkeypatch):
    from distributed import Client

    monkeypatch.setattr(sending, "BLOCK_DEVICES", 500)
    link = lr.Link(gateway_gain_dbi=4, fading="rice", shadowing_db=3, crystal_ppm=2)
    herd = fleet(scatter(1500, "Australia"), link=link, region="AU915", data_rate="DR7", copies=2, send="blind")
    herd = [herd, replace(herd, send="in_view")]
    receivers = [*SIX, GroundGateway(-25, 134, environment="open", mast_m=900)]
    alone = deliver(herd, receivers, hours=12, workers=1)
    assert 0.05 < alone.delivered.mean() < 0.95
    assert not alone.equals(deliver(herd, receivers, hours=12, workers=1, seed=1))
    with Client(n_workers=1, threads_per_worker=2, dashboard_address=None) as client, ThreadPoolExecutor(2) as pool:
        for workers in (3, pool, client.get_executor()):
            pd.testing.assert_frame_equal(deliver(herd, receivers, hours=12, workers=workers), alone, check_exact=True)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"places": at(95, 10)}, "latitude_deg in row 0 of places must be a number from -90 to 90, not 95; are"),
        ({"places": at(5, None)}, "longitude_deg in row 0"),
        ({"places": at(5, 5)[["latitude_deg"]]}, "needs one column 'longitude_deg'"),
        ({"places": at(5, 5).head(0)}, "no rows"),
        ({"message_bytes": 51}, "over the limit of EU868: at DR8 the application's payload is at most 50"),
        ({"region": "US915", "data_rate": "DR6", "message_bytes": 126}, "at most 125"),
        ({"data_rate": "DR7"}, "data_rate in EU868 must be one of 'DR8', 'DR9', 'DR10', 'DR11', not 'DR7'"),
        ({"ocws": 17}, "ocws in EU868 must be a whole number from 1 to 16"),
        ({"region": "AS923"}, "region must be one of"),
        ({"region": None}, "give the fleet a region .* or in licensed spectrum a frequency_hz"),
        ({"frequency_hz": 2e9}, "frequency_hz is 2000 MHz, in none of the region's sub-bands: 863 to 865,"),
        ({"frequency_hz": 868.65e6}, "in none of the region's sub-bands"),
        ({"frequency_hz": 869.3e6}, "in none of the region's sub-bands"),
        ({"region": "AU915", "data_rate": "DR7", "frequency_hz": 903e6}, "sub-bands: 915 to 928 MHz"),
        ({"frequency_hz": 869.525e6}, "ocws=7 is too many: .* duty cycle of 10% have room for 1 of 137 kHz"),
        ({"data_rate": "DR10", **TEN_PERCENT}, "room for 0 of 336 kHz"),  # that sub-band has 250 kHz
        ({"data_rate": "DR10", "ocws": 10}, "room for 9 of 336 kHz"),  # eight in 3 MHz, and one in 0.6 MHz
        ({"region": None, "frequency_hz": 2000}, "frequency_hz must be"),
        ({"duty_cycle": 0.1}, "duty_cycle at 868 MHz must be a number from 1e-06 to 0.01,"),
        ({"duty_cycle": 0.01, "frequency_hz": 864e6}, "duty_cycle at 864 MHz must be a number from 1e-06 to 0.001,"),
        ({"places": at(5, 5, 2).assign(device="ship")}, "'device' makes places a track"),
        ({"places": at(5, 5, 2).assign(id=[1, 2], MMSI=211_000_001)}, "'MMSI' makes places a track"),
        ({"places": at(5, 5, 2).assign(ship="Ada", time_s=["0:00", "1:00"])}, "'time_s' makes places a track"),
        ({"send": "later"}, "send must be one of"),
        ({"duty_cycle": 10}, "duty_cycle"),
        ({"arrivals": lr.Periodic}, "arrivals"),
    ],
)
def test_a_bad_fleet_is_named(settings, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        fleet(**{"places": at(0, 0)} | settings)


def test_limits_of_a_whole_run():
    australian = fleet(at(0, 0), region="AU915", data_rate=lr.DataRate("US1523", "1/3", 3))
    assert australian.data_rate == "DR7"
    with pytest.raises(ValueError, match="AU915 and EU868 do not share the air"):
        deliver([australian, fleet(at(0, 0))], ONE)
    with pytest.raises(ValueError, match="give the GroundGateway 'ground' a gain_dbi"):
        deliver(fleet(at(0, 0), link=lr.Link(gateway_gain_dbi={0: 9, 60: 3})), GroundGateway(0, 0))
    with pytest.raises(MemoryError, match="take fewer devices or hours"):
        deliver(fleet(at(0, 0, 100_000), interval_s=2), ONE, hours=8000)
    with pytest.raises(ValueError, match=r"868 MHz and 869\.5 MHz do not share the air"):
        deliver([fleet(at(0, 0)), fleet(at(0, 0), frequency_hz=869.5e6, ocws=1)], ONE)
    with pytest.raises(ValueError, match="frequency_hz, for the path loss to a GroundGateway"):
        deliver(fleet(at(0, 0), region=None, frequency_hz=2e10), GroundGateway(0, 0))
    with pytest.raises(TypeError, match="each of stations must be a GroundStation"):
        deliver(fleet(at(0, 0)), ONE, stations=[(78.2, 15.4)])
    with pytest.raises(ValueError, match="latitude_deg must be a number from -90 to 90, not 95"):
        GroundStation(95, 0)
    with pytest.raises(ValueError, match=r"aim=\(-25.0, 134.0\).* is beyond the horizon of a satellite at 10°"):
        geostationary(10, aim=(-25, 134))


def test_an_edit_of_the_hits_is_refused_and_not_ignored():
    with pytest.raises(ValueError, match=r"edit_hits .* a deployment"):
        deliver(fleet(at(0, 0)), ONE, lr.Gateway(edit_hits=lambda hops, rng: hops))


@pytest.mark.parametrize(("family", "grid_per"), [("hash", "network"), ("li-fan-2l", "frame")])
def test_a_fleet_takes_any_family_by_name(family, grid_per):
    assert scenario_of(fleet(at(50, 10), family=family)).grid_per == grid_per


def test_the_last_fix_of_each_device_is_no_track():
    assert len(fleet(at(5, 5, 2).assign(collar=["a", "b"], animal="cow", time_s=[0, 60])).places) == 2


def test_nothing_is_loaded_before_it_is_needed():
    program = (
        "import sys, lrfhss_core; assert not {'sgp4', 'lrfhss_core.deployment'} & set(sys.modules);"
        "import lrfhss_core.deployment; assert not {'matplotlib', 'skyfield'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program], check=True)


def test_a_gateway_that_recovers_follows_the_doppler_drift():
    crowd = fleet(scatter(4000, (-3, -3, 3, 3)), interval_s=100, send="blind", **TEN_PERCENT)
    overhead = walker(satellites=1, planes=1, altitude_km=780, inclination_deg=90)
    gateways = lr.Gateway(), lr.Gateway(allocate="header", recover=True)
    without, recovering = (deliver(crowd, overhead, gateway, hours=20 / 3600).outcome for gateway in gateways)
    assert (without == "headerless").sum() > 20
    assert (recovering == "delivered").equals(without.isin(["delivered", "headerless"]))


@pytest.mark.parametrize(("rate", "other"), [("DR8", "DR10"), ("DR10", "DR8")])
def test_a_fleet_keeps_its_own_channels_beside_one_on_another_band(rate, other):
    many = Fleet(at(50, 10, 20_000), region="EU868", data_rate=rate, message_bytes=10, interval_s=300, ocws=4)
    one = replace(many, places=at(50, 10), data_rate=other, ocws=1)

    def delivery(fleets):
        messages = deployment.deliver(fleets, GroundGateway(50.01, 10.01), SOFT, start=START, hours=0.03)
        return messages[messages.device_class == "many"].delivered.mean()

    assert delivery({"one": one, "many": many}) == pytest.approx(delivery({"many": many}), abs=0.02)
