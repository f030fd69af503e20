"""The site, which `make docs` builds."""

from docutils import nodes
from latex2mathml.converter import convert

import weakiv

project, release = "weakiv", weakiv.__version__
author = copyright = "The weakiv developers"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
# Curly quotes would break the names that a reader copies.
smartquotes_action = "De"

default_role = "code"
autodoc_default_options = {"members": True, "undoc-members": True, "member-order": "bysource"}
autodoc_typehints = "none"
napoleon_use_ivar = True
add_module_names = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"weakiv {release}"
html_css_files = ["site.css"]
html_static_path = ["site.css"]
html_math_renderer = "mathml"


def _math(display):
    def visit(translator, node):
        mathml = convert(node.astext(), display=display)
        translator.body.append(mathml.replace(">&#x02032;", ' class="prime">&#x02032;'))
        raise nodes.SkipNode

    return visit, None


def setup(app):
    # Browsers draw MathML themselves, so the site needs no script from another host.
    app.add_html_math_renderer("mathml", _math("inline"), _math("block"))
