"""The core is thin, and imports point one way."""

import ast
import subprocess
import sys
from graphlib import TopologicalSorter
from importlib.util import resolve_name


def loaded_by(code):
    script = f"import sys, lrfhss_core as lr; {code}; print(*sys.modules)"
    return set(subprocess.check_output([sys.executable, "-c", script], text=True).split())


def folders(modules):
    return {name.split(".")[1] for name in modules if name.startswith("lrfhss_core.") and name.count(".") > 1}


def test_no_files_import_each_other_in_a_circle(root):
    """Imports inside functions and for type checking count too."""
    paths = {".".join(path.relative_to(root).with_suffix("").parts): path for path in root.glob("lrfhss_core/**/*.py")}
    imports = {module: set() for module in paths}
    for module, path in paths.items():
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom):
                source = resolve_name("." * node.level + (node.module or ""), module.rpartition(".")[0])
                imports[module] |= {source, *(f"{source}.{alias.name}" for alias in node.names)} & set(paths)
    assert "lrfhss_core.gateway" in imports["lrfhss_core.simulation"]
    TopologicalSorter(imports).prepare()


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
