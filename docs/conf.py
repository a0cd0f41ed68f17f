"""Sphinx's settings. Build the site with `make docs`, which prepares its sources in build.py."""

import tglc_nb

project = html_title = "tglc_nb"
release = tglc_nb.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_copybutton"]

myst_heading_anchors = 3
nb_execution_mode = "off"
nb_ipywidgets_js = {}  # these would come from a CDN

default_role = "py:obj"
autodoc_inherit_docstrings = False
autodoc_typehints = "none"
autodoc_preserve_defaults = True
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_param = napoleon_use_rtype = False  # types in docstrings are prose, not links
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_copy_source = False
html_show_copyright = False
html_static_path = ["static"]
html_css_files = ["site.css"]
