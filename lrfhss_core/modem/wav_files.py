"""WAV files with I on the left and Q on the right.

A recorder that is stopped early leaves too low a count in the header. So the header tells only where the samples start
and how they are stored, and they are then read as raw.
"""

import io
import re
from pathlib import Path

import numpy as np
import soundfile

from .._support import checks
from .._support.checks import Array
from .samples import Samples, whole_samples

_CONTAINERS = ("WAV", "WAVEX", "RF64", "W64")
_SAMPLE_BYTES = {"PCM_U8": 2, "PCM_16": 4, "PCM_24": 6, "PCM_32": 8, "FLOAT": 8, "DOUBLE": 16}  # of I and Q together
_SIGNATURE = re.compile(rb"(RIFF|RF64)....WAVE", re.DOTALL)
_COUNTS_TOO_MANY = re.compile(r"data *: \d+ \(should be|does not match")  # in libsndfile's log
# What may follow the samples: an ID3 tag of version 2, one of version 1, or a chunk with its name and its size.
_ID3_TAG = re.compile(rb"ID3[\2-\4]\0|TAG.{125}\Z", re.DOTALL)
_CHUNK = re.compile(rb"[\w ]{4}(?P<size>....)", re.DOTALL)
_ID3_V1_BYTES = 128


def starts_as_wav(path: Path) -> bool:
    """Whether a file has the first bytes of a WAV file."""
    with path.open("rb") as file:
        return _SIGNATURE.match(file.read(12)) is not None


def open_wav(path: Path) -> tuple[Samples, float]:
    """A WAV file's samples and their rate."""
    with path.open("rb") as file:
        try:
            with soundfile.SoundFile(file) as header:
                start = file.tell()
                log = header.extra_info
        except soundfile.LibsndfileError as error:
            raise ValueError(f"{path} is truncated, damaged or no WAV file: {error.error_string}") from None
    _check_header(path, header)

    sample_bytes = _SAMPLE_BYTES[header.subtype]
    size = header.frames * sample_bytes
    uncounted = path.stat().st_size - start - size
    if _COUNTS_TOO_MANY.search(log) and uncounted < sample_bytes:
        checks.warn(f"{path} is truncated: it holds only {header.frames:,} samples, fewer than its header counts")
    elif header.format != "W64" and not _has_metadata_at(path, start + size):
        size += uncounted
    as_raw = {"format": "RAW", "subtype": header.subtype, "endian": header.endian, "channels": 2, "samplerate": 1}

    def read(first: int, last: int) -> Array:
        stored = np.fromfile(path, "u1", sample_bytes * (last - first), offset=start + sample_bytes * first)
        parts, _ = soundfile.read(io.BytesIO(stored.data), dtype="float32", **as_raw)
        return parts.view(np.complex64)[:, 0]

    return Samples(whole_samples(path, size, sample_bytes), read, str(path)), header.samplerate


def _check_header(path: Path, header: soundfile.SoundFile) -> None:
    if header.channels == 1:
        raise ValueError(f"{path} is real-valued: it has one channel, but a recording needs two, I and Q")
    if header.channels != 2:
        raise ValueError(f"{path} has {header.channels} channels, but a recording needs two, I and Q")
    if header.format not in _CONTAINERS or header.subtype not in _SAMPLE_BYTES:
        raise ValueError(f"{path} is {header.format} of {header.subtype}: convert it to WAV of integers or floats")


def _has_metadata_at(path: Path, place: int) -> bool:
    """Whether a tag or another chunk begins at this byte, and not more samples."""
    with path.open("rb") as file:
        file.seek(place)
        following = file.read(_ID3_V1_BYTES + 1)  # one more, since such a tag must end the file
    if _ID3_TAG.match(following):
        return True
    chunk = _CHUNK.match(following)
    return chunk is not None and int.from_bytes(chunk["size"], "little") <= path.stat().st_size - place
