"""Sphinx's settings. `make docs` builds the site, from the top of the clone so that CONTRIBUTING.md is in it.

The pages are plain Markdown, with no directives. The extensions in _extensions/ add what only the site has.
"""

import sys
from pathlib import Path

import mpi4py

DOCS = Path(__file__).resolve().parent
sys.path[:0] = [str(DOCS / "_extensions"), str(DOCS.parent)]
mpi4py.rc.initialize = False  # the references import the finder, but never run it

from pversus import __version__  # noqa: E402

project = "pversus"
release = __version__

root_doc = "docs/index"
include_patterns = ["docs/**", "CONTRIBUTING.md", "README.md", "benchmarks/README.md", "slurm/README.md"]
exclude_patterns = [".*", "**/.*", "build"]

extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "navigation",
    "clone_files",
    "python_reference",
    "command_reference",
]

myst_heading_anchors = 6
myst_heading_slug_func = "navigation.github_anchor"  # so that one link serves the plain file and the site
nb_execution_mode = "off"  # the tests run the notebooks
smartquotes = False  # they would turn the two hyphens of a flag into a dash
default_role = "literal"
highlight_language = "text"

add_module_names = False
autodoc_typehints = "none"  # ArrayLike alone would fill several lines
napoleon_use_param = False  # which would repeat a text that several arguments share
napoleon_custom_sections = [("Attributes", "params_style")]
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"pversus {release}"
html_static_path = ["_static"]
html_css_files = ["site.css"]
html_copy_source = False
html_show_copyright = False
html_domain_indices = False
