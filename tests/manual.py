"""The pages of the manual, and the examples and commands in them and in the notebooks."""

import os
import re
import shlex
import sys
from pathlib import Path

import nbformat
import numpy as np

import lrfhss_core as lr

ROOT = Path(__file__).parents[1]
PAGES = {path.name: path.read_text("utf-8") for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}
PROSE = [cell.source for path in sorted(ROOT.glob("notebooks/*.ipynb")) for cell in nbformat.read(path, 4).cells]


def blocks(text, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


COMMANDS = {
    shlex.join(shlex.split(line, comments=True))
    for text in [*PAGES.values(), *PROSE]
    for block in blocks(text, "sh")
    for line in block.splitlines()
}
PAPERMILL = sorted(command for command in COMMANDS if command.startswith("papermill notebooks/"))


def furnish(folder, monkeypatch):
    """Make a folder the place in which a reader types the commands."""
    for name in ("notebooks", "figures"):
        (folder / name).symlink_to(ROOT / name)
    np.savetxt(folder / "mine.csv", lr.make_family("hash", length=34).hops[:20], "%d", ",")
    monkeypatch.chdir(folder)
    monkeypatch.setenv("PATH", os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]))
