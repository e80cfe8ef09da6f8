"""Sphinx settings. The repository is the source folder, so links work there and on the site."""

import logging
import sys
from pathlib import Path

from jupyter_client import KernelManager

import awmeta

sys.path.insert(0, str(Path(__file__).parent / "extensions"))

project = "awmeta"
author = "The awmeta developers"
release = awmeta.__version__

extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "offline_site",
    "vignette_runs",
]

root_doc = "docs/index"
include_patterns = ["docs/*.md", "vignettes/*.md", "CHANGELOG.md"]
exclude_patterns = [".*", "build", "dist"]

myst_enable_extensions = ["deflist", "dollarmath"]
myst_heading_anchors = 4

nb_execution_mode = "force"
nb_execution_in_temp = True
nb_execution_show_tb = True
nb_execution_timeout = 600
nb_merge_streams = True
logging.getLogger("traitlets").setLevel(logging.WARNING)
# Kernels complain of a plain connection, and myst-nb has no setting for it.
if hasattr(KernelManager, "transport_encryption"):
    KernelManager.transport_encryption.default_value = "auto"

autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_google_docstring = False
napoleon_use_param = False  # Arguments that share a description stay together.
napoleon_custom_sections = ["Returns"]  # As prose, not as a list of types.
default_role = "code"
smartquotes = False  # Readers copy quoted values out of the reference.

html_theme = "furo"
html_title = f"awmeta {release}"
html_math_renderer = "mathml"
html_static_path = ["static"]
html_css_files = ["manual.css"]
html_show_copyright = False
