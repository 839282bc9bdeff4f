"""Running a notebook through papermill, so that the same results give the same file."""

import hashlib
import json
import shutil
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import nbformat
import papermill
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from papermill.exceptions import PapermillExecutionError

_FINGERPRINT = "lrfhss_core_sources"


class NotebookError(Exception):
    """A notebook stopped before its end."""


class _OwnKernel(AsyncKernelManager):
    """This interpreter's kernel, whatever is registered under its name."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings, kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))


def notebooks() -> list[Path]:
    package = Path(__file__).parents[1]
    folder = package / "notebooks"  # in a wheel; in a checkout they lie beside the package
    return sorted((folder if folder.is_dir() else package.parent / "notebooks").glob("[0-9][0-9]_*.ipynb"))


def is_edited(path: Path) -> bool:
    """Whether there is a file with other cells than `rebuild` wrote there. Running a notebook does not edit it."""
    try:
        notebook = json.loads(path.read_bytes())
        return notebook["metadata"].get(_FINGERPRINT) != _fingerprint(notebook)
    except (FileNotFoundError, NotADirectoryError):
        return False
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        return True


def rebuild(source: Path, target: Path) -> None:
    """Run a notebook at its defaults, and put it and the files that it writes in the target's folder."""
    with TemporaryDirectory() as work:
        try:
            notebook = papermill.execute_notebook(
                source,
                None,
                cwd=work,
                kernel_name="python3",
                progress_bar=False,
                kernel_manager_class=_OwnKernel,
                extra_arguments=["--IPKernelApp.log_level=CRITICAL"],
                coalesce_streams=True,
            )
        except PapermillExecutionError as error:
            cause = f"{error.ename}: {error.evalue}"
            raise NotebookError(
                f"{source.name} failed in cell [{error.exec_count}]:\n{error.source}\n{cause}"
            ) from None
        except RuntimeError as error:  # the kernel died, or did not start
            raise NotebookError(f"{source.name} failed: {error}") from None
        for written in Path(work).glob("output/*"):
            shutil.copyfile(written, target.with_name(written.name))
    # Timings, paths and versions would differ from run to run.
    notebook.metadata = {"kernelspec": notebook.metadata.kernelspec, "language_info": {"name": "python"}}
    notebook.metadata[_FINGERPRINT] = _fingerprint(notebook)
    for cell in notebook.cells:
        cell.metadata = {"tags": cell.metadata.tags} if cell.metadata.get("tags") else {}
    nbformat.write(notebook, target)


def _fingerprint(notebook: Any) -> str:
    return hashlib.sha256(json.dumps(["".join(cell["source"]) for cell in notebook["cells"]]).encode()).hexdigest()
