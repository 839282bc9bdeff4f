"""The wheel carries the notebooks, and runs them outside the checkout."""

import os
import subprocess
import sys
import venv


def test_the_wheel_works_in_a_new_environment_that_cannot_be_cached_in(root, tmp_path):
    subprocess.run([sys.executable, "-m", "build", "--outdir", tmp_path, root], check=True, capture_output=True)
    venv.create(tmp_path / "env", with_pip=True)
    python, (wheel,) = tmp_path / "env/bin/python", tmp_path.glob("*.whl")
    install = [python, "-m", "pip", "install", "--quiet", "--no-compile", "--constraint", root / "constraints.txt"]
    subprocess.run([*install, wheel], check=True)
    # Files where numba's folders would go stand for read-only ones, even for root.
    for package in tmp_path.glob("env/lib/*/site-packages/lrfhss_core/**/__init__.py"):
        (cache := package.with_name("__pycache__")).touch()
    settings = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    settings["XDG_CACHE_HOME"] = str(cache)
    subprocess.run([python, "-m", "lrfhss_core", "made", "--only", "01"], cwd=tmp_path, env=settings, check=True)
    for name in ("table2_driver_cases.csv", "fig02_grids.csv"):
        assert (tmp_path / "made" / name).read_text() == (root / "figures" / name).read_text()
    carried = tmp_path.glob("env/lib/*/site-packages/lrfhss_core/notebooks/*.ipynb")
    assert {path.name for path in carried} == {path.name for path in root.glob("notebooks/*.ipynb")}
