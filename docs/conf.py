"""The manual as a site.

Its sources are the repository's own pages, so their links hold in both places.
"""

import ast
import inspect
import posixpath
import re
import shutil
from html import escape
from itertools import pairwise
from pathlib import Path
from textwrap import indent

from docutils import nodes
from latex2mathml.converter import convert
from numpydoc.xref import DEFAULT_LINKS

import wqlab

project = "wqlab"
release = wqlab.__version__
extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.viewcode",
]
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

html_theme = "furo"
html_title = "wqlab"
html_math_renderer = "mathml"
html_static_path = ["wide.css"]
html_css_files = ["wide.css"]
html_show_copyright = False
html_copy_source = False

REFERENCE = ["wqlab", "rivers", "sensors", "dilution", "allocation", "monitoring"]
REFERENCE += ["workflows", "report", "arguments"]
CONTENTS = {
    "Start": ["your-data", "files", "glossary"],
    "Studies": [
        "rivers",
        "gis",
        "forecast-method",
        "sensors",
        "events",
        "dilution",
        "allocation",
        "monitoring",
    ],
    "Notebooks": [
        "../figures/README",
        "../figures/sensors/README",
        "../figures/dilution/README",
        "../figures/allocation/README",
        "../figures/monitoring/README",
    ],
    "Example data": ["../data/*/README"],
    "Reference": [f"reference/{page}" for page in REFERENCE],
    "More": ["performance", "clusters", "contributing"],
}
# Users construct these. Every other class is a result, whose constructor is not shown.
CONSTRUCTED = ("Release", "Uncertainty", "BranchAndBound", "Health", "Report", "Scorecard")


def read_aliases():
    """Return the text that follows each type alias whose name ends in `Like`, by that name."""
    descriptions = {}
    for path in Path(wqlab.__file__).parent.rglob("*.py"):
        statements = ast.parse(path.read_text(encoding="utf-8")).body
        for statement, following in pairwise(statements):
            match statement, following:
                case ast.AnnAssign(ast.Name(name)), ast.Expr(ast.Constant(str(text))):
                    if name.endswith("Like"):
                        descriptions[name] = inspect.cleandoc(text)
    return dict(sorted(descriptions.items()))


ALIASES = read_aliases()

default_role = "code"
add_module_names = False
autodoc_default_options = {"members": True}
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # each parameter's type stands beside its description
autosummary_generate = False
numpydoc_show_class_members = False  # autodoc lists them in full
numpydoc_attributes_as_param_list = True
numpydoc_xref_param_type = True
numpydoc_xref_ignore = "all"
# Only our aliases are linked. The default links lead to other manuals, which need the network.
numpydoc_xref_aliases = {name: name for name in DEFAULT_LINKS}
numpydoc_xref_aliases |= {name: f":term:`{name}`" for name in ALIASES}


def add_contents(app, name, source):
    """Give the first page the site's contents, and the page of arguments its entries."""
    if name == root_doc:
        for caption, pages in CONTENTS.items():
            paths = [posixpath.normpath(f"docs/{page}") for page in pages]
            options = [":hidden:", ":glob:", f":caption: {caption}"]
            source[0] += "\n".join(["\n```{toctree}", *options, "", *paths, "```\n"])

    if name == "docs/reference/arguments":
        source[0] += "\n.. glossary::\n"
        for alias, description in ALIASES.items():
            source[0] += f"\n   {alias}\n{indent(description, 6 * ' ')}\n"


def add_summary_tables(app, what, name, module, options, lines):
    """Open each module's page with a table of its functions, and one of its classes."""
    if what != "module":
        return
    for heading, is_listed in (("Functions", inspect.isfunction), ("Classes", inspect.isclass)):
        members = [member for member in module.__all__ if is_listed(getattr(module, member))]
        if members:
            lines += ["", f".. rubric:: {heading}", "", ".. autosummary::", "   :nosignatures:", ""]
            lines += [f"   {member}" for member in members]
    lines.append("")


def hide_constructors_of_results(app, what, name, thing, options, signature, returns):
    """Show no signature for a class that is only read."""
    if what == "class" and name.rpartition(".")[2] not in CONSTRUCTED:
        return "", None
    return None


def write_math(writer, node):
    """Write a formula as MathML, which browsers draw with no script and no network."""
    # The converter draws LaTeX's \big and its like badly, and browsers size brackets themselves.
    latex = re.sub(r"\\[bB]igg?\b", "", node.astext())
    if isinstance(node, nodes.math_block):
        markup = convert(latex, display="block")
        markup = f'<div class="math-wrapper" title="{escape(node.astext())}">{markup}</div>'
    else:
        markup = convert(latex, display="inline")
    writer.body.append(markup)
    raise nodes.SkipNode


def add_index(app, error):
    """Copy the first page to the name under which browsers look for it."""
    if error is None:
        shutil.copyfile(app.outdir / f"{root_doc}.html", app.outdir / "index.html")


def setup(app):
    app.connect("source-read", add_contents)
    app.connect("autodoc-process-docstring", add_summary_tables, priority=600)  # after numpydoc
    app.connect("autodoc-process-signature", hide_constructors_of_results)
    app.connect("build-finished", add_index)
    app.add_html_math_renderer("mathml", (write_math, None), (write_math, None))
