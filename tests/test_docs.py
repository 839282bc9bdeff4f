"""The examples and commands in the README, the docs and the notebooks run, and the set-up files agree."""

import doctest
import re
import shlex
import subprocess
import sys
import tomllib

import nbformat
import papermill.cli
import pytest
from manual import COMMANDS, PAGES, PAPERMILL, PROSE, ROOT, blocks, furnish

import lrfhss_core as lr
from lrfhss_core import deployment, modem, report


@pytest.mark.slow
@pytest.mark.parametrize("page", [name for name, text in PAGES.items() if blocks(text, "python")])
def test_python_examples_run_and_print_what_they_show(page, tmp_path):
    (tmp_path / "example.py").write_text("\n".join(blocks(PAGES[page], "python")), "utf-8")
    printed = subprocess.run(
        [sys.executable, "example.py"], cwd=tmp_path, stdout=subprocess.PIPE, text=True, check=True
    )
    shown = "".join(blocks(PAGES[page], "text"))
    assert doctest.OutputChecker().check_output(shown, printed.stdout, doctest.NORMALIZE_WHITESPACE), printed.stdout


@pytest.mark.parametrize("command", PAPERMILL)
def test_a_notebook_takes_the_parameters_of_a_command(command, tmp_path, monkeypatch):
    furnish(tmp_path, monkeypatch)
    arguments = shlex.split(command)[1:]
    papermill.cli.papermill.main([*arguments, "--prepare-only", "--log-level", "ERROR"], standalone_mode=False)
    cells = [cell.source for cell in nbformat.read(arguments[1], 4).cells if cell.cell_type == "code"]
    defaults, given = {}, {}
    exec(cells[0], defaults), exec(cells[1], given)
    assert set(given) <= set(defaults)
    checked = report.parameters(**{name: value for name, value in (defaults | given).items() if name[0] != "_"})
    assert checked != report.parameters(**{name: value for name, value in defaults.items() if name[0] != "_"})


@pytest.mark.parametrize("command", sorted(command for command in COMMANDS if command.startswith("make")))
def test_make_knows_the_target(command):
    assert subprocess.run([*shlex.split(command), "--dry-run"], cwd=ROOT, capture_output=True).returncode == 0


def test_links_lead_somewhere():
    texts = [(ROOT / ("" if name == "README.md" else "docs") / name, text) for name, text in PAGES.items()]
    for page, text in [*texts, *((ROOT / "notebooks/any", text) for text in PROSE)]:
        for link, anchor in re.findall(r"\]\((?!http)([\w./-]*)(?:#([\w-]+))?\)", text):
            target = page.parent / link if link else page
            assert target.exists(), (page.name, link)
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
                assert anchor.lower() in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]


def test_the_api_page_lists_every_public_name():
    assert sorted(re.findall(r"^\| `(\w+)`", PAGES["api.md"], re.MULTILINE)) == sorted(lr.__all__)


@pytest.mark.parametrize("module", [lr, modem, deployment, report], ids=lambda module: module.__name__)
def test_every_public_call_has_a_docstring_for_the_reference(module):
    calls = {name: getattr(module, name) for name in module.__all__ if callable(getattr(module, name))}
    assert not [name for name, call in calls.items() if not call.__doc__ or call.__doc__.startswith(f"{name}(")]


def test_pip_and_conda_agree():
    pip = dict(re.findall(r"^([\w-]+)==(\S+)", (ROOT / "constraints.txt").read_text(), re.MULTILINE))
    packages = (ROOT / "environment.yml").read_text().partition("dependencies:")[2]
    conda = dict(re.findall(r"- (?:python-)?(\w[\w-]*?)(?:-base)?(?:==?(\S+))?\s", packages))
    assert set(conda) == {*pip, "python", "make", "pip"}
    pinned = {name: version for name, version in conda.items() if version and name != "python"}
    assert pinned.items() <= pip.items()
    assert {"numpy", "numba", "pandas", "matplotlib"} <= set(pinned)

    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    needed = sum(project["optional-dependencies"].values(), project["dependencies"])
    assert {each.split(">=")[0] for each in needed} == set(pip)


def test_the_citation_has_this_version():
    assert f"\nversion: {lr.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
