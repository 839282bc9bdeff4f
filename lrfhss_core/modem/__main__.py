"""Decode the LR-FHSS frames in a recording, and print them."""

import argparse
import os
import sys
import warnings
from pathlib import Path

import pandas as pd
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from .._support import checks
from ..radio.transmitter import SYNC_WORD
from . import decode, draw_recording, read_recording, write_recording
from .recordings import FORMATS
from .samples import Samples, check_rate
from .sigmf_files import sigmf_pair

_RADIOLIB_SYNC_WORD = 0x12AD101B
_DIGITS = {"payload_start_s": 4, "offset_hz": 1, "drift_hz_s": 1, "snr_db": 1}


def main(arguments: list[str] | None = None) -> int:
    """Run the command, and return its exit code."""
    parser = _parser()
    options = parser.parse_args(arguments)
    try:
        _check(options)  # before the work, which may take long
    except ValueError as error:
        parser.error(str(error))
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_: print(f"Warning: {message}", file=sys.stderr)
            _run(options)
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (OSError, ValueError, MemoryError) as error:
        parser.exit(1, f"Error: {error}\n")
    except KeyboardInterrupt:
        print("\nStopped.", file=sys.stderr, flush=True)
        os._exit(130)  # a plain exit would wait for a thread that is compiling
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m lrfhss_core.modem", description=__doc__, allow_abbrev=False)
    add = parser.add_argument
    add("file", type=Path, help="a SigMF recording, an I/Q WAV file or a raw file")
    add("--sample-rate", type=checks.hertz, metavar="HZ", help="such as 500000, 250k or 2.4M; a raw file needs it")
    add("--format", choices=FORMATS, type=str.lower, help="if the file's name does not tell")
    add("--sync-word", type=hexadecimal, default=SYNC_WORD, metavar="HEX", help=f"default: {SYNC_WORD:08X}, LoRaWAN's")
    add("--swap-iq", action="store_true", help="exchange I and Q, which mirrors the spectrum")
    add("--failed", action="store_true", help="also list frames whose header was read but whose payload was not")
    add("--no-cancel", action="store_true", help="do not subtract decoded frames and search again")
    add("--workers", type=int, metavar="N", help="threads (default: one a core)")
    add("--csv", type=Path, metavar="FILE", help="save the table")
    add("--plot", type=Path, metavar="FILE", help="save the spectrogram with the hops marked, as PNG, PDF or SVG")
    add("--sigmf", type=Path, metavar="NAME", help="save the recording as SigMF, with the hops annotated")
    add("--overwrite", action="store_true", help="let --csv, --plot and --sigmf replace files that exist")
    return parser


def hexadecimal(text: str) -> int:
    """Read a sync word. argparse quotes the name of this function when it refuses one."""
    return int(text, 16)


def _check(options: argparse.Namespace) -> None:
    if options.sample_rate is not None:
        check_rate(options.sample_rate)
    if options.workers is not None:
        checks.integer("--workers", options.workers, 1)
    if options.plot:
        if not options.plot.suffix:
            options.plot = Path(str(options.plot).rstrip(".") + ".png")
        ending = options.plot.suffix[1:].lower()
        checks.choice("the ending of --plot", ending, FigureCanvasBase.get_supported_filetypes())
    _check_outputs(options)


def _check_outputs(options: argparse.Namespace) -> None:
    outputs = [path for path in (options.csv, options.plot) if path]
    if options.sigmf:
        outputs += sigmf_pair(options.sigmf)
    if len({output.resolve() for output in outputs}) < len(outputs):
        raise ValueError("two outputs have the same name")

    inputs = _files_of(options.file)
    for output in outputs:
        if not output.parent.is_dir() or output.is_dir():
            raise ValueError(f"cannot write {output}: it must be a file in a folder that exists")
        if output.exists() and any(output.samefile(each) for each in inputs):
            raise ValueError(f"cannot write {output}: that is the recording, so choose another name")
        if output.is_file() and not options.overwrite:
            raise ValueError(f"{output} exists: choose another name, or add --overwrite to replace it")


def _files_of(recording: Path) -> list[Path]:
    """The files that make up a recording: the one that is named, or those of a SigMF pair."""
    file = recording.expanduser()
    pair = sigmf_pair(recording)
    if file.exists() and file not in pair:
        return [file]
    return [each for each in pair if each.exists()]


def _run(options: argparse.Namespace) -> None:
    samples, rate = read_recording(options.file, options.sample_rate, format=options.format)
    if options.swap_iq:
        samples = _swapped(samples)
    found = decode(
        samples, rate, cancel=not options.no_cancel, sync_word=options.sync_word, failed=True, workers=options.workers
    )
    frames = found if options.failed else found.dropna(subset="payload", ignore_index=True)
    table = _readable(frames)
    try:
        if len(table):
            print(table.to_string(), flush=True)
        print(_summary(found, len(samples) / rate, options), file=sys.stderr)
    finally:  # the files are saved even if nobody reads what is printed
        if options.csv:
            table.to_csv(options.csv, index=False)
        if options.plot:
            figure = Figure(figsize=(11, 6.5), layout="constrained")
            draw_recording(samples, rate, frames, ax=figure.subplots())
            figure.savefig(options.plot, dpi=150)
        if options.sigmf:
            write_recording(options.sigmf, samples, rate, frames)


def _swapped(samples: Samples) -> Samples:
    """The samples with I and Q exchanged."""
    swapped = Samples(len(samples), lambda first, last: 1j * samples[first:last].conj(), samples.name)
    swapped.frequency_hz = samples.frequency_hz
    return swapped


def _readable(frames: pd.DataFrame) -> pd.DataFrame:
    """The table rounded, with its payloads last and in hexadecimal."""
    table = frames.drop(columns="payload").round(_DIGITS)
    table[list(_DIGITS)] += 0.0  # no negative zeros
    return table.assign(payload=["failed" if payload is None else payload.hex() for payload in frames["payload"]])


def _summary(found: pd.DataFrame, duration_s: float, options: argparse.Namespace) -> str:
    decoded = found["payload"].count()
    noun = "frame" if decoded == 1 else "frames"
    lines = [f"Decoded {decoded} {noun} in {duration_s:,.2f} s of recording."]
    if len(found) > decoded:
        lines.append(f"Headers with no payload whose CRC holds: {len(found) - decoded}. --failed lists them.")
    if not decoded:
        lines += _advice(options)
    return "\n".join(lines)


def _advice(options: argparse.Namespace) -> list[str]:
    if options.sync_word == SYNC_WORD:
        other_word = f"RadioLib's is --sync-word 0x{_RADIOLIB_SYNC_WORD:08X}"
    else:
        other_word = f"LoRaWAN's is --sync-word 0x{SYNC_WORD:08X}"
    return [
        "Things to try:",
        f"  another sync word: {other_word}",
        f"  swapped I and Q: {'leave out' if options.swap_iq else 'add'} --swap-iq",
        "  another --sample-rate or --format, if either could be wrong",
        "  --plot spectrogram.png, in which hops are lines 0.1 or 0.23 s long",
    ]


if __name__ == "__main__":
    sys.exit(main())
