"""A Sphinx extension that writes the site's reference from the docstrings, with a page for each public name."""

import inspect
import re
import shutil
from importlib import import_module

MODULES = ["lrfhss_core", "lrfhss_core.modem", "lrfhss_core.deployment", "lrfhss_core.report"]
INDEX = "docs/api"


def write_pages(app):
    if not (app.srcdir / f"{INDEX}.md").exists():
        return
    folder = app.srcdir / "docs/reference"
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    for module_name in MODULES:
        module = import_module(module_name)
        names = sorted(module.__all__, key=str.lower)
        (folder / f"{module_name}.rst").write_text(module_page(module, names), "utf-8")
        for name in names:
            page = name_page(module_name, name, getattr(module, name))
            (folder / f"{module_name}.{name}.rst").write_text(page, "utf-8")


def titled(title, text):
    return f"{title}\n{'=' * len(title)}\n\n{text}\n"


def module_page(module, names):
    module_name = module.__name__
    calls = [name for name in names if callable(getattr(module, name))]
    rows = "".join(f"   {name}\n" for name in calls)
    constants = "".join(f"- :py:data:`{name}`\n" for name in names if name not in calls)
    pages = "".join(f"   {module_name}.{name}\n" for name in names)
    summary = f".. currentmodule:: {module_name}\n\n.. autosummary::\n   :nosignatures:\n\n{rows}"
    return titled(module_name, f"{summary}\n{constants}\n.. toctree::\n   :hidden:\n\n{pages}")


def name_page(module_name, name, value):
    if inspect.isclass(value):
        return titled(name, f".. autoclass:: {module_name}.{name}\n   :members:")
    if callable(value):
        return titled(name, f".. autofunction:: {module_name}.{name}")
    return titled(name, f".. py:data:: {module_name}.{name}\n\n.. code-block:: python\n\n   {value!r}")


def link_index(app, name, source):
    """On the site, each name in the index leads to its page."""
    if name != INDEX:
        return
    source[0] = re.sub(r"^\| `(\w+)`", r"| {py:obj}`~lrfhss_core.\1`", source[0], flags=re.MULTILINE)
    pages = "".join(f"reference/{module_name}\n" for module_name in MODULES)
    source[0] += f"\n## Reference\n\n```{{toctree}}\n:maxdepth: 1\n\n{pages}```\n"


def setup(app):
    app.connect("builder-inited", write_pages)
    app.connect("source-read", link_index)
