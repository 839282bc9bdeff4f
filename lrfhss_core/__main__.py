"""Run the notebooks, and write them with all their figures and tables to a folder."""

import argparse
import hashlib
import json
import logging
import shutil
import sys
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import suppress
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Event
from typing import Any

import nbformat
import papermill
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from papermill.exceptions import PapermillExecutionError

from . import __version__
from ._support.checks import writable_folder
from ._support.workers import thread_count

_FINGERPRINT = "lrfhss_core_sources"
_EFFORT = {"01": 1, "02": 1, "04": 4, "05": 4, "09": 9, "12": 5, "17": 4}  # it only sets the order; others are a 3
_KERNEL_BYTES = 2**30


class NotebookError(Exception):
    """A notebook stopped before its end."""


def notebooks() -> list[Path]:
    package = Path(__file__).parent
    folder = package / "notebooks"
    if not folder.is_dir():  # a wheel carries them, while in a checkout they lie beside the package
        folder = package.parent / "notebooks"
    return sorted(folder.glob("[0-9][0-9]_*.ipynb"))


def is_edited(path: Path) -> bool:
    """Whether there is a file with other cells than `rebuild` wrote there. Running a notebook does not edit it."""
    try:
        notebook = json.loads(path.read_bytes())
        return notebook["metadata"].get(_FINGERPRINT) != _fingerprint(notebook)
    except (FileNotFoundError, NotADirectoryError):
        return False
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        return True


def rebuild_all(sources: Sequence[Path], folder: Path, jobs: int | None, done: Callable[[Path, float], None]) -> None:
    """Run notebooks, the longest first and `jobs` at a time, and tell `done` the seconds that each one took.

    After a failure those that are running may finish, and no other starts. Ctrl-C stops them all.
    """
    kernels: list[AsyncKernelManager] = []
    stop = Event()

    def run(source: Path) -> None:
        if stop.is_set():
            return
        began = time.monotonic()
        try:
            _rebuild(source, folder, kernels)
        except BaseException:
            stop.set()
            raise
        done(source, time.monotonic() - began)

    longest_first = sorted(sources, key=lambda source: -_EFFORT.get(source.name[:2], 3))
    with ThreadPoolExecutor(jobs or thread_count(None, _KERNEL_BYTES)) as pool:
        futures = []
        try:
            for source in longest_first:
                futures.append(pool.submit(run, source))
            wait(futures)
        except KeyboardInterrupt:
            stop.set()
            _kill_until_done(kernels, futures)
            raise
    for future in futures:
        future.result()


def _kill_until_done(kernels: list[AsyncKernelManager], futures: list[Future[None]]) -> None:
    """Kill the kernels again and again, since one may only just be starting."""
    logging.disable(logging.ERROR)  # or each dead kernel would be reported
    while wait(futures, 0.1).not_done:
        for kernel in list(kernels):
            with suppress(AttributeError):  # it has no process yet, or no longer
                kernel.provisioner.process.kill()  # type: ignore[union-attr]
    logging.disable(logging.NOTSET)


def _rebuild(source: Path, folder: Path, kernels: list[AsyncKernelManager]) -> None:
    """Run a notebook at its defaults, and put it and the files that it writes in the folder."""
    with TemporaryDirectory() as work:
        notebook = _execute(source, work, kernels)
        output = Path(work, "output")
        for written in output.glob("**/*.*"):
            copy = folder / written.relative_to(output)
            copy.parent.mkdir(exist_ok=True)
            shutil.copyfile(written, copy)
    _strip_timings(notebook)
    notebook.metadata[_FINGERPRINT] = _fingerprint(notebook)
    nbformat.write(notebook, folder / source.name)


def _execute(source: Path, work: str, kernels: list[AsyncKernelManager]) -> Any:
    """The notebook after a run in the folder `work`. Its kernel joins `kernels`."""

    class OwnKernel(AsyncKernelManager):
        """This interpreter's kernel, whatever is registered under its name."""

        def __init__(self, **settings: Any) -> None:
            super().__init__(**settings, kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
            kernels.append(self)

    try:
        return papermill.execute_notebook(
            source,
            None,
            resources={"metadata": {"path": work}},  # papermill's own `cwd` would move all our threads there
            kernel_name="python3",
            progress_bar=False,
            kernel_manager_class=OwnKernel,
            extra_arguments=["--IPKernelApp.log_level=CRITICAL"],
            coalesce_streams=True,
            shutdown_kernel="immediate",
        )
    except PapermillExecutionError as error:
        cause = f"{error.ename}: {error.evalue}"
        raise NotebookError(f"{source.name} failed in cell [{error.exec_count}]:\n{error.source}\n{cause}") from None
    except RuntimeError as error:  # the kernel died, or did not start
        raise NotebookError(f"{source.name} failed: {error}") from None


def _strip_timings(notebook: Any) -> None:
    """Drop what differs from run to run. What the kernel says of itself stays, or JupyterLab would add it."""
    notebook.metadata = {name: notebook.metadata[name] for name in ("kernelspec", "language_info")}
    for cell in notebook.cells:
        tags = cell.metadata.get("tags")
        cell.metadata = {"tags": tags} if tags else {}


def _fingerprint(notebook: Any) -> str:
    sources = ["".join(cell["source"]) for cell in notebook["cells"]]
    return hashlib.sha256(json.dumps(sources).encode()).hexdigest()


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="python -m lrfhss_core",
        description=__doc__,
        epilog=f"notebooks: {_names(notebooks())}",
        allow_abbrev=False,
    )
    parser.add_argument("folder", nargs="?", default="output", type=Path, help="where to write (default: output)")
    parser.add_argument("--only", nargs="+", metavar="NOTEBOOK", help="run just these, by name or number, such as 04")
    parser.add_argument("--force", action="store_true", help="overwrite notebooks in the folder that have been edited")
    parser.add_argument("--jobs", type=int, metavar="N", help="notebooks to run at once (default: one a core)")
    parser.add_argument("--version", action="version", version=f"lrfhss-core {__version__}")
    return parser


def _names(paths: Sequence[Path]) -> str:
    return ", ".join(path.stem for path in paths)


def _find(name: str) -> Path:
    """The notebook that is named as "04_earlydd", "04", "4" or "earlydd", or by its path."""
    wanted = Path(name).stem.zfill(2)
    for path in notebooks():
        number, title = path.stem.split("_", 1)
        if wanted in (path.stem, number, title):
            return path
    raise ValueError(f"there is no notebook {name!r}; there are {_names(notebooks())}")


def main(arguments: list[str] | None = None) -> int:
    parser = _parser()
    options = parser.parse_args(arguments)
    if options.jobs is not None and options.jobs < 1:
        parser.error(f"--jobs must be at least 1, not {options.jobs}")
    try:
        chosen = list(dict.fromkeys(map(_find, options.only))) if options.only else notebooks()
    except ValueError as error:
        parser.error(str(error))

    targets = [options.folder.expanduser() / path.name for path in chosen]
    edited = [str(target) for target in targets if is_edited(target)]
    if edited and not options.force:
        parser.exit(1, f"Nothing was run: {', '.join(edited)} has changes of yours. Move it, or pass --force.\n")
    finished = count(1)

    def done(source: Path, seconds: float) -> None:
        print(f"[{next(finished)}/{len(chosen)}] {source.stem} ({seconds:.0f} s)\n", end="", flush=True)

    try:
        folder = writable_folder(options.folder)
        print(f"Running {_names(chosen)}", flush=True)
        rebuild_all(chosen, folder, options.jobs, done)
    except (NotebookError, OSError) as error:
        parser.exit(1, f"{error}\n")
    except KeyboardInterrupt:
        parser.exit(130, "\nStopped.\n")
    print(f"The notebooks, figures and tables are in {options.folder}")
    return 0


if __name__ == "__main__":
    sys.exit(main())
