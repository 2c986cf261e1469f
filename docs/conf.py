"""Sphinx's settings. `bin/docs` builds the site."""

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective

import toric_dist
from toric_dist.cli.settings import as_markdown

project = "toric-dist"
release = toric_dist.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_click"]
html_theme = "furo"
html_show_copyright = False
default_role = "literal"  # docstrings mark code as Markdown does
myst_heading_anchors = 3
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # docstrings give shapes, which say more than our aliases for arrays
napoleon_use_ivar = True


class Settings(SphinxDirective):
    def run(self) -> list[nodes.Node]:
        return self.parse_text_to_nodes(as_markdown(), allow_section_headings=True)


def setup(app: Sphinx) -> None:
    app.add_directive("settings", Settings)
