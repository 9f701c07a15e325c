"""Sphinx settings for the manual.

The pages are plain Markdown, so that they also read well in a repository's viewer. Whatever only a
web site needs, such as its menus and a page for each public name, is added by _site/site_pages.py.
"""

import sys
import tempfile
from pathlib import Path

import rmst_aug

sys.path.insert(0, str(Path(__file__).parent / "_site"))

project = "rmst_aug"
release = version = rmst_aug.__version__

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "numpydoc",
    "sphinx_copybutton",
    "sphinx_gallery.gen_gallery",
    "site_pages",
]
exclude_patterns = ["_site"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

autodoc_typehints = "none"  # the docstrings give the types in words
numpydoc_show_class_members = False

html_theme = "pydata_sphinx_theme"
html_title = f"rmst_aug {release}"
html_theme_options = {"footer_start": [], "secondary_sidebar_items": ["page-toc"]}
html_sidebars = {"index": [], "tutorial": []}
html_show_sourcelink = False
html_static_path = ["_site/static"]
html_css_files = ["manual.css"]

# The gallery runs the examples that need no data file and no long simulation.
_output_folder = tempfile.TemporaryDirectory()
_OUTPUT_OPTIONS = {
    "colon_trial": "--figures",
    "three_arms": "--figures",
    "interim_looks": "--output",
}


def _example_arguments(gallery_settings, script):
    """Send the files that an example saves to a temporary folder."""
    option = _OUTPUT_OPTIONS.get(Path(script["src_file"]).stem)
    return [option, _output_folder.name] if option else []


sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "gallery",
    "filename_pattern": r"[/\\](?!adam_trial|oak_trial|reproduce_paper)\w+\.py$",
    "ignore_pattern": r"paper_tables\.py",
    "reset_argv": _example_arguments,
    "within_subsection_order": "FileNameSortKey",
    "download_all_examples": False,
    "write_computation_times": False,
    "min_reported_time": float("inf"),
    "show_signature": False,
}
# Sphinx cannot cache a setting that holds a function, and it works correctly without the cache.
suppress_warnings = ["config.cache"]
