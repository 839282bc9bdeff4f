"""How often a deployment's 95% interval of delivery holds the mean over seeds. It takes a few minutes."""

import warnings

import pandas as pd

import lrfhss_core as lr
from lrfhss_core import deployment

TOWN, SPAIN = (1.98, 47.99, 2.02, 48.01), (-8, 37, 0, 43)
MAST = deployment.GroundGateway(48, 2)
SATELLITES = deployment.walker(satellites=4, planes=4, altitude_km=550, inclination_deg=53)
PLAIN, POOL, CANCELLING = lr.Gateway(), lr.Gateway(demodulators=100), lr.Gateway(sic_window=2)
TO_ORBIT = {"interval_s": 3600, "link": lr.Link(gateway_gain_dbi=8)}


def cover(name, devices, area, receivers, gateway, hours, longer, seeds=100, **settings):
    rows = []
    for seed in range(seeds):
        places = deployment.scatter(devices, area, seed=seed)
        fleet = deployment.Fleet(
            places, region="EU868", data_rate="DR8", message_bytes=12, ocws=1, **{"interval_s": 600} | settings
        )
        messages = deployment.deliver(fleet, receivers, gateway, start="2026-03-20", hours=hours + longer, seed=seed)
        rows.append(deployment.summarize(messages, fleet, hours=hours, quantiles=[]))
    table = pd.concat(rows)
    truth, low, high = table.delivery.mean(), table.delivery_low, table.delivery_high
    covered, width = ((low <= truth) & (truth <= high)).mean(), (high - low).median() / (3.92 * table.delivery.std())
    print(f"{name:30} delivery {truth:.3f}, held in {covered:4.0%} of {seeds} runs, at {width:.2f} of the right width")


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    cover("a mast", 2000, TOWN, MAST, PLAIN, 1, 0.1)
    cover("a busy mast", 4000, TOWN, MAST, PLAIN, 1, 0.1)
    cover("a busy mast, 6 minutes", 4000, TOWN, MAST, PLAIN, 0.1, 0.01)
    cover("a mast with 8 demodulators", 4000, TOWN, MAST, lr.Gateway(demodulators=8), 0.25, 0.05)
    cover("a mast, two copies", 1500, TOWN, MAST, PLAIN, 1, 0.2, copies=2)
    cover("cancellation near its collapse", 6500, TOWN, MAST, CANCELLING, 0.25, 0.05)
    cover("satellites over Spain", 8000, SPAIN, SATELLITES, POOL, 6, 8, **TO_ORBIT)
    cover("satellites over a town", 8000, TOWN, SATELLITES, POOL, 6, 8, **TO_ORBIT)
    cover("satellites over Australia", 20_000, "Australia", SATELLITES, PLAIN, 12, 8, **TO_ORBIT)
