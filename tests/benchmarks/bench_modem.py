"""The modem's sensitivity, capacity and speed, beside those of `lrfhss` from PyPI.

With no argument it runs on synthetic frames. A folder of real captures may be given instead: it must hold files named
NUMBER.cs16 at 500,000 samples a second, each with one DR8 or DR9 frame and little else.
"""

import argparse
import contextlib
import io
import time
from pathlib import Path

import lrfhss
import numpy as np
from scipy import signal, stats

import lrfhss_core as lr
from lrfhss_core import modem

OBW_HZ = 488.28125
RATE = 500_000 / 3  # the rate at which lrfhss works, so that it has nothing to resample
SNRS_DB = {"DR8": (-2, -1, 1), "DR9": (0, 1, 3)}
SHIFTS_HZ = (-5 * OBW_HZ, -3 * OBW_HZ, -OBW_HZ, OBW_HZ)  # four frames share a stretch of time, on different grids


def timed(function, *arguments, **options):
    start = time.process_time()
    return function(*arguments, **options), time.process_time() - start


def share(count, total):
    low, high = stats.binomtest(count, total).proportion_ci(method="wilson")
    return f"{count / total:4.0%} of {total} ({low:.0%} to {high:.0%})"


def noise(rng, seconds):
    parts = rng.standard_normal(2 * int(seconds * RATE), np.float32)
    return parts.view(np.complex64) * np.float32(np.sqrt(RATE / OBW_HZ / 2))


def clean_frames(folder, rng):
    """By data rate, pairs of a payload and its signal of power 1."""
    frames = {"DR8": [], "DR9": []}
    for path in sorted(folder.glob("*.cs16")) if folder else ():
        samples = signal.resample_poly(np.asarray(modem.read_recording(path, 500_000)[0]), 1, 3)
        [found] = modem.decode(samples, RATE).itertuples()
        frames["DR8" if found.coding_rate == "1/3" else "DR9"].append((found.payload, samples / samples.std()))
    for name, own in frames.items() if not folder else ():
        for size in (8, 10, 13, 16):
            payload = rng.bytes(size)
            own.append((payload, modem.modulate(payload, name, rng.integers(384), sample_rate_hz=RATE)))
    return frames


def delivered(frames, snr_db, count, rng):
    slot_s = max(len(samples) for _, samples in frames) / RATE + 0.1
    air, sent = noise(rng, slot_s * -(-count // 4)), []
    for i in range(count):
        payload, samples = frames[i % len(frames)]
        first = int((i // 4 * slot_s + rng.uniform(0, 0.09)) * RATE)
        cycles = (SHIFTS_HZ[i % 4] + rng.uniform(-100, 100)) / RATE * np.arange(len(samples))
        air[first : first + len(samples)] += 10 ** (snr_db / 20) * samples * np.exp(2j * np.pi * cycles)
        sent.append((i // 4, payload))
    found = modem.decode(air, RATE, cancel=False)
    return len(set(sent) & set(zip(found.payload_start_s // slot_s, found.payload, strict=True)))


def busy_air(frames_per_s, seconds, rng):
    scenario = lr.Scenario(nodes=900 * frames_per_s, payload_bytes=10, ocws=1, clock=lr.Airtime(duration_s=seconds))
    frames = lr.simulate(scenario)
    frames["start_s"] += rng.uniform(0, 1 / OBW_HZ, len(frames))  # real frames do not start on a common tick
    frames = frames.assign(snr_db=rng.uniform(12, 22, len(frames)), offset_hz=rng.uniform(-4e3, 4e3, len(frames)))
    return modem.synthesize(scenario, frames, sample_rate_hz=RATE)


def peer(samples):
    """The payloads that lrfhss finds when it is told the data rate, and its CPU time without reading a file."""
    with contextlib.redirect_stdout(io.StringIO()):
        lrfhss.retune_dr(8)
        found, seconds = timed(lrfhss.decode, None, _preloaded_iq=samples.astype(complex) / 10)
    return {bytes(frame["bytes"]) for frame in found if frame["crc"]}, seconds


def quiet(rng):
    air = noise(rng, 8)
    frame = 10 * modem.modulate(b"quiet", "DR8", 77, sample_rate_hz=RATE)
    air[500_000 : 500_000 + len(frame)] += frame
    modem.decode(air[450_000:750_000], RATE)  # compiles or loads the kernels
    trials = [(timed(modem.decode, air, RATE, workers=1), peer(air)) for _ in range(2)]
    (ours, our_s), (theirs, their_s) = (min(own, key=lambda trial: trial[1]) for own in zip(*trials, strict=True))
    print(f"quiet, one frame in 8 s: {our_s / 8:.3f} CPU s a second, found {len(ours)};", end=" ")
    print(f"lrfhss {their_s / 8:.3f}, found {len(theirs)}; ratio {our_s / their_s:.2f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("captures", nargs="?", type=Path)
    parser.add_argument("--frames", type=int, default=40, help="frames for each SNR")
    parser.add_argument("--full", action="store_true", help="add the SNRs beside the limit and the heaviest load")
    options, rng = parser.parse_args(), np.random.default_rng(0)
    quiet(rng)
    for name, frames in clean_frames(options.captures, rng).items():
        for snr_db in SNRS_DB[name] if options.full else SNRS_DB[name][1:2]:
            count = delivered(frames, snr_db, options.frames, rng)
            print(
                f"{'real' if options.captures else 'synthetic'} {name} at {snr_db} dB: {share(count, options.frames)}"
            )
    for frames_per_s, cancel in [(89, True), (167, False), (278, True)] + [(400, True)] * options.full:
        air, sent = busy_air(frames_per_s, 5, rng)
        found, seconds = timed(modem.decode, air, RATE, cancel=cancel, workers=1)
        counted = sent.payload[sent.start_s.between(1.35, 3.65)]  # these meet the full load throughout
        print(f"DR8, {frames_per_s} frames a second, {'cancelling' if cancel else 'one pass'}:", end=" ")
        print(f"{share(counted.isin(found.payload).sum(), len(counted))},", end=" ")
        print(f"{(~found.payload.isin(sent.payload)).sum()} false, {seconds / 5:.2f} CPU s for a second of traffic")


if __name__ == "__main__":
    main()
