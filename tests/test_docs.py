"""The examples and commands in the README, the docs and the notebooks run, and the set-up files agree."""

import doctest
import inspect
import os
import re
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import nbformat
import numpy as np
import pytest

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
# These make the environment that the tests run in, or are what CI and the wheel's test call.
SET_UP = ("make", "conda ", "pip install .", ". .venv/bin/activate")


@pytest.mark.parametrize("page", [name for name, text in PAGES.items() if blocks(text, "python")])
def test_python_examples_run_and_print_what_they_show(page, tmp_path):
    (tmp_path / "example.py").write_text("\n".join(blocks(PAGES[page], "python")), "utf-8")
    printed = subprocess.run(
        [sys.executable, "example.py"], cwd=tmp_path, stdout=subprocess.PIPE, text=True, check=True
    )
    shown = "".join(blocks(PAGES[page], "text"))
    assert doctest.OutputChecker().check_output(shown, printed.stdout, doctest.NORMALIZE_WHITESPACE), printed.stdout


@pytest.mark.parametrize("command", sorted(command for command in COMMANDS if not command.startswith(SET_UP)))
def test_commands_run(command, tmp_path):
    (tmp_path / "notebooks").symlink_to(ROOT / "notebooks")
    np.savetxt(tmp_path / "mine.csv", lr.make_family("hash", length=34).hops[:20], "%d", ",")
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    result = subprocess.run(shlex.split(command), cwd=tmp_path, env=os.environ | {"PATH": path}, capture_output=True)
    assert result.returncode == 0, result.stderr.decode()[-3000:]
    assert list(tmp_path.glob("*/*.png"))


@pytest.mark.parametrize("command", sorted(command for command in COMMANDS if command.startswith("make")))
def test_make_knows_the_target(command):
    assert subprocess.run([*shlex.split(command), "--dry-run"], cwd=ROOT, capture_output=True).returncode == 0


def test_links_lead_somewhere():
    for name, text in PAGES.items():
        for link in re.findall(r"\]\((?!http)([^)#]+)", text):
            assert (ROOT / ("" if name == "README.md" else "docs") / link).exists(), (name, link)


@pytest.mark.parametrize("name", lr.__all__)
def test_the_api_page_has_every_public_name_and_argument(name):
    (line,) = [line for line in PAGES["api.md"].splitlines() if line.startswith(f"| `{name}(")]
    listed = re.findall(r"(\w+)(?:=[^,]*)?[,)]", line.split("`")[1].removeprefix(name))
    assert listed == list(inspect.signature(getattr(lr, name)).parameters)


def test_pip_and_conda_pin_the_same_versions_of_everything():
    pip = dict(re.findall(r"^([\w-]+)==(\S+)", (ROOT / "constraints.txt").read_text(), re.MULTILINE))
    conda = re.findall(r"- (?:python-)?([\w-]+?)(?:-base)?==?(\S+)", (ROOT / "environment.yml").read_text())
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert dict(conda) == pip
    assert {each.split(">=")[0] for each in project["dependencies"] + project["optional-dependencies"]["dev"]} == set(
        pip
    )
    assert f"\nversion: {lr.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
