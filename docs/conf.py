"""Build the site with: sphinx-build -W docs build/site"""

from importlib import metadata
from typing import Any

from docutils import nodes
from latex2mathml.converter import convert
from pygments.lexers import TextLexer
from sphinx.highlighting import lexers

project = "rcsd"
release = metadata.version("rcsd")
html_theme = "furo"
html_title = f"rcsd {release}"
html_show_copyright = False
html_static_path = ["_static"]
html_css_files = ["layout.css"]
smartquotes_action = "De"  # Dashes only: the reference quotes strings, which readers copy.

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_copybutton"]
copybutton_selector = "div:not(.highlight-output, .highlight-text) > div.highlight > pre"
copybutton_exclude = ".linenos, .gp, .go"
html_math_renderer = "mathml"
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
default_role = "literal"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
toc_object_entries_show_parents = "hide"
napoleon_custom_sections = [("Attributes", "params_style")]  # This style allows several names on a line.
napoleon_use_rtype = False
napoleon_use_param = False

lexers["output"] = TextLexer()  # What a command prints. The tests compare these blocks with the real output.


def _write_math(writer: Any, node: Any) -> None:
    """Browsers draw MathML by themselves, so the mathematics needs no script or font from the network."""
    writer.body.append(convert(node.astext(), display="block" if isinstance(node, nodes.math_block) else "inline"))
    raise nodes.SkipNode


def setup(app: Any) -> None:
    app.add_html_math_renderer("mathml", (_write_math, None), (_write_math, None))
