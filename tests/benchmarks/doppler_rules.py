"""Ask the modem whether Doppler helps or harms, and which collision rule says the same.

    python tests/benchmarks/doppler_rules.py    prints the figures of docs/link.md, in some minutes

The same frames go through four receivers, none of which cancels. They go without shifts, with a satellite's, and with
only the part of each shift that rounding to whole OBWs leaves out. That part does not widen the band.
"""

import argparse
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
from scipy import stats

import lrfhss_core as lr
from lrfhss_core import modem
from lrfhss_core.frames import BIT_S, OBW_HZ

FRAMES_PER_S = {"DR8": 200, "DR9": 150}  # loads at which the receivers lose a good part of the frames
SHIFTS = "none", "Doppler", "part of an OBW"
PAYLOAD_BYTES = 10
SECONDS = 5
SNR_DB = 20  # straight below the satellite; so high that frames are lost to each other, and not to noise
SAMPLE_RATE_HZ = 195_312.5  # holds the band and the shifts
LEAD_BITS = 20  # of noise before the first frame


def scenario_of(data_rate, doppler):
    return lr.Scenario(
        nodes=900 * FRAMES_PER_S[data_rate],
        data_rate=data_rate,
        payload_bytes=PAYLOAD_BYTES,
        ocws=1,
        clock=lr.Airtime(interval_s=900, duration_s=SECONDS),
        satellite=lr.Satellite(doppler=doppler),
    )


def draw_frames(scenario, seed, run):
    """Frames whose bits are out of step with each other's, as those of real devices are."""
    frames = lr.simulate(scenario, seed=seed, run=run)
    frames = frames[["start", "ocw", "sequence", "grid", "elevation_deg", "power_db", "doppler_hz"]]
    start = frames.start + LEAD_BITS
    part_of_a_bit = np.random.default_rng([seed, run]).uniform(-0.5, 0.5, len(frames))
    return frames.assign(start=start, start_s=(start + part_of_a_bit) * BIT_S)


def by_modem(scenario, frames, seed, run):
    samples, sent = modem.synthesize(scenario, frames, sample_rate_hz=SAMPLE_RATE_HZ, seed=seed, run=run)
    found = modem.decode(samples, SAMPLE_RATE_HZ, cancel=False, workers=1)
    return sent.payload.isin(found.payload)


def by_soft_decoder(scenario, frames):
    return lr.simulate(scenario, lr.Gateway(decoder="soft"), traffic=frames).outcome == "packet"


def by_whole_obws(scenario, frames):
    return lr.simulate(scenario, traffic=frames.drop(columns="snr_db")).outcome == "packet"


def by_any_overlap(scenario, frames):
    """The count decoder, if a hop is hit by any other that is less than one OBW away."""
    still = replace(scenario, satellite=replace(scenario.satellite, doppler=False))
    unshifted = frames.assign(doppler_hz=0.0, offset_hz=0.0)
    shift_hz = lr.hop_table(scenario, frames).offset_hz - lr.hop_table(still, unshifted).offset_hz
    hops = lr.hop_table(still, unshifted.drop(columns="snr_db"))
    place = (hops.obw + shift_hz / OBW_HZ).to_numpy()
    start = hops.start.to_numpy()
    end = hops.end.to_numpy()
    hit = np.zeros(len(hops), int)
    for hop in range(len(hops)):
        near = abs(place - place[hop]) < 1
        at_once = (start < end[hop]) & (end > start[hop])
        hit[hop] = np.count_nonzero(near & at_once) > 1  # each hop meets itself
    return lr.receive(still, hops, hit=hit).outcome == "packet"


def shifted(frames, shifts):
    if shifts == "Doppler":
        return frames
    if shifts == "none":
        return frames.assign(doppler_hz=0.0)
    whole_obws_hz = OBW_HZ * np.rint(frames.doppler_hz / OBW_HZ)
    return frames.assign(doppler_hz=0.0, offset_hz=frames.doppler_hz - whole_obws_hz)


def one_run(data_rate, seed, run):
    """A row for each case and receiver, with the share delivered of the frames that meet the full load."""
    drawn = draw_frames(scenario_of(data_rate, doppler=True), seed, run)
    frame_s = lr.time_on_air(PAYLOAD_BYTES, data_rate)
    counted = drawn.start_s.between(frame_s, SECONDS - frame_s)
    snrs_db = {"equal": float(SNR_DB), "spread": SNR_DB + drawn.power_db}
    for powers, shifts in product(snrs_db, SHIFTS):
        scenario = scenario_of(data_rate, doppler=shifts == "Doppler")
        frames = shifted(drawn, shifts).assign(snr_db=snrs_db[powers])
        delivered = {
            "modem": by_modem(scenario, frames, seed, run),
            "soft decoder": by_soft_decoder(scenario, frames),
            "whole OBWs": by_whole_obws(scenario, frames),
            "any overlap": by_any_overlap(scenario, frames),
        }
        for receiver, packets in delivered.items():
            case = {"powers": powers, "receiver": receiver, "shifts": shifts, "run": run}
            yield case | {"share": packets[counted].mean(), "frames": counted.sum()}


def with_interval(by_run):
    """The mean over runs with Student's 95% interval. Frames of one run collide, so they are not independent."""
    margin = stats.t.ppf(0.975, len(by_run) - 1) * by_run.sem()
    return f"{by_run.mean():.3f} ± {margin:.3f}"


def compare(data_rate, runs, seed):
    rows = pd.DataFrame(row for run in range(runs) for row in one_run(data_rate, seed, run))
    shares = rows.pivot_table("share", ["powers", "receiver", "run"], "shifts", sort=False)
    for shifts in SHIFTS[1:]:
        shares[f"gain from {shifts}"] = shares[shifts] - shares["none"]
    counted = rows.groupby("run").frames.first().sum()
    print(f"\n{data_rate}, {FRAMES_PER_S[data_rate]} frames a second: the share delivered of {counted:,} frames")
    print(shares.groupby(["powers", "receiver"], sort=False).agg(with_interval).to_string(), flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--runs", type=int, default=5, choices=range(2, 101), metavar="2..100", help="by default 5")
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    for data_rate in FRAMES_PER_S:
        compare(data_rate, given.runs, given.seed)


if __name__ == "__main__":
    main()
