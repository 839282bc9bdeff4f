"""A recording's spectrogram, with the hops of its frames marked."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import fft

from .._support.checks import Array
from ..frames import BIT_S, OBW_HZ
from .samples import BLOCK, Samples, as_samples, check_rate, peak_of
from .waveform import locate_hops

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_COLUMNS = 1200
_MOST_ROWS = 800
_WINDOW_S = 4 * BIT_S
_BLACK_DB = (10, 50)  # the strongest level is drawn black, if it lies in this range
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")  # Okabe and Ito's
_MOST_LABELS = 30


def draw_recording(
    samples: ArrayLike | Samples, sample_rate_hz: float, frames: pd.DataFrame | None = None, *, ax: "Axes | None" = None
) -> "Axes":
    """Draw a spectrogram, and a box round each hop. Frames take turns at six colours, and failed ones are dotted.

    Parameters
    ----------
    samples
        Complex samples, or what `read_recording` gives.
    sample_rate_hz
        The samples a second.
    frames
        The table that `decode` or `synthesize` gives. Up to 30 frames are labelled with their places in it.
    ax
        Where to draw. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The spectrogram, with time in seconds across and the frequency from the centre in kilohertz upwards.

    See Also
    --------
    locate_hops : The numbers behind the boxes.
    """
    import matplotlib.pyplot as plt

    source = as_samples(samples)
    rate = check_rate(sample_rate_hz)
    levels_db, duration_s = _spectrogram(source, rate)
    if ax is None:
        _, ax = plt.subplots(figsize=(10, 6), layout="constrained")

    edge_khz = rate / 2000
    extent = (0, duration_s, -edge_khz, edge_khz)
    black_db = np.clip(levels_db.max(), *_BLACK_DB)
    image = ax.imshow(levels_db.T, "Greys", vmin=0, vmax=black_db, origin="lower", aspect="auto", extent=extent)
    ax.figure.colorbar(image, ax=ax, label="Power over the median (dB)", pad=0.02)
    if frames is not None:
        _mark_hops(ax, frames, half_height_khz=max(OBW_HZ, rate / 150) / 1000)
    ax.set(xlabel="Time (s)", xlim=(0, duration_s))
    ax.set(ylabel="Frequency from the centre (kHz)", ylim=(-edge_khz, edge_khz))
    ax.grid(False)
    return ax


def _mark_hops(ax: "Axes", frames: pd.DataFrame, half_height_khz: float) -> None:
    from matplotlib.collections import PolyCollection

    hops = locate_hops(frames)
    left = hops["start_s"]
    right = left + hops["duration_s"]
    bottom = hops["offset_hz"] / 1000 - half_height_khz
    top = hops["offset_hz"] / 1000 + half_height_khz
    corners = [[left, bottom], [right, bottom], [right, top], [left, top]]
    boxes = list(np.moveaxis(np.array(corners), -1, 0))
    colours = [_COLOURS[frame % len(_COLOURS)] for frame in hops["frame"]]
    styles = ["-" if isinstance(payload, bytes) else ":" for payload in frames["payload"].iloc[hops["frame"]]]
    ax.add_collection(PolyCollection(boxes, facecolors="none", edgecolors=colours, linestyles=styles or "-", lw=0.8))

    if len(frames) <= _MOST_LABELS:
        for hop in hops.drop_duplicates("frame").index:
            label = hops["frame"][hop]
            ax.text(max(left[hop], 0), top[hop], label, color=colours[hop], va="bottom", size="small", clip_on=True)


def _spectrogram(samples: Samples, sample_rate_hz: float) -> tuple[Array, float]:
    """Decibels over the median, by time and frequency, and the time that they cover.

    Each column of the picture is the mean of some windows of time, and each row is the mean of some bins.
    """
    size = min(fft.next_fast_len(round(_WINDOW_S * sample_rate_hz)), len(samples))
    windows = len(samples) // size
    columns = min(windows, _MOST_COLUMNS)
    column_of = np.arange(windows) * columns // windows
    first_bins = np.linspace(0, size, min(size, _MOST_ROWS), endpoint=False).astype(int)
    peak = peak_of(samples, 0, len(samples)) or 1
    taper = np.hanning(size + 2)[1:-1]

    powers = np.zeros((columns, len(first_bins)))
    at_a_time = max(1, BLOCK // size)
    for first in range(0, windows, at_a_time):
        last = min(first + at_a_time, windows)
        tapered = samples[first * size : last * size].reshape(-1, size) / peak * taper
        spectra = np.abs(fft.fftshift(fft.fft(tapered), axes=1)) ** 2
        np.add.at(powers, column_of[first:last], np.add.reduceat(spectra, first_bins, axis=1))
    powers /= np.outer(np.bincount(column_of), np.diff(first_bins, append=size))

    levels_db = 10 * np.log10(powers + 1e-12 * powers.max() + 1e-300)
    return levels_db - np.median(levels_db), windows * size / sample_rate_hz
