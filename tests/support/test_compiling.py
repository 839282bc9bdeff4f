"""A kernel never runs stale, and a broken cache costs only time."""

import os
import subprocess
import sys

import pytest

from lrfhss_core._support.compiling import source_digest

KERNEL = """
from lrfhss_core._support.compiling import kernel
from ..low import (
    constants,
)
STEP = constants.STEP
@kernel
def step(x):
    return x + STEP
"""


@pytest.fixture
def package(tmp_path):
    files = {"high/kernel": KERNEL, "low/constants": "from .deep import STEP", "low/deep": "STEP = 1", "low/other": ""}
    for name, text in files.items():
        (path := tmp_path / f"mine/{name}.py").parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
    return tmp_path / "mine"


def run(package, before=""):
    script = f"{before}\nfrom mine.high.kernel import step; print(step(1))"
    environment = os.environ | {"NUMBA_CACHE_DIR": str(package / "cache"), "PYTHONDONTWRITEBYTECODE": "1"}
    return int(subprocess.check_output([sys.executable, "-c", script], cwd=package.parent, env=environment))


@pytest.mark.parametrize(("edited", "changes"), [("deep", True), ("other", False)])
def test_the_digest_follows_the_imports(package, edited, changes):
    before = source_digest.__wrapped__(package / "high/kernel.py")
    (package / f"low/{edited}.py").write_text("STEP = 2")
    assert (source_digest.__wrapped__(package / "high/kernel.py") != before) == changes


@pytest.mark.slow
def test_edits_and_damage(package):
    assert run(package) == 2
    (package / "low/deep.py").write_text("STEP = 5")
    assert run(package) == 6
    indexes = list(package.glob("cache/**/*.nbi"))
    assert len(indexes) == 2
    for index in indexes:
        index.write_bytes(b"damaged")
    assert run(package) == 6


@pytest.mark.slow
def test_a_file_for_other_types_is_not_used(package):
    assert run(package, "from mine.high.kernel import step; step(1j)") == 2
    first, second = sorted(package.glob("cache/**/*.nbc"))
    second.write_bytes(first.read_bytes())
    assert run(package) == 2


@pytest.mark.slow
def test_a_full_disk_and_a_numba_without_its_private_switch(package):
    before = """
import numba.core.caching, numba.core.cpu
def full(*_): raise OSError(28, "No space left on device")
numba.core.caching.IndexDataCacheFile.save = full
switch = numba.core.cpu.CPUTargetOptions
numba.core.cpu.CPUTargetOptions = object
from lrfhss_core._support import compiling
numba.core.cpu.CPUTargetOptions = switch
assert not compiling._NO_RUNTIME
"""
    assert run(package, before) == 2
    assert not list(package.glob("cache/**/*.nbi"))


@pytest.mark.slow
def test_no_folder_is_writable(package):
    before = """
import tempfile
def refuse(*_, **__): raise PermissionError(13, "Permission denied")
tempfile.TemporaryFile = refuse  # how numba tries a folder
"""
    assert run(package, before) == 2
    assert not list(package.glob("**/*.nbi"))
