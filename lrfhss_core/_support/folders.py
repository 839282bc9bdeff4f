"""A folder for output, tried before the work begins."""

import os
from pathlib import Path
from tempfile import TemporaryFile


def writable_folder(folder: str | os.PathLike[str]) -> Path:
    """Create a folder if need be, and try writing to it."""
    path = Path(folder).expanduser()
    try:
        path.mkdir(parents=True, exist_ok=True)
        with TemporaryFile(dir=path):
            return path
    except OSError as error:
        cause = "it is a file" if path.is_file() else error.strerror
        raise type(error)(f"the output folder {path.absolute()} cannot be written to: {cause}") from None
