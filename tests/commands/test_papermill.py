"""Each papermill command that the manual or a notebook suggests runs to its end. `make test-long` runs this."""

import shlex
import subprocess

import pytest
from manual import PAPERMILL, furnish


@pytest.mark.parametrize("command", PAPERMILL)
def test_a_command_runs_to_its_end(command, tmp_path, monkeypatch):
    furnish(tmp_path, monkeypatch)
    result = subprocess.run(shlex.split(command), capture_output=True)
    assert result.returncode == 0, result.stderr.decode()
    assert [picture for folder in tmp_path.iterdir() if not folder.is_symlink() for picture in folder.glob("**/*.png")]
