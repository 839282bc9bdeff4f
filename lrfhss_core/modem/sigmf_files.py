"""SigMF recordings: a file of metadata with its dataset, side by side or in an archive.

The library's own reader of archives would pair any two members, even those that macOS adds as ._NAME. So the members
are picked here, and the library only reads them.
"""

import io
import json
import os
import tarfile
import warnings
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import sigmf
from sigmf.error import SigMFError

from .._support import checks
from .samples import Samples, whole_samples

HIGHEST_CENTRE_HZ = 1e12


class _Dataset(NamedTuple):
    """Where a recording's samples are: in a file or, once unpacked, in a buffer."""

    file: Path | None
    buffer: io.BytesIO | None
    start: int  # the first byte
    size: int


def sigmf_pair(path: str | os.PathLike[str]) -> tuple[Path, Path]:
    """The files of metadata and of samples that go with a name."""
    names = sigmf.sigmffile.get_sigmf_filenames(Path(path).expanduser())
    return names["meta_fn"], names["data_fn"]


def open_sigmf(path: Path) -> tuple[Samples, Any]:
    """A recording's samples, and whatever it states as their rate."""
    try:
        with warnings.catch_warnings(action="ignore"):  # the library's doubts are put in plainer words here
            recording, dataset = _find(path)
            rate = _stated_rate(recording)
            size = _attach(recording, dataset)
        annotated = _annotated_samples(recording)
        centre_hz = _stated_centre(recording)
    except (SigMFError, checks.TooLargeError) as error:
        raise ValueError(f"{path} cannot be read: {error}") from None
    except Exception as error:  # damaged JSON or a damaged archive can raise anything
        raise ValueError(f"{path} is truncated, damaged or not SigMF ({type(error).__name__}: {error})") from None
    count = whole_samples(path, size, recording.get_sample_size(), annotated)
    samples = Samples(count, lambda first, last: recording.read_samples(first, last - first), str(path))
    samples.frequency_hz = centre_hz
    return samples, rate


def _stated_rate(recording: sigmf.SigMFFile) -> Any:
    parts = [recording.get_global_info(), *recording.get_captures()]
    rates = {part.get("core:sample_rate") for part in parts} - {None}
    if len(rates) > 1:
        raise SigMFError("its sample rate changes, so save each capture as a recording of its own")
    return rates.pop() if rates else None


def _stated_centre(recording: sigmf.SigMFFile) -> float | None:
    """The frequency to which the radio was tuned, if all captures agree on one that can be right."""
    centres = {capture.get("core:frequency") for capture in recording.get_captures()}
    if len(centres) != 1:
        return None
    centre = centres.pop()
    is_usable = isinstance(centre, int | float) and 0 <= centre <= HIGHEST_CENTRE_HZ
    return centre if is_usable else None


def _annotated_samples(recording: sigmf.SigMFFile) -> int:
    """How many samples the dataset must have to hold all its annotations."""
    ends = [note["core:sample_start"] + note.get("core:sample_count", 0) for note in recording.get_annotations()]
    return max(ends, default=0) - recording.get_global_info().get("core:offset", 0)


def _attach(recording: sigmf.SigMFFile, dataset: _Dataset) -> int:
    """Tell the library where the samples are, and return how many bytes they take."""
    about = recording.get_global_info()
    sample_bytes = recording.get_sample_size()
    header_bytes = [capture.get("core:header_bytes", 0) for capture in recording.get_captures()]
    if any(header_bytes[1:]):
        raise SigMFError("it has header bytes between its captures, so save each capture as a recording of its own")
    if about["core:datatype"].startswith("r"):
        raise SigMFError(f"it is real-valued ({about['core:datatype']}), but a recording needs both I and Q")
    if recording.num_channels != 1:
        raise SigMFError(f"it has {recording.num_channels} channels, but only a recording of one can be read")

    skipped = header_bytes[0] if header_bytes else 0
    size = dataset.size - skipped - about.get("core:trailing_bytes", 0)
    if size < sample_bytes:
        raise SigMFError("its dataset is empty")
    whole = size - size % sample_bytes
    start = dataset.start + skipped
    recording.set_data_file(dataset.file, dataset.buffer, skip_checksum=True, offset=start, size_bytes=whole)
    return size


def _find(path: Path) -> tuple[sigmf.SigMFFile, _Dataset]:
    """A recording's metadata, and where its dataset is."""
    suffix = path.suffix.lower()
    if suffix.startswith(".sigmf-"):
        return _find_in_folder(path)
    if suffix == ".zip":
        return _find_in_zip(path)
    return _find_in_tar(path)


def _find_in_folder(path: Path) -> tuple[sigmf.SigMFFile, _Dataset]:
    meta = path.with_suffix(".sigmf-meta")
    if not meta.exists():
        raise SigMFError(f"it needs {meta.name} beside it; or give its raw format and its sample rate")
    metadata = json.loads(meta.read_bytes())
    data = sigmf.sigmffile.get_dataset_filename_from_metadata(meta, metadata)
    if not data:
        raise SigMFError(f"it needs {path.stem}.sigmf-data beside it, with the samples")
    if path not in (meta, data):
        raise SigMFError(f"{meta.name} describes another dataset, {data.name}")
    return sigmf.SigMFFile(metadata), _Dataset(data, None, 0, data.stat().st_size)


def _find_in_zip(path: Path) -> tuple[sigmf.SigMFFile, _Dataset]:
    with zipfile.ZipFile(path) as archive:
        recording, name = _only_recording(archive.namelist(), archive.open)
        return recording, _unpacked(path, archive.open(name), archive.getinfo(name).file_size)


def _find_in_tar(path: Path) -> tuple[sigmf.SigMFFile, _Dataset]:
    with tarfile.open(path) as archive:
        recording, name = _only_recording(archive.getnames(), archive.extractfile)
        member = archive.getmember(name)
        if member.sparse is None and not _is_compressed(path):  # the samples can be read where they lie
            return recording, _Dataset(path, None, member.offset_data, member.size)
        return recording, _unpacked(path, archive.extractfile(member), member.size)


def _is_compressed(tar: Path) -> bool:
    try:
        tarfile.open(tar, "r:").close()
    except tarfile.ReadError:
        return True
    return False


def _only_recording(names: list[str], open_member: Callable[[str], Any]) -> tuple[sigmf.SigMFFile, str]:
    """The metadata of the one recording among an archive's members, and the name of its dataset."""
    metas = [name for name in names if name.endswith(".sigmf-meta") and not Path(name).name.startswith("._")]
    if len(metas) != 1:
        raise SigMFError(f"it holds {len(metas)} recordings, so unpack it and open one .sigmf-meta file")
    recording = sigmf.SigMFFile(json.load(open_member(metas[0])))
    folder, slash, meta_name = metas[0].rpartition("/")
    usual_name = meta_name.removesuffix("meta") + "data"
    return recording, folder + slash + recording.get_global_field("core:dataset", usual_name)


def _unpacked(archive: Path, member: Any, size: int) -> _Dataset:
    checks.fits_in_memory(str(archive), 2 * size, "unpack it first")
    return _Dataset(None, io.BytesIO(member.read()), 0, size)
