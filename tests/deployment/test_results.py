"""Summaries on tables worked out on paper, their intervals against repeated runs, the search, and the pictures."""

import io
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import lrfhss_core as lr
from lrfhss_core import deployment
from lrfhss_core.deployment import Battery, Fleet, confidence, scatter, walker

START = "2026-03-20"
PLACES = pd.DataFrame({"latitude_deg": [1, 2, 3], "longitude_deg": [179, -179, 180], "tag": list("abc")}, [7, 8, 9])
# A frame of 836 bits at 100 mA and 1 V takes 0.1712128 J, and the battery holds 3600 J.
BATTERY = Battery(capacity_mah=1000, voltage_v=1, tx_ma=100, rx_ma=0, sleep_ua=10)
FRAME_J = 0.1712128
THREE = Fleet(PLACES, region="EU868", data_rate="DR8", message_bytes=4, interval_s=900, battery=BATTERY)
MESSAGES = pd.DataFrame(
    [
        (0, 100, 1, 10, "delivered"),
        (0, 1000, 1, 30, "delivered"),
        (0, 2000, 1, np.nan, "too_weak"),
        (0, 3000, 0, np.nan, "waiting"),
        (1, 500, 1, 20, "delivered"),
        (1, 600, 1, np.nan, "collided"),
        (1, 4000, 1, 999, "delivered"),  # after the hour that counts
    ],
    columns=["device", "created_s", "frames", "latency_s", "outcome"],
).assign(
    device_class="all",
    delivered=lambda rows: rows.outcome == "delivered",
    energy_j=lambda rows: rows.frames * FRAME_J,
    sent_s=lambda rows: rows.created_s.where(rows.frames > 0),
)


def years(messages_an_hour):
    return 3600 / (messages_an_hour * FRAME_J / 3600 + 10e-6) / (365.25 * 86400)


def test_a_summary_on_paper():
    row = deployment.summarize(MESSAGES, THREE, hours=1).loc["all"]
    expected = {"devices": 3, "messages": 6, "delivery": 1 / 2, "delivery_of_sent": 3 / 5, "latency_p50_s": 20}
    expected |= {"too_weak": 1 / 6, "collided": 1 / 6, "waiting": 1 / 6, "discarded": 0}
    expected |= {"energy_j": FRAME_J, "battery_years": years(2)}
    assert row[list(expected)].to_dict() == pytest.approx(expected)
    # Two devices that agree: Student's t is 2.5706 for six messages, and 12.7062 for two devices.
    trials = 6 * (2.5706 / 12.7062) ** 2
    assert row.delivery_low == pytest.approx(stats.beta.ppf(0.025, trials / 2, trials / 2 + 1), rel=0.01)
    assert row.latency_p99_s_high == np.inf
    assert row.battery_years_low < row.battery_years < row.battery_years_high


def test_a_table_without_messages_is_summed_up_after_it_was_saved():
    empty = pd.read_csv(io.StringIO(MESSAGES[:0].to_csv(index=False)))
    assert deployment.summarize(empty, THREE, hours=0.01).messages.tolist() == [0]
    assert deployment.by_device(empty, THREE, hours=0.01).messages.tolist() == [0, 0, 0]


def test_a_table_that_release_1_1_stored_gives_the_summary_that_it_gave(root):
    stored, fleet = (
        pd.read_csv(root / "tests/stored/messages_1.1.0.csv"),
        replace(THREE, interval_s=7200, battery=Battery()),
    )
    then = {"delivery": 2 / 15, "waiting": 7 / 15, "latency_p90_s": 14036.99, "battery_years": 39.96233}
    assert deployment.summarize(stored, fleet, hours=10).iloc[0][list(then)].to_dict() == pytest.approx(then)
    assert deployment.by_device(stored, fleet, hours=10).waiting.tolist() == [0, 0, 7]


def test_devices_on_paper():
    table = deployment.by_device(MESSAGES, THREE, hours=1)
    assert table[["tag", "messages", "delivered", "lost", "waiting", "too_weak", "collided"]].values.tolist() == [
        ["a", 4, 2, 1, 1, 1, 0],
        ["b", 2, 1, 1, 0, 0, 1],
        ["c", 0, 0, 0, 0, 0, 0],
    ]
    assert table.latency_p50_s.tolist() == pytest.approx([20, 20, np.nan], nan_ok=True)
    assert table.energy_j.tolist() == pytest.approx([3 * FRAME_J, 2 * FRAME_J, 0])
    assert table.battery_years.tolist() == pytest.approx([years(4), years(2), years(0)])
    assert table.delivery_low[1] == pytest.approx(1 - 0.975**0.5)


def test_a_devices_messages_are_not_taken_as_independent():
    # Half of 100 devices deliver all of their 50 messages, and half none: that is 100 trials, not 5000.
    assert confidence.of_share(np.repeat([0, 50], 50), np.full(100, 50)) == pytest.approx(
        (0.5, 0.398, 0.602), abs=0.002
    )


@pytest.mark.parametrize("devices", [1, 2, 3, 5])
def test_the_interval_of_the_median_latency_covers_with_few_devices(devices):
    # Each device has a typical latency of its own, and by symmetry the median over all devices is 100 s.
    rng = np.random.default_rng(0)
    latencies = 100 + rng.normal(0, 5, (600, devices, 1)) + rng.normal(0, 10, (600, devices, 40))
    senders = np.arange(devices).repeat(40)
    _, lows, highs = np.transpose([confidence.of_quantile(run.ravel(), senders, 0.5) for run in latencies])
    assert ((lows <= 100) & (highs >= 100)).mean() > 0.92
    if devices == 5:
        assert np.median(highs - lows) < 20  # Student's interval for the mean is 13 s wide


@pytest.mark.parametrize("stray_losses", [0, 0.001])
def test_the_interval_covers_when_one_device_in_a_hundred_is_out_of_reach(stray_losses):
    rng, truth = np.random.default_rng(0), 0.99 * (1 - stray_losses)
    hits = rng.binomial(24, 1 - stray_losses, (400, 100)) * (rng.random((400, 100)) >= 0.01)
    ends = np.array([confidence.of_share(each, np.full(100, 24))[1:] for each in hits])
    assert ((ends[:, 0] <= truth) & (truth <= ends[:, 1])).mean() > 0.93


def test_the_wrong_fleet_or_hours_are_refused():
    with pytest.raises(ValueError, match="just as it was given"):
        deployment.summarize(MESSAGES, {"cows": THREE}, hours=1)
    with pytest.raises(ValueError, match="just as it was given"):
        deployment.summarize(MESSAGES.assign(device=3), THREE, hours=1)
    with pytest.raises(ValueError, match="lacks the columns"):
        deployment.by_device(PLACES, THREE, hours=1)
    short = MESSAGES.copy()
    short.attrs["hours"] = 2
    with pytest.raises(ValueError, match="hours=24 is longer than the run"):
        deployment.summarize(short, THREE, hours=24)


@pytest.mark.slow
def test_the_intervals_cover_the_spread_between_runs():
    satellites, rows = walker(satellites=2, planes=2, altitude_km=550, inclination_deg=40), []
    for seed in range(30):
        places, link = scatter(150, "Australia", seed=seed), lr.Link(loss_db=8, shadowing_db=6)
        herd = Fleet(places, region="AU915", data_rate="DR7", message_bytes=12, interval_s=3600, link=link)
        messages = deployment.deliver(herd, satellites, lr.Gateway(), start=START, hours=24, seed=seed, workers=1)
        rows.append(deployment.summarize(messages, herd, hours=12, quantiles=[0.5]))
    table = pd.concat(rows)
    for name in ("delivery", "latency_p50_s", "battery_years"):
        low, high, truth = table[f"{name}_low"], table[f"{name}_high"], table[name].mean()
        assert ((low <= truth) & (truth <= high)).mean() >= 0.85, name
        assert (high - low).mean() < 1.6 * 2 * 1.96 * table[name].std(), name


@pytest.mark.slow
def test_the_intervals_cover_where_devices_lose_their_messages_to_each_other():
    mast, rows = deployment.GroundGateway(48, 2), []
    for seed in range(80):
        places = scatter(4000, (1.98, 47.99, 2.02, 48.01), seed=seed)
        meters = Fleet(places, region="EU868", data_rate="DR8", message_bytes=12, interval_s=600, ocws=1)
        messages = deployment.deliver(meters, mast, lr.Gateway(), start=START, hours=0.51, seed=seed, workers=1)
        rows.append(deployment.summarize(messages, meters, hours=0.5, quantiles=[]))
    table = pd.concat(rows)
    for name in ("delivery", "collided"):
        width = (table[f"{name}_high"] - table[f"{name}_low"]).mean()
        assert width == pytest.approx(2 * 1.96 * table[name].std(), rel=0.25), name


@pytest.mark.slow
def test_the_intervals_cover_where_all_devices_share_their_bursts():
    law, mast, rows = lr.Bursts(active_s=20, silent_s=100, together=True), deployment.GroundGateway(48, 2), []
    places = scatter(1000, (1.98, 47.99, 2.02, 48.01))
    meters = Fleet(places, region="US915", data_rate="DR5", message_bytes=12, interval_s=600, arrivals=law)
    for seed in range(30):
        messages = deployment.deliver(meters, mast, lr.Gateway(demodulators=15), start=START, hours=1.5, seed=seed)
        rows.append(deployment.summarize(messages, meters, hours=1.5, quantiles=[]))
    table = pd.concat(rows)
    for name in ("delivery", "battery_years"):
        assert table.eval(f"{name}_low <= {table[name].mean()} <= {name}_high").mean() >= 0.85, name
    with pytest.raises(ValueError, match=r"share their bursts, so the results need at least hours=0\.333"):
        deployment.summarize(messages, meters, hours=0.3)


def test_both_latencies_and_the_new_outcomes_on_paper():
    outcomes = ["delivered", "delivered", "stranded", "waiting", "delivered", "collided", "delivered", "no_pass"]
    messages = pd.concat([MESSAGES, MESSAGES[3:4].assign(device=2)], ignore_index=True)
    messages = messages.assign(outcome=outcomes, uplink_latency_s=[2, 4, 900, np.nan, 6, np.nan, 8, np.nan])
    row = deployment.summarize(messages, THREE, hours=1).loc["all"]
    expected = {"latency_p50_s": 20, "uplink_latency_p50_s": 4, "stranded": 1 / 7, "no_pass": 1 / 7, "waiting": 1 / 7}
    assert row[list(expected)].to_dict() == pytest.approx(expected)
    table = deployment.by_device(messages, THREE, hours=1)
    assert table.uplink_latency_s.tolist() == pytest.approx([3, 6, np.nan], nan_ok=True)
    assert table[["lost", "stranded", "waiting", "no_pass"]].values.tolist() == [
        [1, 1, 1, 0],
        [1, 0, 0, 0],
        [0, 0, 0, 1],
    ]


def test_the_places_own_columns_keep_out_of_the_way():
    named = replace(THREE, places=PLACES.assign(device=["x", "y", "z"], delivery="van", device_class="A"))
    table = deployment.by_device(MESSAGES, named, hours=1).reset_index()
    assert table.loc[0, ["device", "device_given", "delivery", "delivery_given"]].tolist() == [0, "x", 0.5, "van"]
    assert table.columns.is_unique


@pytest.mark.slow
def test_the_search_finds_what_geometry_says():
    # On the equator, under an equatorial ring at 2000 km, a satellite comes every 8375 s / n and is in view for 1470 s.
    # With no wait allowed, the share on time is the share in view: 17.6% a satellite, so that 60% takes four.
    places = scatter(1000, (-180, -0.01, 180, 0.01))
    link = lr.Link(gateway_gain_dbi=30)
    buoys = Fleet(places, region="US915", data_rate="DR5", message_bytes=4, interval_s=3600, link=link)
    settings = {"altitude_km": 2000, "inclination_deg": 0, "latency_s": 3, "start": START, "hours": 3, "planes": 1}
    found = deployment.fewest_satellites(buoys, lr.Gateway(), delivery=0.6, **settings)
    assert (found.satellites, found.planes, len(found.orbits)) == (4, 1, 4)
    assert found.trials[["satellites", "devices"]].values.tolist() == [
        [1, 400],
        [2, 400],
        [3, 400],
        [4, 400],
        [4, 1000],
    ]
    assert found.trials.on_time.to_numpy() == pytest.approx(0.1746 * found.trials.satellites, abs=0.04)
    assert deployment.fewest_satellites(buoys, lr.Gateway(), delivery=0.6, most=3, **settings).satellites is None
    # A station in the Arctic never sees these satellites.
    cut_off = {"stations": pd.DataFrame({"latitude_deg": [78], "longitude_deg": [15]}), "most": 4}
    assert not deployment.fewest_satellites(
        buoys, lr.Gateway(), delivery=0.6, **settings, **cut_off
    ).trials.on_time.any()


@pytest.mark.slow
def test_the_search_counts_the_whole_fleets_load():
    places, link = scatter(20_000, (-5, -5, 5, 5)), lr.Link(gateway_gain_dbi=45, crystal_ppm=20)
    meters = Fleet(places, region="US915", data_rate="DR5", message_bytes=4, interval_s=900, link=link, ocws=8)
    settings = {"altitude_km": 35_786, "inclination_deg": 0, "latency_s": 10, "start": START, "hours": 0.1, "most": 1}
    found = deployment.fewest_satellites(meters, lr.Gateway(demodulators=10), delivery=0.8, **settings)
    sample, whole = found.trials.on_time
    assert sample > 0.95
    assert whole == pytest.approx(0.256, abs=0.03)  # Erlang's loss formula, for 10 servers and 38 erlangs


@pytest.mark.slow
def test_a_map_spans_the_date_line_and_shows_the_values():
    ax = deployment.plot_map(
        deployment.by_device(MESSAGES, THREE, hours=1), stations=deployment.GroundStation(2, -179.5)
    )
    assert ax.lines[0].get_xydata().tolist() == [[180.5, 2]]
    assert ax.collections[0].get_offsets()[:, 0].tolist() == [179, 181, 180]
    assert np.ptp(ax.get_xlim()) < 3
    many = scatter(20_000, (170, -50, -170, -30)).eval("latency_s = -latitude_deg")
    mesh = deployment.plot_map(many, "latency_s").collections[1]
    rows = mesh.get_coordinates()[:, 0, 1]
    assert mesh.get_array().mean(axis=1)[:-1].tolist() == pytest.approx(-(rows[:-2] + rows[1:-1]) / 2, abs=0.05)
    with pytest.raises(ValueError, match="column must be one of"):
        deployment.plot_map(many, "delivery")
    plt.close("all")


@pytest.mark.slow
def test_a_map_shows_the_users_names_whole_and_as_they_are():
    corners = pd.DataFrame({"latitude_deg": [0, 0, 9, 9], "longitude_deg": [0, 1, 0, 1], "$x^$": 1, "$X^$": 2})
    ax = deployment.plot_map(corners, "$x^$", stations=corners.assign(name="A long name at $5_$"))
    ax.figure.canvas.draw()  # this fails on text that is taken for mathematics
    assert ax.collections[0].get_array().tolist() == [1] * 4
    assert len(ax.texts) == 4
    for name in ax.texts:
        assert all(ax.bbox.contains(*corner) for corner in name.get_window_extent().corners())
    plt.close("all")


@pytest.mark.slow
def test_the_timeline_counts_what_was_sent():
    passes = pd.DataFrame({"rise_s": [0], "set_s": [900]})
    delivered, sent = deployment.plot_timeline(MESSAGES, passes, step_s=1800).patches
    assert (delivered.get_data().values * 1800).tolist() == pytest.approx([3, 0, 1])
    assert (sent.get_data().values * 1800).tolist() == pytest.approx([4, 1, 1])
    plt.close("all")


@pytest.mark.parametrize("summary", [deployment.summarize, deployment.by_device])
def test_a_table_with_too_few_messages_for_its_hours_is_refused(summary):
    with pytest.raises(ValueError, match=f"has {len(MESSAGES)} messages where about 288 are expected"):
        summary(MESSAGES, THREE, hours=24)
