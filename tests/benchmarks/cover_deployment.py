"""How often a deployment's 95% intervals hold the true value. It takes a few minutes.

`--few` leaves out the large fleets under load, and keeps those of a few devices.
"""

import argparse
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd

import lrfhss_core as lr
from lrfhss_core import deployment

TOWN = 1.98, 47.99, 2.02, 48.01
SPAIN = -8, 37, 0, 43
MAST = deployment.GroundGateway(48, 2)
SATELLITES = deployment.walker(satellites=4, planes=4, altitude_km=550, inclination_deg=53)
PLAIN = lr.Gateway()
POOL = lr.Gateway(demodulators=100)
CANCELLING = lr.Gateway(sic_window=2)
TO_ORBIT = {"interval_s": 3600, "link": lr.Link(gateway_gain_dbi=8)}


def share_held(table, measure, truth):
    """Of the rows that have a measure, the share whose interval holds the truth."""
    known = table.dropna(subset=measure)
    return ((known[f"{measure}_low"] <= truth) & (truth <= known[f"{measure}_high"])).mean()


def cover(name, devices, area, receivers, gateway, hours, longer, seeds=100, **settings):
    """The interval of delivery, against the mean over seeds."""
    rows = []
    for seed in range(seeds):
        places = deployment.scatter(devices, area, seed=seed)
        fleet = deployment.Fleet(
            places, region="EU868", data_rate="DR8", message_bytes=12, ocws=1, **{"interval_s": 600} | settings
        )
        messages = deployment.deliver(fleet, receivers, gateway, start="2026-03-20", hours=hours + longer, seed=seed)
        rows.append(deployment.summarize(messages, fleet, hours=hours, quantiles=[]))
    table = pd.concat(rows)
    truth = table.delivery.mean()
    covered = share_held(table, "delivery", truth)
    width = (table.delivery_high - table.delivery_low).median() / (3.92 * table.delivery.std())
    print(f"{name:30} delivery {truth:.3f}, held in {covered:4.0%} of {seeds} runs, at {width:.2f} of the right width")


def cover_few(name, area, link, hours, draws=400):
    """Small fleets that are drawn from one of 2,000 devices under light load, against that whole fleet."""
    places = deployment.scatter(2000, area)
    fleet = deployment.Fleet(
        places, region="AU915", data_rate="DR7", message_bytes=12, interval_s=3600, link=link, ocws=8
    )
    messages = deployment.deliver(fleet, SATELLITES, PLAIN, start="2026-03-20", hours=hours)
    truth = deployment.summarize(messages, fleet, hours=hours).iloc[0]
    rows_by_device = messages.groupby("device").indices
    rng = np.random.default_rng(0)
    for devices in (2, 3, 5):
        few = replace(fleet, places=places.head(devices))
        rows = []
        for _ in range(draws):
            drawn = [rows_by_device[device] for device in rng.choice(len(places), devices, replace=False)]
            numbers = np.repeat(np.arange(devices), [len(each) for each in drawn])
            own = messages.iloc[np.concatenate(drawn)].assign(device=numbers)
            rows.append(deployment.summarize(own, few, hours=hours, quantiles=[0.5, 0.9]))
        table = pd.concat(rows)
        measures = "delivery", "latency_p50_s", "latency_p90_s", "battery_years"
        held = ", ".join(f"{measure} {share_held(table, measure, truth[measure]):.0%}" for measure in measures)
        print(f"{name}, {devices} devices, {draws} draws: {held}")


def cover_loaded():
    cover("a mast", 2000, TOWN, MAST, PLAIN, 1, 0.1)
    cover("a busy mast", 4000, TOWN, MAST, PLAIN, 1, 0.1)
    cover("a busy mast, 6 minutes", 4000, TOWN, MAST, PLAIN, 0.1, 0.01)
    cover("a mast with 8 demodulators", 4000, TOWN, MAST, lr.Gateway(demodulators=8), 0.25, 0.05)
    cover("a mast, two copies", 1500, TOWN, MAST, PLAIN, 1, 0.2, copies=2)
    cover("cancellation near its collapse", 6500, TOWN, MAST, CANCELLING, 0.25, 0.05)
    cover("satellites over Spain", 8000, SPAIN, SATELLITES, POOL, 6, 8, **TO_ORBIT)
    cover("satellites over a town", 8000, TOWN, SATELLITES, POOL, 6, 8, **TO_ORBIT)
    cover("satellites over Australia", 20_000, "Australia", SATELLITES, PLAIN, 12, 8, **TO_ORBIT)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--few", action="store_true")
    only_few = parser.parse_args().few
    warnings.simplefilter("ignore", UserWarning)
    cover_few("a town", TOWN, lr.Link(gateway_gain_dbi=10), hours=24)
    cover_few("Australia", "Australia", lr.Link(gateway_gain_dbi=10), hours=24)
    cover_few("the world, on a weak link", (-180, -60, 180, 60), lr.Link(loss_db=8, shadowing_db=6), hours=72)
    if not only_few:
        cover_loaded()


if __name__ == "__main__":
    main()
