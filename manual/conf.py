"""The settings of Sphinx."""

import re

from jaxseis import __version__

project = "jaxseis"
author = project_copyright = "The jaxseis developers"
release = __version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.viewcode", "numpydoc", "sphinx_copybutton"]
myst_heading_anchors = 4
autodoc_typehints = "none"  # the docstrings give the types, with their units
numpydoc_show_class_members = False
numpydoc_attributes_as_param_list = True

html_theme = "furo"
html_title = f"jaxseis {release}"
html_show_sourcelink = False
html_static_path = ["static"]
html_css_files = ["site.css"]
copybutton_exclude = ".gp, .go"  # prompts and output


def _link_pages(app, what, name, item, options, lines):
    """Docstrings name pages by their path, which help() can show. On the site, these become links."""
    lines[:] = [re.sub(r"\b(docs/[\w/-]+)\.md\b", r":doc:`/\1`", line) for line in lines]


def setup(app):
    app.connect("autodoc-process-docstring", _link_pages)
