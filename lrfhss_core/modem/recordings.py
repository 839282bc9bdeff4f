"""Recordings as radios save them: SigMF, I/Q WAV and raw files."""

import os
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._support import checks
from .._support.checks import Array
from .samples import Samples, check_rate, whole_samples
from .sigmf_files import open_sigmf
from .wav_files import open_wav, starts_as_wav


class _RawFormat(NamedTuple):
    dtype: str  # of I and of Q
    zero: float  # the value that stands for 0
    full_scale: int


_RAW_FORMATS = {
    "cu8": _RawFormat("u1", 127.5, 128),
    "cs8": _RawFormat("i1", 0, 128),
    "cs16": _RawFormat("<i2", 0, 2**15),
    "cf32": _RawFormat("<f4", 0, 1),
}
FORMATS = ("sigmf", "wav", *_RAW_FORMATS)
_SUFFIXES = {
    "wav": (".wav", ".wave", ".rf64", ".w64"),
    "cu8": (".cu8",),
    "cs8": (".cs8", ".ci8", ".sc8"),
    "cs16": (".cs16", ".ci16", ".sc16"),
    "cf32": (".cf32", ".fc32", ".cfile"),
}
_SIGMF_NAME = re.compile(r"\.sigmf(-meta|-data|\.gz|\.xz|\.zip)?$", re.IGNORECASE)


def read_recording(
    path: str | os.PathLike[str], sample_rate_hz: float | None = None, *, format: str | None = None
) -> tuple[Samples, float]:
    """Open a recording of I and Q, for `decode`. A truncated file is read as far as it goes, with a warning.

    Parameters
    ----------
    path
        A SigMF recording or archive, a WAV file with I on the left and Q on the right, or a raw file.
    sample_rate_hz
        The samples a second. A raw file needs it. For the others it takes the place of the rate that the file states.
    format
        "sigmf", "wav", or the type of a raw file's interleaved I and Q: "cu8", "cs8", "cs16" or "cf32", all
        little-endian. By default the file's name tells. A file with a WAV header is read as WAV whatever
        `format` says, unless it has a SigMF name.

    Returns
    -------
    samples : array-like
        Complex samples with a full scale of 1, which stay on the disk until they are needed. `len` counts them,
        a slice reads that part, and `numpy.asarray` reads them all.
    sample_rate_hz : float
        The rate that you gave, or else the one that the file states.

    Raises
    ------
    FileNotFoundError
        If there is no such file.
    ValueError
        If the file is empty, damaged or real-valued, or if its format or its sample rate is not known.

    See Also
    --------
    decode : Find the frames in the samples.
    write_recording : Save samples as SigMF.
    """
    file = _existing_file(path)
    if format is not None:
        format = checks.choice("format", format, FORMATS)
    samples, stated_rate = _open(file, _format_of(file, format))
    if not len(samples):
        raise ValueError(f"{file} is empty: it holds no whole sample")
    if sample_rate_hz is not None:
        return samples, check_rate(sample_rate_hz)
    if stated_rate is None:
        raise ValueError(f"{file} does not state its sample rate: give sample_rate_hz, or --sample-rate to the command")
    try:
        return samples, check_rate(stated_rate)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{file} states a sample rate that cannot be right: {error}") from None


def _existing_file(name: str | os.PathLike[str]) -> Path:
    """The file that a name stands for. A SigMF recording may be named without its ending."""
    path = Path(name).expanduser().absolute()  # the samples are read later, perhaps from another working folder
    if not path.exists() and Path(f"{path}.sigmf-meta").exists():
        path = Path(f"{path}.sigmf-meta")
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist")
    if not path.is_file():
        raise FileNotFoundError(f"{path} is not a file")
    if not path.stat().st_size:
        raise ValueError(f"{path} is empty")
    return path


def _format_of(path: Path, given: str | None) -> str:
    is_named_sigmf = _SIGMF_NAME.search(path.name) is not None
    if starts_as_wav(path) and not is_named_sigmf:
        return "wav"  # whatever was given, since its header would put raw samples out of step
    if given is not None:
        return given
    if is_named_sigmf:
        return "sigmf"
    for format, suffixes in _SUFFIXES.items():
        if path.suffix.lower() in suffixes:
            return format
    raise ValueError(
        f"the name of {path} does not tell its format: give format, or --format to the command, as one of "
        f"{', '.join(FORMATS)} (rtl_sdr writes cu8, hackrf_transfer cs8, and GNU Radio and Gqrx cf32)"
    )


def _open(path: Path, format: str) -> tuple[Samples, Any]:
    """A file's samples, and whatever it states as their rate."""
    if format == "sigmf":
        return open_sigmf(path)
    if format == "wav":
        return open_wav(path)
    return _open_raw(path, _RAW_FORMATS[format]), None


def _open_raw(path: Path, format: _RawFormat) -> Samples:
    sample_bytes = 2 * np.dtype(format.dtype).itemsize

    def read(first: int, last: int) -> Array:
        stored = np.fromfile(path, format.dtype, 2 * (last - first), offset=first * sample_bytes)
        parts: Array = stored.astype(np.float32, copy=False)
        if format.full_scale != 1:
            parts = (parts - format.zero) / format.full_scale
        return parts.view(np.complex64)

    return Samples(whole_samples(path, path.stat().st_size, sample_bytes), read, str(path))
