"""The manual as a site. Its sources are the repository's own pages, so their links hold in both places."""

import re
import shutil
from html import escape

from docutils import nodes
from latex2mathml.converter import convert

import wqlab

project, release = "wqlab", wqlab.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx.ext.viewcode"]
root_doc = "README"
include_patterns = [
    "README.md",
    "docs/*.md",
    "docs/reference/*",
    "figures/**README.md",
    "data/*/README.md",
]
myst_enable_extensions = ["dollarmath"]
myst_dmath_allow_space = False  # so that prices stay text
myst_heading_anchors = 3

default_role = "code"
autodoc_default_options = {"members": True}
autodoc_member_order = "bysource"
autodoc_typehints = "none"
add_module_names = False

html_theme, html_title, html_math_renderer = "furo", "wqlab", "mathml"
html_static_path, html_css_files = ["wide.css"], ["wide.css"]
html_show_copyright = html_copy_source = False

CONSTRUCTED = ("Release", "Uncertainty", "BranchAndBound", "Health", "Report", "Scorecard")
CONTENTS = {
    "Start": ["docs/your-data", "docs/files"],
    "Studies": [
        f"docs/{page}"
        for page in ("rivers", "sensors", "events", "dilution", "allocation", "monitoring")
    ],
    "Notebooks": [
        f"figures/{page}README"
        for page in ("", "sensors/", "dilution/", "allocation/", "monitoring/")
    ],
    "Example data": ["data/*/README"],
    "Reference": ["docs/reference/*"],
    "More": ["docs/performance", "docs/clusters", "docs/contributing"],
}


def add_contents(app, name, source):
    for caption, pages in CONTENTS.items() if name == root_doc else ():
        source[0] += "\n".join(
            ["\n```{toctree}", ":hidden:", ":glob:", f":caption: {caption}", "", *pages, "```\n"]
        )


def hide_what_is_not_called(app, what, name, thing, options, signature, returns):
    """Results are read, and never constructed."""
    if what == "class" and name.rpartition(".")[2] not in CONSTRUCTED:
        return "", None
    return None


def write_math(writer, node):
    """As MathML, which browsers draw with no script and no network."""
    is_block = isinstance(node, nodes.math_block)
    markup = convert(
        re.sub(r"\\[bB]igg?\b", "", node.astext()), display="block" if is_block else "inline"
    )
    writer.body.append(
        f'<div class="math-wrapper" title="{escape(node.astext())}">{markup}</div>'
        if is_block
        else markup
    )
    raise nodes.SkipNode


def add_index(app, error):
    if error is None:
        shutil.copyfile(app.outdir / f"{root_doc}.html", app.outdir / "index.html")


def setup(app):
    app.connect("source-read", add_contents)
    app.connect("autodoc-process-signature", hide_what_is_not_called)

    app.connect("build-finished", add_index)
    app.add_html_math_renderer("mathml", (write_math, None), (write_math, None))
