"""The core is thin, and imports point one way."""

import ast
import subprocess
import sys
from graphlib import TopologicalSorter
from importlib.util import resolve_name

import pytest

PAPER = [
    "frames", "sequences", "families", "correlation", "settings", "plan", "route",
    "traffic", "hops", "collisions", "gateway",
]  # fmt: skip
# From the bottom up, as in docs/design.md. Anyone may read the version from `__init__`.
LAYERS = [
    ["_support"], PAPER, ["_records", "radio", "_columns"], ["channel"], ["_fast"], ["receivers"], ["sources"],
    ["hop_tables"], ["_engine"], ["simulation"], ["files", "studies"], ["sweep", "summary"],
    ["modem", "deployment"], ["report"], ["__main__", "__init__"],
]  # fmt: skip
# The one exception: a scenario and its plan name the plain dataclasses of the channel.
NAMED_SETTINGS = {
    (f"lrfhss_core.{module}", f"lrfhss_core.channel.{name}")
    for module in ("settings", "plan")
    for name in ("satellite", "cell", "link")
}


def loaded_by(code):
    script = f"import sys, lrfhss_core as lr; {code}; print(*sys.modules)"
    return set(subprocess.check_output([sys.executable, "-c", script], text=True).split())


def folders(modules):
    return {name.split(".")[1] for name in modules if name.startswith("lrfhss_core.") and name.count(".") > 1}


@pytest.fixture(scope="module")
def imports(root):
    """For each module, those that it imports. Imports inside functions and for type checking count too."""
    paths = {".".join(path.relative_to(root).with_suffix("").parts): path for path in root.glob("lrfhss_core/**/*.py")}
    imports = {module: set() for module in paths}
    for module, path in paths.items():
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom):
                source = resolve_name("." * node.level + (node.module or ""), module.rpartition(".")[0])
                names = {source, *(f"{source}.{alias.name}" for alias in node.names)}
                imports[module] |= (names | {f"{name}.__init__" for name in names}) & set(paths)
    assert "lrfhss_core.gateway" in imports["lrfhss_core.simulation"]
    return imports


def test_no_files_import_each_other_in_a_circle(imports):
    files = {module: others for module, others in imports.items() if not module.endswith("__init__")}
    TopologicalSorter(files).prepare()


def test_imports_between_folders_point_down(imports):
    layer_of = {part: height for height, parts in enumerate(LAYERS) for part in parts}
    upwards = set()
    for module, others in imports.items():
        part = module.split(".")[1]
        for other in others:
            other_part = other.split(".")[1]
            is_within_layer = other_part == part or {part, other_part} <= set(PAPER)
            is_down = layer_of[other_part] < layer_of[part]
            if not (is_within_layer or is_down or (module, other) in NAMED_SETTINGS or other_part == "__init__"):
                upwards.add(f"{module} imports {other}")
    assert not upwards


def test_the_packages_own_files_import_no_subfolder_at_load(root):
    own = [path.stem for path in root.glob("lrfhss_core/[a-z]*.py") if path.stem != "hop_tables"]
    assert {"traffic", "hops", "collisions", "gateway", "sweep"} <= set(own)
    assert folders(loaded_by("; ".join(f"import lrfhss_core.{name}" for name in own))) == {"_support"}


def test_a_small_run_of_the_papers_model_compiles_nothing():
    modules = loaded_by("lr.simulate(lr.Scenario(nodes=1000), lr.Gateway(demodulators=9, rules='published'))")
    assert folders(modules) == {"_support"}
    assert not modules & {"numba", "scipy", "matplotlib"}


def test_a_sweep_of_the_papers_model_loads_only_its_kernels():
    modules = loaded_by("lr.summarize(lr.sweep(lr.Scenario(nodes=100), lr.Gateway(demodulators=9)))")
    assert folders(modules) == {"_support", "_fast", "_engine"}
