"""The speed of the search for frames and of policies, as ratios of CPU time within one run."""

import time
from dataclasses import replace

import numba
import numpy as np

import lrfhss_core as lr

ON_HEADER = lr.Gateway(demodulators=100, early_decode=True, early_drop=True, allocate="header")


def seconds(job, repeats=3):
    """The least CPU time of a few calls, of which the first may have to compile."""
    times = []
    for _ in range(repeats):
        before = time.process_time()
        job()
        times.append(time.process_time() - before)
    return min(times)


def busy_map(scenario):
    hops = lr.hop_table(scenario, lr.simulate(scenario))
    obw = hops.obw + (side := 40 * (scenario.satellite is not None))
    steps = np.zeros((7, 280 + 2 * side, hops.end.max() + 1), np.int8)
    np.add.at(steps, (hops.ocw, obw, hops.start), 1)
    np.add.at(steps, (hops.ocw, obw, hops.end), -1)
    return steps.cumsum(axis=2, dtype=np.int8)[:, :, :-1] > 0


def numpy_search(busy):
    """Each hop is tested for all OCWs, sequences, grids and starts at once."""
    obws, widths = lr.make_family("driver", length=34).obws, [14] * 3 + [6] * 31
    whole = {width: np.lib.stride_tricks.sliding_window_view(busy, width, axis=2).all(axis=3) for width in set(widths)}
    starts, first = busy.shape[2] - sum(widths) + 1, 0
    fits = np.ones((7, len(obws), 8, starts), bool)
    for hop, width in enumerate(widths):
        fits &= whole[width][:, obws[:, hop, None] + np.arange(8), first : first + starts]
        first += width
    return np.argwhere(fits)


def search():
    burst = lr.Scenario(nodes=5000)
    busy = busy_map(burst)
    found = lr.find_frames(busy, burst)[["ocw", "sequence", "grid", "start"]]
    assert sorted(found.to_numpy().tolist()) == numpy_search(busy).tolist()
    ours, plain = seconds(lambda: lr.find_frames(busy, burst), 7), seconds(lambda: numpy_search(busy))
    print(f"find_frames, a burst of 5,000 frames: {1000 * ours:.1f} ms, {plain / ours:.0f} times the speed of NumPy")
    others = {
        "10 times as long": (replace(burst, nodes=50_000, clock=lr.Slots(starts=6840)), 0),
        "2 hops missing": (burst, 2),
        "the Airtime clock": (replace(burst, clock=lr.Airtime(interval_s=11.67, duration_s=11.67)), 0),
        "Doppler": (replace(burst, satellite=lr.Satellite()), 0),
    }
    for name, (scenario, missing) in others.items():
        busy = busy_map(scenario)
        its = seconds(lambda: lr.find_frames(busy, scenario, missing=missing))  # noqa: B023
        print(f"  {name}: {its / ours:.1f} times the time")


def take_any(new, held):
    return len(held)


def most_lost(new, held):
    if len(held) < new.demodulators:
        return len(held)
    place = 0
    for i in range(len(held)):
        if held[i].lost_fragments > held[place].lost_fragments:
            place = i
    return place if held[place].lost_fragments > 12 else -1


def gateways():
    scenario, compiled = lr.Scenario(nodes=4000), numba.njit(take_any)

    def per_run(runs, **changes):
        return seconds(lambda: lr.sweep(scenario, replace(ON_HEADER, **changes), runs=runs, workers=1)) / runs

    for pool in (100, 1000):
        plain, preempt = per_run(200, demodulators=pool), per_run(60, demodulators=pool, policy="preempt")
        times = {
            "preempt": preempt,
            "a numba policy that takes any free demodulator": per_run(100, demodulators=pool, policy=compiled),
            "a numba policy that reads every held frame": per_run(60, demodulators=pool, policy=numba.njit(most_lost)),
            "a Python policy that takes any free demodulator": per_run(2, demodulators=pool, policy=take_any),
            "recovery": per_run(15, demodulators=pool, recover=True),
        }
        print(f"sweep, 4,000 frames, {pool} demodulators: {1000 * plain:.2f} ms a run without a policy")
        for name, its in times.items():
            print(f"  {name}: {plain / its:.2f} of that speed, {preempt / its:.2f} of preempt's")


if __name__ == "__main__":
    search()
    gateways()
