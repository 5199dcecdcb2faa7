"""Settings of the manual. Build it with `sphinx-build -W docs build/manual`; that needs no network."""

import sys
from importlib.metadata import version as version_of
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent / "_ext"))

project = "uwb-sounder"
release = version = version_of("uwb-sounder")
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "reference_pages"]

myst_enable_extensions = ["dollarmath"]
html_math_renderer = "mathml"  # browsers set it themselves, so the pages fetch no script
myst_heading_anchors = 3  # so that a link to a heading works here as it does in the repository
smartquotes = False  # they would turn the -- of an option into a dash
default_role = "literal"  # a docstring's `name` is code
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # each docstring gives the types, with their shapes and units
napoleon_google_docstring = False
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"uwb-sounder {release}"
html_show_copyright = False
html_static_path = ["_ext/tables.css"]
html_css_files = ["tables.css"]
