"""Signals for the modem's tests, made from `encode` and `hop_plan` without any of the modem's code."""

import numpy as np

import lrfhss_core as lr

BIT_HZ = 488.28125
NARROW = lr.Band(80, 8)  # 39 kHz wide, so recordings are cheap
PER_BIT = 96
RATE = PER_BIT * BIT_HZ
ROBUST, FAST = lr.DataRate(NARROW, "1/3", 3), lr.DataRate(NARROW, "2/3", 2)


def noise(rng, seconds, rate=RATE):
    """Of power 1 in each OBW."""
    return (rng.standard_normal((int(seconds * rate), 2)) @ [1, 1j] * np.sqrt(rate / BIT_HZ / 2)).astype(np.complex64)


def baseband(bits, per_bit):
    """GMSK: the frequency is the bits, through a Gaussian filter that is 3 dB down at the bit rate."""
    steps = np.pad(np.repeat(2.0 * bits - 1, per_bit), per_bit)
    gain = 0.5 ** (np.fft.rfftfreq(len(steps), 1 / per_bit) ** 2 / 2)
    frequency = np.fft.irfft(np.fft.rfft(steps) * gain, len(steps))
    return np.exp(0.5j * np.pi * (np.cumsum(frequency) - frequency) / per_bit)[per_bit:-per_bit]


def frame(payload, data_rate, sequence_id, *, per_bit=PER_BIT, device_offset=0, gains=None, late_bits=0, **encoding):
    """With `late_bits`, each hop begins that much after its first bit does, out of a short silence."""
    plan = lr.hop_plan(len(payload), data_rate, sequence_id, device_offset=device_offset)
    bits = np.unpackbits(np.frombuffer(lr.encode(payload, data_rate, sequence_id, **encoding), np.uint8))
    hop = np.repeat(plan.index, plan.bits * per_bit)
    hop = np.r_[[0] * round(late_bits * per_bit), hop][: len(hop)].astype(int)
    carrier = np.exp(2j * np.pi * plan.offset_hz.to_numpy()[hop] * np.arange(len(hop)) / (per_bit * BIT_HZ))
    gains = np.exp(1j * plan.index.to_numpy() ** 2) * (1 if gains is None else np.resize(gains, len(plan)))
    retuning = np.roll(hop, per_bit // 10) != np.roll(hop, -per_bit // 10) if late_bits else False
    return np.where(retuning, 0, baseband(bits[: plan.bits.sum()], per_bit) * carrier * gains[hop])


def add(samples, signal, start_s, snr_db, offset_hz=0, drift_hz_s=0, bend_hz_s2=0, rate=RATE):
    t, first = np.arange(len(signal)) / rate, round(start_s * rate)
    cycles = offset_hz * t + drift_hz_s * t**2 / 2 + bend_hz_s2 * t**3 / 6
    samples[first : first + len(t)] += 10 ** (snr_db / 20) * signal * np.exp(2j * np.pi * cycles)
    return samples


def one_frame(payload=b"hello", snr_db=15, **encoding):
    """A second of noise with one frame in it."""
    return add(noise(np.random.default_rng(0), 1), frame(payload, FAST, 7, **encoding), 0.1, snr_db)
