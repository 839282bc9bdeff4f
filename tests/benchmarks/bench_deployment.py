"""How long a deployment takes. `--million` runs a million devices to 24 satellites instead, which takes minutes."""

import argparse
import resource
import sys
import time

import lrfhss_core as lr
from lrfhss_core import deployment

LINK = lr.Link(tx_power_dbm=22, gateway_gain_dbi=6, fading="rice", crystal_ppm=2)
GATEWAY = lr.Gateway(decoder="soft")
STATIONS = [deployment.GroundStation(-29, 115.3), deployment.GroundStation(48.1, 11.3)]


def run(devices, satellites=4, planes=4, days=1, stations=STATIONS, show=True):
    """The CPU time of hourly 12-byte messages from trackers, held for passes at 550 km, on eight channels."""
    wall = time.perf_counter()
    cpu = time.process_time()
    fleet = deployment.Fleet(
        deployment.scatter(devices, "Australia"),
        region="AU915",
        data_rate="DR7",
        message_bytes=12,
        interval_s=3600,
        arrivals=lr.Periodic(),
        ocws=8,
        link=LINK,
        battery=deployment.Battery(tx_ma=118),
    )
    orbits = deployment.walker(satellites=satellites, planes=planes, altitude_km=550, inclination_deg=53)
    messages = deployment.deliver(fleet, orbits, GATEWAY, start="2026-03-20", hours=24 * days, stations=stations)
    wall = time.perf_counter() - wall
    cpu = time.process_time() - cpu
    if show:
        print(
            f"{devices:>9,} devices, {satellites:>2} satellites, {days:>2} days: {wall:6.1f} s, {cpu:6.1f} s of CPU; "
            f"{len(messages):,} messages, {messages.delivered.mean():.1%} delivered"
        )
    return cpu


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--million", action="store_true")
    million = parser.parse_args().million
    run(100, show=False)  # compiles
    if million:
        run(1_000_000, satellites=24, planes=6)
    else:
        small = run(5000)
        large = run(50_000)
        print(f"Ten times the devices take {large / small:.1f} times the CPU time")
        print(f"A run with stations takes {large / run(50_000, stations=None):.2f} times the CPU time of one without")
        print(f"Ten times the days take {run(5000, days=10) / small:.1f} times the CPU time")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(f"Peak memory: {peak / 2**30:.2f} GiB")


if __name__ == "__main__":
    main()
