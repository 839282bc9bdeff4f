"""Sphinx's settings for `make site`. Building the site and reading it need no network."""

import html
import json
import re
import shutil
import sys
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert
from pygments.lexers import TextLexer
from sphinx.util import logging

sys.path.append(str(Path(__file__).parent))  # for reference.py

project = html_title = "lrfhss-core"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon", "reference"]
root_doc = "README"
include_patterns = [
    "README.md",
    "docs",
    "docs/*.md",
    "docs/reference",
    "docs/reference/*.rst",
    "notebooks",
    "notebooks/*.ipynb",
]
default_role = "literal"
autodoc_typehints = "description"
autodoc_typehints_description_target = "documented_params"
autodoc_preserve_defaults = True
autosummary_generate = False
nb_execution_mode = "off"
nb_merge_streams = True
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
html_theme = "furo"
html_math_renderer = "mathml"
html_show_copyright = html_show_sphinx = html_copy_source = False
html_static_path = ["site.css"]
html_css_files = ["site.css"]

SECTIONS = {"The paper": "notebooks/0[1-5]_*", "Past the paper": "notebooks/0[6-9]_*\nnotebooks/1*", "Manual": "docs/*"}


def prepare(app, name, source):
    def unless_folder(link):  # one of the repository's folders has no page to lead to
        return link[1] if (app.srcdir / Path(name).parent / link[2]).is_dir() else link[0]

    source[0] = re.sub(r"\[([^][]+)\]\(([\w./]+)\)", unless_folder, source[0])
    if name == root_doc:
        for title, pages in SECTIONS.items():
            source[0] += f"\n\n```{{toctree}}\n:caption: {title}\n:glob:\n:hidden:\n\n{pages}\n```\n"
    elif name.startswith("notebooks/"):
        source[0] = json.dumps(with_captions(json.loads(source[0])))


def with_captions(notebook):
    """Put a caption under each figure: its own, or else the heading of its section."""
    heading = ""
    for cell in notebook["cells"]:
        if cell["cell_type"] == "markdown":
            heading = [heading, *re.findall(r"^#+ (.*)", "".join(cell["source"]), re.MULTILINE)][-1]
        elif cell["cell_type"] == "code":
            cell["outputs"] = [each for output in cell["outputs"] for each in captioned(output, heading)]
    return notebook


def captioned(output, heading):
    yield output
    if "image/png" in output.get("data", {}):
        caption = html.escape(output["metadata"].get("caption") or heading)
        number = re.match(r"fig0*(\d+[a-z]?)_", output["metadata"].get("figure", ""))
        if number:
            caption = f"<b>Figure {number[1]}.</b> {caption}"
        data = {"text/html": f'<p class="figure-caption">{caption}</p>'}
        yield {"output_type": "display_data", "data": data, "metadata": {}}


def describe_pictures(app, document):
    """Give each figure of a notebook its caption as its alternative text."""
    if not app.env.docname.startswith("notebooks/"):
        return
    captions = [re.search(r'class="figure-caption">(.*)</p>', raw.astext()) for raw in document.findall(nodes.raw)]
    pictures = [image for image in document.findall(nodes.image) if "jupyter_execute" in image["uri"]]
    for picture, caption in zip(pictures, filter(None, captions), strict=True):
        picture["alt"] = html.unescape(re.sub("</?b>", "", caption[1]))


def write_mathml(writer, node):
    """Browsers draw MathML themselves, where MathJax would be fetched from the web."""
    formula = re.sub(r"\{aligned\}", "{align*}", node.astext())  # the converter knows it by this name
    mathml = convert(formula, display="block" if isinstance(node, nodes.math_block) else "inline")
    if unknown := re.search(r"\\[a-zA-Z]+", mathml):
        logging.getLogger(__name__).warning(f"cannot draw {unknown[0]}", location=node)
    writer.body.append(mathml)
    raise nodes.SkipNode


def add_index(app, error):
    if not error:
        shutil.copyfile(app.outdir / f"{root_doc}.html", app.outdir / "index.html")


def setup(app):
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
    app.connect("source-read", prepare)
    app.connect("doctree-read", describe_pictures)
    app.add_lexer("mermaid", TextLexer)
    app.connect("build-finished", add_index)
