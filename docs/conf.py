"""Settings of the manual's site. Build it with ``sphinx-build docs site``."""

from napari_kerneldetect import __version__

project, release = "napari-kerneldetect", __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "numpydoc"]
html_theme = "furo"
html_show_copyright = False
myst_heading_anchors = 3
default_role = "literal"
autodoc_typehints = "none"
autodoc_default_options = {"members": True, "member-order": "bysource"}
numpydoc_show_class_members = False
