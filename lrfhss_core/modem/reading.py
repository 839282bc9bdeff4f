"""Recordings as radios save them: SigMF, I/Q WAV and raw files. Samples stay on the disk until they are needed."""

import json
import os
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import sigmf
import soundfile

from .._support import checks
from .._support.checks import Array
from .samples import Samples, check_rate

# For each raw format: the type of I and of Q, the value that stands for 0, and the full scale.
_RAW = {"cu8": ("u1", 127.5, 128), "cs8": ("i1", 0, 128), "cs16": ("<i2", 0, 2**15), "cf32": ("<f4", 0, 1)}
FORMATS = ("sigmf", "wav", *_RAW)
_SUFFIXES = {name: name for name in FORMATS} | {"wave": "wav", "rf64": "wav", "w64": "wav"}
_SUFFIXES |= {"ci8": "cs8", "sc8": "cs8", "ci16": "cs16", "sc16": "cs16", "fc32": "cf32", "cfile": "cf32"}
_SIGMF = re.compile(r"\.sigmf(-meta|-data|\.gz|\.xz|\.zip)?$", re.IGNORECASE)
_WAV_START = re.compile(rb"(RIFF|RF64)....WAVE", re.DOTALL)
_AS_RAW = "read it as raw, with the format cs16, cu8 or cf32 and its sample rate"


def read_recording(
    path: str | os.PathLike[str], sample_rate_hz: float | None = None, *, format: str | None = None
) -> tuple[Samples, float]:
    """Open a recording of I and Q, for `decode`. A truncated file is read as far as it goes, with a warning.

    Parameters
    ----------
    path
        A SigMF recording or archive, a WAV file with I on the left and Q on the right, or a raw file.
    sample_rate_hz
        A raw file needs it. For the others it takes the place of the rate that the file states.
    format
        "sigmf", "wav", or the type of a raw file's interleaved I and Q: "cu8", "cs8", "cs16" or "cf32", all
        little-endian. By default the file's name tells.

    Returns
    -------
    samples
        Complex samples with a full scale of 1. A slice reads that part, and `numpy.asarray` reads them all.
    sample_rate_hz : float
    """
    path = Path(path).expanduser().absolute()  # the samples are read later, perhaps from another working folder
    if not path.exists() and Path(f"{path}.sigmf-meta").exists():
        path = Path(f"{path}.sigmf-meta")
    if not path.is_file():
        raise FileNotFoundError(f"{path} is not a file" if path.exists() else f"{path} does not exist")
    if not path.stat().st_size:
        raise ValueError(f"{path} is empty")
    format = _format_of(path) if format is None else checks.choice("format", format, FORMATS)
    samples, stated = _sigmf(path) if format == "sigmf" else _wav(path) if format == "wav" else _raw(path, format)
    if not len(samples):
        raise ValueError(f"{path} is empty: it holds no whole sample")
    if sample_rate_hz is not None:
        return samples, check_rate(sample_rate_hz)
    if stated is None:
        raise ValueError(f"{path} does not state its sample rate: give sample_rate_hz, or --sample-rate to the command")
    try:
        return samples, check_rate(stated)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{path} states a sample rate that cannot be right: {error}") from None


def _format_of(path: Path) -> str:
    if _SIGMF.search(path.name):
        return "sigmf"
    with path.open("rb") as file:
        if _WAV_START.match(file.read(12)):
            return "wav"
    if format := _SUFFIXES.get(path.suffix[1:].lower()):
        return format
    raise ValueError(
        f"the name of {path} does not tell its format: give format, or --format to the command, as one of "
        f"{', '.join(FORMATS)} (rtl_sdr writes cu8, hackrf_transfer cs8, and GNU Radio and Gqrx cf32)"
    )


def _raw(path: Path, format: str) -> tuple[Samples, None]:
    kind, zero, scale = _RAW[format]
    width = 2 * np.dtype(kind).itemsize
    count, rest = divmod(path.stat().st_size, width)
    if rest and count:
        checks.warn(f"{path} is truncated, or is not {format}: it ends {rest} bytes into a sample of {width}")

    def read(first: int, last: int) -> Array:
        parts = np.fromfile(path, kind, 2 * (last - first), offset=first * width).astype(np.float32, copy=False)
        return (parts if scale == 1 else (parts - zero) / scale).view(np.complex64)

    return Samples(count, read, str(path)), None


def _wav(path: Path) -> tuple[Samples, float]:
    try:
        about = soundfile.info(path)
    except soundfile.LibsndfileError as error:
        raise ValueError(f"{path} is truncated, damaged or no WAV file: {error.error_string}") from None
    if about.channels != 2:
        cause = "is real-valued: it has one channel" if about.channels == 1 else f"has {about.channels} channels"
        raise ValueError(f"{path} {cause}, but a recording needs two, I and Q")
    if not about.frames and path.stat().st_size > 4096:
        raise ValueError(
            f"the header of {path} counts no samples, as when a recorder is stopped before it can finish the file: "
            + _AS_RAW
        )
    if re.search(r"data *: \d+ \(should be|does not match", about.extra_info):
        checks.warn(f"{path} is truncated: it holds only {about.frames:,} samples, fewer than its header counts")
    elif _bytes_past_riff(path) > 4096:  # a tag that a program has appended is shorter
        checks.warn(
            f"the header of {path} counts only {about.frames:,} samples, and the rest of the file is left out. If the "
            f"recorder did not finish the file, {_AS_RAW}"
        )

    def read(first: int, last: int) -> Array:
        try:
            return soundfile.read(path, start=first, stop=last, dtype="float32")[0].view(np.complex64)[:, 0]
        except soundfile.LibsndfileError as error:
            raise ValueError(f"{path} is damaged after sample {first:,}: {error.error_string}") from None

    return Samples(about.frames, read, str(path)), about.samplerate


def _bytes_past_riff(path: Path) -> int:
    with path.open("rb") as file:
        kind, size = file.read(4), int.from_bytes(file.read(4), "little")
    return path.stat().st_size - 8 - size if kind == b"RIFF" else 0


def _sigmf(path: Path) -> tuple[Samples, Any]:
    meta, data = path.with_suffix(".sigmf-meta"), path.with_suffix(".sigmf-data")
    is_pair = path in (meta, data) and data.exists()
    if is_pair and not meta.exists():
        raise FileNotFoundError(f"{path} needs {meta.name} beside it; or give its raw format and its sample rate")
    if is_pair and not data.stat().st_size:
        raise ValueError(f"{data} is empty")
    try:
        with warnings.catch_warnings(action="ignore"):  # its doubts are put in plainer words below
            recording, rest = _open_pair(meta, data) if is_pair else (sigmf.fromfile(path, skip_checksum=True), 0)
        fields, has_data = recording.get_global_info(), recording.data_file or recording.data_buffer
        count, channels = int(recording.sample_count), recording.num_channels
        ends = [note["core:sample_start"] + note.get("core:sample_count", 0) for note in recording.get_annotations()]
        truncated = rest or max(ends, default=0) - fields.get("core:offset", 0) > count
        centres = {capture.get("core:frequency") for capture in recording.get_captures()}
    except Exception as error:  # the library passes on whatever damaged JSON or a damaged archive raises
        raise ValueError(f"{path} is truncated, damaged or not SigMF ({type(error).__name__}: {error})") from None
    if not has_data:
        raise FileNotFoundError(f"{path} needs {data.name} beside it, with the samples")
    if not recording.is_complex_data:
        raise ValueError(f"{path} is real-valued ({fields['core:datatype']}), but a recording needs both I and Q")
    if channels != 1:
        raise ValueError(f"{path} has {channels} channels, but only a recording of one can be read")
    if truncated:
        checks.warn(f"{path} is truncated: it ends within a sample, or before its last annotation")
    samples = Samples(count, lambda first, last: recording.read_samples(first, last - first), str(path))
    if len(centres) == 1 and isinstance(centre := centres.pop(), int | float) and 0 <= centre <= 1e12:
        samples.frequency_hz = centre
    return samples, fields.get("core:sample_rate")


def _open_pair(meta: Path, data: Path) -> tuple[Any, int]:
    """A recording, and the bytes after its last whole sample, which the library would stumble on."""
    recording = sigmf.SigMFFile(json.loads(meta.read_bytes()))
    header = sum(capture.get("core:header_bytes", 0) for capture in recording.get_captures()[:1])
    size = data.stat().st_size - header - recording.get_global_field("core:trailing_bytes", 0)
    rest = size % (recording.get_sample_size() * recording.num_channels)
    recording.set_data_file(data, skip_checksum=True, offset=header, size_bytes=size - rest)
    return recording, rest
