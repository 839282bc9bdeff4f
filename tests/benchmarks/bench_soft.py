"""The soft decoder's speed against the NumPy yardstick, and how its time and memory grow with the duration."""

import time
import tracemalloc
from dataclasses import replace

import baseline
import numpy as np

import lrfhss_core as lr

SOFT = lr.Gateway(decoder="soft", demodulators=1000, early_decode=True, early_drop=True)
ORBIT = lr.Scenario(
    nodes=80_000,  # 89 frames a second
    payload_bytes=10,
    ocws=1,
    clock=lr.Airtime(duration_s=1200),
    satellite=lr.Satellite(),
    link=lr.Link(gateway_gain_dbi=15, crystal_ppm=2),
)
CITY = replace(ORBIT, satellite=None, cell=lr.Cell(radius_km=5), link=lr.Link(shadowing_db=8, crystal_ppm=2))
CASES = {
    "10 bytes, satellite": (ORBIT, SOFT),
    "10 bytes, city with shadowing": (CITY, SOFT),
    "10 bytes, city with shadowing and Rice fading": (replace(CITY, link=replace(CITY.link, fading="rice")), SOFT),
    "58 bytes, satellite": (replace(ORBIT, payload_bytes=58, clock=lr.Airtime(duration_s=300)), SOFT),
    "10 bytes, satellite, cancellation": (ORBIT, replace(SOFT, sic_window=2)),
}


def seconds_a_frame(scenario, gateway):
    before = time.process_time()
    sent = lr.sweep(scenario, gateway, runs=1, workers=1).sent.sum()
    return (time.process_time() - before) / sent


def yardstick_seconds_a_frame():
    positions, rng, before = lr.make_family("driver", length=34).hops, np.random.default_rng(0), time.process_time()
    for _ in range(5):
        baseline.payloads(positions, 5000, 1000, rng)
    return (time.process_time() - before) / 25_000


def peak_megabytes(scenario):
    tracemalloc.start()
    lr.sweep(scenario, SOFT, runs=1, workers=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


if __name__ == "__main__":
    print("The soft decoder at 89 frames a second on one OCW")
    for name, case in CASES.items():
        seconds_a_frame(*case)
        ours, theirs = np.array([(seconds_a_frame(*case), yardstick_seconds_a_frame()) for _ in range(3)]).T
        print(f"  {name}: {np.median(theirs / ours):.2f} x the yardstick, {1e6 * np.median(ours):.2f} µs a frame")
    longer = replace(ORBIT, clock=lr.Airtime(duration_s=12_000))
    growth = 10 * np.median([seconds_a_frame(longer, SOFT) / seconds_a_frame(ORBIT, SOFT) for _ in range(3)])
    memory = f"{peak_megabytes(longer):.1f} MB against {peak_megabytes(ORBIT):.1f} MB"
    print(f"  Ten times the duration takes {growth:.1f} x the time, and {memory}")
