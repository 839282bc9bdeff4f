"""`python -m lrfhss_core`, in the checkout and from a wheel."""

import os
import shutil
import subprocess
import sys
import venv

import nbformat
import pytest

import lrfhss_core as lr
from lrfhss_core.__main__ import main


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs the command on two small notebooks, and gives its exit status and all that it said."""
    sources = {"01_good": "import os; os.mkdir('output'); open('output/a.csv', 'w').write('1')", "02_bad": "1 / 0"}
    for name, source in sources.items():
        cells = [nbformat.v4.new_code_cell("'first'"), nbformat.v4.new_code_cell(source)]
        kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
        nbformat.write(
            nbformat.v4.new_notebook(cells=cells, metadata={"kernelspec": kernel}), tmp_path / f"{name}.ipynb"
        )
    monkeypatch.setattr("lrfhss_core.__main__.notebooks", lambda: sorted(tmp_path.glob("*.ipynb")))

    def run(*arguments):
        try:
            status = main([str(tmp_path / "out"), *arguments])
        except SystemExit as stop:
            status = stop.code
        return status, "".join(capsys.readouterr())

    return run


def test_a_failure_names_the_notebook_and_the_cell(command, tmp_path):
    status, said = command()
    assert status == 1
    assert "02_bad.ipynb failed in cell [2]:\n1 / 0\nZeroDivisionError" in said
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == ["01_good.ipynb", "a.csv"]


def test_an_edited_notebook_is_kept_unless_forced(command, tmp_path):
    written = tmp_path / "out/01_good.ipynb"
    assert command("--only", "1")[0] == 0
    first = written.read_bytes()
    assert command("--only", "good")[0] == 0
    assert written.read_bytes() == first
    for edited in (first.replace(b"'first'\"\n   ]\n  },", b"'mine'\"\n   ]\n  },"), b"not even JSON"):
        written.write_bytes(edited)
        status, said = command("--only", "01")
        assert (status, written.read_bytes()) == (1, edited)
        assert "--force" in said
    assert command("--only", "01", "--force")[0] == 0
    assert written.read_bytes() == first


def test_a_registered_kernel_of_the_same_name_is_not_used(command, tmp_path, monkeypatch):
    (folder := tmp_path / "jupyter/kernels/python3").mkdir(parents=True)
    (folder / "kernel.json").write_text('{"argv": ["false"], "display_name": "Another", "language": "python"}')
    monkeypatch.setenv("JUPYTER_PATH", str(tmp_path / "jupyter"))
    assert command("--only", "01")[0] == 0


def test_flags(command):
    assert command("--version") == (0, f"lrfhss-core {lr.__version__}\n")
    assert "01_good, 02_bad" in command("--help")[1]
    status, said = command("--only", "11")
    assert status == 2
    assert "no notebook '11'" in said


def test_the_wheel_works_in_a_new_environment_that_cannot_be_cached_in(root, tmp_path):
    subprocess.run([sys.executable, "-m", "build", "--outdir", tmp_path, root], check=True, capture_output=True)
    venv.create(tmp_path / "env", with_pip=True)
    python, (wheel,) = tmp_path / "env/bin/python", tmp_path.glob("*.whl")
    subprocess.run([python, "-m", "pip", "install", "-q", "-c", root / "constraints.txt", wheel], check=True)
    # Files where numba's folders would go stand for read-only ones, even for root.
    (cache,) = tmp_path.glob("env/lib/*/site-packages/lrfhss_core/kernels/__pycache__")
    shutil.rmtree(cache)
    cache.touch()
    settings = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    settings["XDG_CACHE_HOME"] = str(cache)
    subprocess.run([python, "-m", "lrfhss_core", "made", "--only", "01"], cwd=tmp_path, env=settings, check=True)
    for name in ("table2_driver_cases.csv", "fig02_grids.csv"):
        assert (tmp_path / "made" / name).read_text() == (root / "figures" / name).read_text()
    carried = tmp_path.glob("env/lib/*/site-packages/lrfhss_core/notebooks/*.ipynb")
    assert {path.name for path in carried} == {path.name for path in root.glob("notebooks/*.ipynb")}
