"""`python -m lrfhss_core`, in the checkout and from a wheel."""

import os
import signal

import nbformat
import psutil
import pytest

import lrfhss_core as lr
from lrfhss_core.__main__ import is_edited, main


def write_notebooks(folder, sources):
    for name, source in sources.items():
        cells = [nbformat.v4.new_code_cell("'first'"), nbformat.v4.new_code_cell(source)]
        kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
        nbformat.write(nbformat.v4.new_notebook(cells=cells, metadata={"kernelspec": kernel}), folder / f"{name}.ipynb")


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs the command on two small notebooks, and gives its exit status and all that it said."""
    good = "import os; os.makedirs('output/beyond'); open('output/beyond/a.csv', 'w').write('1')"
    write_notebooks(tmp_path, {"01_good": good, "02_bad": "1 / 0"})
    monkeypatch.setattr("lrfhss_core.__main__.notebooks", lambda: sorted(tmp_path.glob("*.ipynb")))

    def run(*arguments):
        try:
            status = main([str(tmp_path / "out"), *arguments])
        except SystemExit as stop:
            status = stop.code
        return status, "".join(capsys.readouterr())

    return run


@pytest.mark.slow
def test_a_failure_names_the_notebook_and_the_cell(command, tmp_path):
    status, said = command("--jobs", "1")
    assert status == 1
    assert "02_bad.ipynb failed in cell [2]:\n1 / 0\nZeroDivisionError" in said
    assert sorted(tmp_path.glob("out/**/*.*")) == [tmp_path / "out/01_good.ipynb", tmp_path / "out/beyond/a.csv"]


@pytest.mark.slow
def test_an_edited_notebook_is_kept_unless_forced(command, tmp_path, monkeypatch):
    # A kernel that is registered under the same name, and cannot start, must not be the one that runs.
    (folder := tmp_path / "jupyter/kernels/python3").mkdir(parents=True)
    (folder / "kernel.json").write_text('{"argv": ["false"], "display_name": "Another", "language": "python"}')
    monkeypatch.setenv("JUPYTER_PATH", str(tmp_path / "jupyter"))
    written = tmp_path / "out/01_good.ipynb"
    assert command("--only", "1")[0] == 0
    first = written.read_bytes()
    assert not is_edited(written)
    for edited in (first.replace(b"'first'\"\n   ]\n  },", b"'mine'\"\n   ]\n  },"), b"not even JSON"):
        written.write_bytes(edited)
        status, said = command("--only", "01")
        assert (status, written.read_bytes()) == (1, edited)
        assert "--force" in said
    assert command("--only", "good", "--force")[0] == 0
    assert written.read_bytes() == first


@pytest.mark.slow
def test_notebooks_run_side_by_side_each_in_a_folder_of_its_own(command, tmp_path):
    # Each waits until the other has started, so one at a time would never finish.
    meet = (
        "import os, time; os.mkdir('output'); open('output/{0}.csv', 'w').write('{0}'); os.mkdir('{2}/{0}')\n"
        "assert any(os.path.exists('{2}/{1}') or time.sleep(0.1) for _ in range(600))"
    )
    write_notebooks(tmp_path, {"03_a": meet.format("a", "b", tmp_path), "04_b": meet.format("b", "a", tmp_path)})
    assert command("--only", "03", "04", "--jobs", "2")[0] == 0
    assert [path.read_text() for path in sorted(tmp_path.glob("out/*.csv"))] == ["a", "b"]


@pytest.mark.slow
def test_ctrl_c_stops_the_kernels_and_writes_nothing(command, tmp_path, request):
    # A job that a shell starts in the background ignores SIGINT.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    # The notebook itself presses Ctrl-C, so that it is surely running by then.
    press = f"open('{tmp_path}/pid', 'w').write(str(os.getpid())); os.kill({os.getpid()}, {signal.SIGINT.value})"
    write_notebooks(tmp_path, {"03_long": f"import os, time; {press}; time.sleep(600)"})
    assert command("--only", "01", "03", "--jobs", "1") == (130, "Running 01_good, 03_long\n\nStopped.\n")
    assert not psutil.pid_exists(int((tmp_path / "pid").read_text()))
    assert not list((tmp_path / "out").iterdir())


def test_a_folder_that_cannot_be_written_is_named_before_anything_runs(command, tmp_path):
    (tmp_path / "out").touch()
    assert command() == (1, f"the output folder {tmp_path / 'out'} cannot be written to: it is a file\n")


def test_flags(command):
    assert command("--version") == (0, f"lrfhss-core {lr.__version__}\n")
    assert "01_good, 02_bad" in command("--help")[1]
    assert command("--jobs", "0")[0] == 2
    status, said = command("--only", "11")
    assert status == 2
    assert "no notebook '11'" in said
