"""Samples are saved as SigMF, with the hops of their frames as annotations."""

import os
import tempfile
from pathlib import Path
from typing import Any

import pandas as pd
import sigmf
from numpy.typing import ArrayLike

from .._support import checks
from ..frames import OBW_HZ
from .samples import BLOCK, Samples, as_samples, check_rate, peak_of
from .sigmf_files import HIGHEST_CENTRE_HZ, sigmf_pair
from .waveform import locate_hops

_LARGEST_SAMPLE = 3e38  # that a 32-bit float holds


def write_recording(
    path: str | os.PathLike[str],
    samples: ArrayLike | Samples,
    sample_rate_hz: float,
    frames: pd.DataFrame | None = None,
    *,
    frequency_hz: float | None = None,
) -> Path:
    """Save samples as SigMF, with an annotation for each hop. Files of the same name are replaced.

    Parameters
    ----------
    path
        The recording's name, to which ".sigmf-data" and ".sigmf-meta" are added.
    samples
        Complex samples, or what `read_recording` gives. They are stored as 32-bit floats.
    sample_rate_hz
        The samples a second.
    frames
        The table that `decode` or `synthesize` gives. Each hop is annotated with its frame's place and payload.
    frequency_hz
        The recording's centre frequency, by default that of the SigMF file that `read_recording` opened. Without one,
        the annotations' frequencies count from the centre.

    Returns
    -------
    pathlib.Path
        The file of metadata.

    Raises
    ------
    ValueError
        If the samples are empty, real-valued, not finite, or too large for 32-bit floats.

    See Also
    --------
    read_recording : Open the recording again.
    """
    source = as_samples(samples)
    rate = check_rate(sample_rate_hz)
    if frequency_hz is None:
        frequency_hz = source.frequency_hz
    capture: dict[str, float] = {"core:sample_start": 0}
    if frequency_hz is not None:
        capture["core:frequency"] = checks.number("frequency_hz", frequency_hz, 0, HIGHEST_CENTRE_HZ)
    centre_hz = capture.get("core:frequency", 0)
    metadata = {
        "global": {"core:datatype": "cf32_le", "core:sample_rate": rate, "core:recorder": "lrfhss-core"},
        "captures": [capture],
        "annotations": [] if frames is None else _annotations(frames, len(source), rate, centre_hz),
    }
    checks.number("the largest of the samples", peak_of(source, 0, len(source)), 0, _LARGEST_SAMPLE)

    meta, data = sigmf_pair(path)
    meta.parent.mkdir(parents=True, exist_ok=True)
    # The samples may come from the very files that are replaced, and a full disk must not spoil those.
    with tempfile.TemporaryDirectory(dir=meta.parent) as folder:
        new_meta = Path(folder, meta.name)
        new_data = Path(folder, data.name)
        with new_data.open("wb") as file:
            for first in range(0, len(source), BLOCK):
                file.write(source[first : first + BLOCK].astype("<c8").tobytes())
        sigmf.SigMFFile(metadata, new_data).tofile(new_meta)
        new_data.replace(data)
        new_meta.replace(meta)
    return meta


def _annotations(frames: pd.DataFrame, count: int, sample_rate_hz: float, centre_hz: float) -> list[dict[str, Any]]:
    """One annotation for each hop that lies within a recording of `count` samples, in order of time."""

    def sample_at(time_s: float) -> int:
        return min(max(round(time_s * sample_rate_hz), 0), count)

    hops = locate_hops(frames).sort_values("start_s", kind="stable")
    payloads = [payload.hex() if isinstance(payload, bytes) else "not decoded" for payload in frames["payload"]]
    annotations = []
    for frame, kind, start_s, duration_s, offset_hz in hops.itertuples(index=False):
        first = sample_at(start_s)
        last = sample_at(start_s + duration_s)
        if first < last:
            annotation = {
                "core:sample_start": first,
                "core:sample_count": last - first,
                "core:freq_lower_edge": round(centre_hz + offset_hz - OBW_HZ / 2, 1),
                "core:freq_upper_edge": round(centre_hz + offset_hz + OBW_HZ / 2, 1),
                "core:label": f"frame {frame} {kind}",
                "core:comment": f"payload {payloads[frame]}",
            }
            annotations.append(annotation)
    return annotations
