"""Sphinx's settings. `make site` gathers the source with tools/assemble.py, and then builds it with these."""

import os
import re
import sys
import tempfile
from functools import partialmethod
from pathlib import Path

from jupyter_client import KernelManager

DOCS = Path(__file__).resolve().parent
sys.path[:0] = [str(DOCS / "tools"), str(DOCS.parent / "examples")]

import gallery  # noqa: E402

import cmix  # noqa: E402

project = "cmix"
release = cmix.__version__
exclude_patterns = ["scripts", "gallery/**.ipynb"]
extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.mathjax",
    "sphinx-mathjax-offline",
    "sphinx_copybutton",
    "sphinx_gallery.gen_gallery",
    "myst_nb",
    "numpydoc",
    "links",
]

# Pages. A dollar sign sets a formula as it does on GitHub.
myst_enable_extensions = ["dollarmath", "html_image"]
myst_dmath_allow_space = myst_dmath_allow_digits = False
myst_heading_anchors = 4

# Tutorials. Their kernel needs its own matplotlib backend, and progress bars would litter the page.
os.environ.pop("MPLBACKEND", None)
os.environ["TQDM_DISABLE"] = "1"
nb_execution_mode = "cache"
nb_execution_cache_path = str(DOCS.parent / "build" / "site-work" / "tutorials")
nb_execution_in_temp = nb_execution_raise_on_error = nb_execution_show_tb = nb_merge_streams = True
nb_execution_timeout = 600
# The kernel listens on files in a private folder, not on TCP ports. MyST-NB has no setting for that.
_sockets = tempfile.TemporaryDirectory()
KernelManager.__init__ = partialmethod(KernelManager.__init__, transport="ipc", ip=f"{_sockets.name}/kernel")

# The reference.
autodoc_member_order = "alphabetical"
autodoc_typehints = "none"
autosummary_generate = False
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"

# The gallery.
sphinx_gallery_conf = {
    "examples_dirs": "scripts",
    "gallery_dirs": "gallery",
    "filename_pattern": "|".join(re.escape(f"/{path.name}") for path in gallery.SCRIPTS if gallery.can_run(path)),
    "reset_argv": "gallery.arguments",
    "subsection_order": "gallery.position",
    "within_subsection_order": "gallery.position",
    "abort_on_example_error": True,
    "download_all_examples": False,
    "notebook_extensions": set(),
    "write_computation_times": False,
    "min_reported_time": float("inf"),
    "show_signature": False,
    "capture_repr": (),
}

html_theme = "pydata_sphinx_theme"
html_title = "cmix"
html_static_path = ["_static"]
html_css_files = ["cmix.css"]
html_show_sourcelink = html_copy_source = html_show_copyright = False
html_sidebars = {"installing": []}
html_theme_options = {
    "navbar_align": "left",
    "footer_start": [],
    # The tutorials and the gallery need the width for their code.
    "secondary_sidebar_items": {"*": ["page-toc"], "reference/*": ["page-toc"]},
}
