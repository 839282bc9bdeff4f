"""Traffic on which the soft decoder is held against the modem, and what the modem makes of it."""

import hashlib
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

import lrfhss_core as lr
from lrfhss_core import modem

BIT_S = 0.002048
RATES = {"1/3": "DR8", "1/2": lr.DataRate("EU137", "1/2", 2), "2/3": "DR9", "5/6": lr.DataRate("EU137", "5/6", 2)}

# DR8 and DR9 on a band of 39 kHz, where the loads that defeat cancellation take the modem less time.
NARROW = {"1/3": lr.DataRate(lr.Band(80, 8), "1/3", 3), "2/3": lr.DataRate(lr.Band(80, 8), "2/3", 2)}


@dataclass(frozen=True)
class Trial:
    """Some seconds of frames on one OCW. Without a link, SNRs and frequency errors are drawn evenly."""

    data_rate: object
    frames_per_s: float
    seconds: float
    seed: int
    payload_bytes: int = 10
    snr_db: tuple = (12, 22)
    error_hz: float = 4000
    settings: tuple = ()  # of the scenario, as pairs
    beside: object = None  # another data rate, with as many frames in each of its OBWs
    cancel: bool = False

    @property
    def scenario(self):
        clock = lr.Airtime(duration_s=self.seconds)
        own = lr.Scenario(
            nodes=round(900 * self.frames_per_s), data_rate=self.data_rate, payload_bytes=self.payload_bytes,
            ocws=1, clock=clock, **dict(self.settings),
        )  # fmt: skip
        if not self.beside:
            return own
        return lr.Mix({"own": own, "beside": replace(own, data_rate=self.beside, nodes=own.nodes * 688 // 280)})

    def traffic(self):
        """The frames. Those that are `counted` meet the full load."""
        rng = np.random.default_rng(self.seed)
        if "link" in dict(self.settings):
            frames = lr.simulate(self.scenario, lr.Gateway(decoder="soft"), seed=self.seed)
        else:
            frames = lr.simulate(self.scenario, seed=self.seed)
            frames["snr_db"] = rng.uniform(*self.snr_db, len(frames))
            frames["offset_hz"] = rng.uniform(-self.error_hz, self.error_hz, len(frames))
        frames = frames.drop(columns=["headers_received", "clean_fragments", "acquired", "released", "outcome"])
        edge_s = lr.time_on_air(self.payload_bytes, self.data_rate)
        frames["start"] += 20  # so that the recording begins with noise
        frames["start_s"] = (frames.start + rng.uniform(-0.5, 0.5, len(frames))) * BIT_S
        return frames.assign(counted=frames.start_s.between(edge_s, self.seconds - edge_s))

    def decoded(self, cache=None):
        """The traffic, with whether the `modem` decoded each frame. `cache` is a folder for the answers."""
        frames = self.traffic()
        file = cache and Path(cache, hashlib.sha256(repr(self).encode()).hexdigest()[:16] + ".npy")
        if file and file.exists():
            return frames.assign(modem=np.load(file))
        rate = 390_625 if self.beside else 195_312.5 if "satellite" in dict(self.settings) else 156_250
        rate = 50_000 if self.data_rate in NARROW.values() else rate
        samples, sent = modem.synthesize(self.scenario, frames, sample_rate_hz=rate, seed=self.seed)
        found = sent.payload.isin(modem.decode(samples, rate, cancel=self.cancel, workers=1).payload).to_numpy()
        if file:
            np.save(file, found)
        return frames.assign(modem=found)

    def predicted(self, frames, **gateway):
        soft = lr.Gateway(decoder="soft", **gateway)
        return lr.simulate(self.scenario, soft, traffic=frames, seed=self.seed).outcome == "packet"

    def hops(self, frames):
        return lr.hop_table(self.scenario, frames, seed=self.seed)


def lone(data_rate, payload_bytes, middle_db, seed, frames=300):
    """Frames around an SNR, so sparse and so weak that they hardly disturb each other."""
    per_s = 10 / lr.time_on_air(payload_bytes, data_rate)
    return Trial(data_rate, per_s, round(frames / per_s), seed, payload_bytes, (middle_db - 2.5, middle_db + 2.5))


def half_delivered_db(frames: pd.DataFrame):
    """The SNR at which half of the frames are decoded, and its standard error, by logistic regression."""
    inputs, weights = np.c_[np.ones(len(frames)), frames.snr_db], np.zeros(2)
    for _ in range(30):
        chance = 1 / (1 + np.exp(-inputs @ weights))
        covariance = np.linalg.inv(inputs.T * (chance * (1 - chance)) @ inputs)
        weights += covariance @ inputs.T @ (frames.modem - chance)
    slope = np.array([-1, weights[0] / weights[1]]) / weights[1]
    return -weights[0] / weights[1], np.sqrt(slope @ covariance @ slope)
