"""Arrival laws, the duty cycle, and results by message and by device."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import lrfhss_core as lr

METERS = lr.Scenario(nodes=200, payload_bytes=10, ocws=1, clock=lr.Airtime(interval_s=600, duration_s=1800))
FRAME_S = 662 * 0.002048  # 3 headers of 114 bits, and 306 coded bits in 7 fragments


def at(*times_s):
    return lambda rng, devices, interval_s, duration_s: ([0] * len(times_s), times_s)


@pytest.mark.parametrize(
    "law", [lr.Poisson(), lr.Periodic(jitter_s=700), lr.Bursts(active_s=30, silent_s=900)], ids=repr
)
def test_a_law_keeps_the_clocks_rate_from_start_to_end(law):
    device, time_s = law(np.random.default_rng(0), 100_000, 600, 1800)
    assert np.histogram(time_s, 6, (0, 1800))[0] == pytest.approx(50_000, rel=0.025)
    assert device.mean() == pytest.approx(50_000, rel=0.01)


@pytest.mark.parametrize("together", [False, True])
def test_bursts_have_the_variance_of_an_interrupted_poisson_process(together):
    """Active a quarter of the time, at 0.2 messages a second; the state's memory fades at 1/20 + 1/60 a second."""
    law, rng = lr.Bursts(active_s=20, silent_s=60, together=together), np.random.default_rng(1)
    if together:
        counts = np.array([len(law(rng, 4, 80, 100)[0]) for _ in range(4000)])
    else:
        counts = np.bincount(law(rng, 40_000, 20, 100)[0], minlength=40_000)
    fading = 1 / 20 + 1 / 60
    extra = 2 * 0.2**2 * (1 / 4) * (3 / 4) / fading * (100 - (1 - math.exp(-100 * fading)) / fading)
    assert counts.mean() == pytest.approx(5, rel=0.05)
    assert counts.var() == pytest.approx(5 + extra, rel=0.08)


def test_an_alarm_storm_loses_what_calm_traffic_does_not():
    storm = replace(METERS, nodes=2000, arrivals=lr.AlarmStorm(at_s=100, spread_s=5, share=0.5))
    messages = lr.message_table(storm)
    during = messages.created_s.between(100, 105)
    assert during.sum() == pytest.approx(1000 + 2000 * 5 / 600, abs=80)
    assert messages.delivered[during].mean() < 0.4 < 0.99 < messages.delivered[messages.created_s > 110].mean()


def test_messages_queue_behind_the_duty_cycle():
    lone = replace(METERS, nodes=1, arrivals=at(0, 1, 1000, 1700, 1701, 1702), copies=2, duty_cycle=0.01)
    wait = 100 * FRAME_S
    assert lr.simulate(lone).start_s.tolist() == pytest.approx(
        [0, wait, 2 * wait, 3 * wait, 1000, 1000 + wait, 1700], abs=0.003
    )
    messages = lr.message_table(lone)
    assert messages.frames.tolist() == [2, 2, 2, 1, 0, 0]
    latencies = [FRAME_S, 2 * wait - 1 + FRAME_S, FRAME_S, FRAME_S, np.nan, np.nan]
    assert messages.latency_s.tolist() == pytest.approx(latencies, abs=0.003, nan_ok=True)
    row = lr.sweep(lone, lr.Gateway(), runs=1).iloc[0]
    assert (row.sent, row.messages, row.delivered, row.waiting) == (7, 6, 4, 2)


def test_a_sweeps_row_counts_the_messages_of_its_run():
    mix = lr.Mix({"a": replace(METERS, nodes=9000, copies=2), "b": replace(METERS, nodes=5000, data_rate="DR9")})
    gateways = [lr.Gateway(demodulators=40), lr.Gateway(sic_window=1, demodulators=50)]
    rows = lr.sweep([METERS, mix], gateways, runs=2, seed=3).query("run == 1")
    for place, gateway in enumerate(gateways):
        messages = lr.message_table(mix, gateway, seed=3, run=1).groupby("device_class", observed=True)
        own = rows[(rows.scenario == 1) & (rows.gateway == place)]
        assert own.delivered.tolist() == messages.delivered.sum().tolist() != own.messages.tolist()
        assert own.sent.tolist() == messages.frames.sum().tolist()
        assert messages.device.min().tolist()[1] >= 9000
    assert rows.query("scenario == 0").eval("messages == sent and delivered == packets").all()


def test_a_run_with_devices_replays_to_itself():
    busy = replace(METERS, nodes=3000, copies=2, satellite=lr.Satellite())
    frames = lr.simulate(busy, lr.Gateway(demodulators=10))
    pd.testing.assert_frame_equal(lr.simulate(busy, lr.Gateway(demodulators=10), traffic=frames, seed=9), frames)


def test_results_by_device():
    """Device 1's age rises from 0 to 30, from 10 to 50, and from 10 to 40; its first message comes too late."""
    messages = pd.DataFrame(
        {
            "device": [1, 1, 1, 2, 2],
            "created_s": [10, 20, 60, 5, 95],
            "frames": [2, 1, 1, 1, 0],
            "delivered": [True, True, True, False, False],
            "latency_s": [40, 10, 10, np.nan, np.nan],
        }
    )
    devices = lr.device_table(messages, duration_s=100)
    assert devices[["messages", "delivered", "lost", "waiting"]].to_numpy().tolist() == [[3, 3, 0, 0], [2, 0, 1, 1]]
    assert devices.age_s.tolist() == pytest.approx([(30 * 15 + 40 * 30 + 30 * 25) / 100, 50])
    assert lr.fairness(devices.delivery) == 0.5


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"copies": 2, "clock": lr.Slots()}, "need clock=Airtime"),
        ({"arrivals": lr.Periodic}, "such as Periodic()"),
        ({"duty_cycle": 10}, "duty_cycle must be"),
        ({"arrivals": at(5, 2000)}, "each time of arrivals=<lambda> must be from 0 to 1800 s, not 2000"),
        ({"arrivals": lambda *_: ([200], [1])}, "each device .* from 0 to 199"),
        ({"arrivals": lambda *_: np.arange(2.0)}, "two arrays"),
        ({"arrivals": lambda *_: ([0], np.array([15], "m8[ns]"))}, "two arrays"),
        ({"arrivals": lr.AlarmStorm(at_s=1795, spread_s=10)}, "does not fit"),
    ],
)
def test_what_cannot_be_sent_is_refused(settings, message):
    with pytest.raises((TypeError, ValueError), match=message):
        lr.simulate(replace(METERS, **settings))


def test_more_messages_than_a_device_can_send_is_a_warning():
    with pytest.warns(UserWarning, match="duty_cycle=0.001 allows"):
        replace(METERS, duty_cycle=0.001)
    with pytest.warns(UserWarning, match="all of the time") as caught:
        lr.Scenario(nodes=5, clock=lr.Airtime(interval_s=3))
    assert caught[0].filename == __file__
