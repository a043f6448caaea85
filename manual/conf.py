"""The settings of Sphinx."""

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
copybutton_exclude = ".gp, .go"  # prompts and output
