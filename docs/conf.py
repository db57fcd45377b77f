"""Sphinx's settings for the manual. "Building the manual" in architecture.md has the command."""

import sys
from pathlib import Path

from abtasep import __version__

sys.path.insert(0, str(Path(__file__).parent / "_tools"))

project = "abtasep"
release = __version__

extensions = ["myst_parser", "git_host"]
source_suffix = {".md": "markdown"}
# Sphinx would turn the two hyphens of a flag into a dash, and curl the quotes of a Python string.
smartquotes = False
highlight_language = "text"

myst_heading_anchors = 6
myst_enable_extensions = ["dollarmath"]
myst_dmath_allow_space = False
myst_fence_as_directive = ["math"]

html_theme = "furo"
html_title = f"{project} {release}"
html_math_renderer = "mathml"
html_static_path = ["_tools/static"]
html_css_files = ["manual.css"]
html_copy_source = False
html_show_copyright = False
html_use_index = False
