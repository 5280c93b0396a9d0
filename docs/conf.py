"""Sphinx's settings for the site, which `make docs` builds into `docs/_build`."""

import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
sys.path[:0] = [str(ROOT / "docs" / "_sphinx"), str(ROOT), str(ROOT / "baselines")]

project = html_title = "bookahead-gym"
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx-mathjax-offline",  # so that reading a formula needs no network
    "site_pages",
    "site_reference",
]
source_suffix = {".md": "markdown", ".myst": "markdown", ".rst": "restructuredtext"}
exclude_patterns = ["_build"]

myst_enable_extensions = ["dollarmath", "html_image"]
myst_heading_anchors = 4
# These keep prices, as in "$5 or $10", from being read as a formula.
myst_dmath_allow_space = myst_dmath_allow_digits = False

smartquotes_action = "D"  # dashes only, since quoted values in docstrings must stay valid Python
default_role = "literal"  # backticks in a docstring mean code, as in Markdown
autodoc_member_order = "bysource"
add_module_names = False
autodoc_typehints = "none"
napoleon_attr_annotations = False
toc_object_entries_show_parents = "hide"
# The site builds without installing these.
autodoc_mock_imports = ["torch", "stable_baselines3", "sb3_contrib", "tensorboard", "pettingzoo"]

html_theme = "furo"
html_static_path = ["_sphinx/site.css"]
html_css_files = ["site.css"]
html_copy_source = html_use_index = html_domain_indices = html_show_copyright = False
