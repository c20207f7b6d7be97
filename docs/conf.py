"""The settings of Sphinx, which builds the manual: `make manual`."""

import logging

import napari_tv

# The theme's colour schemes turn on all logs when they are imported.
logging.disable(logging.INFO)

project, author, release = "napari-tv", "The napari-tv developers", napari_tv.__version__
extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx_gallery.gen_gallery",
]
templates_path, exclude_patterns = ["_templates"], ["_templates"]
default_role = "literal"
myst_heading_anchors = 3

html_theme, html_title, html_show_copyright = "furo", "napari-tv", False

autodoc_typehints = "none"  # the docstrings say what each argument takes
numpydoc_show_class_members = False
toc_object_entries = False

sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "gallery",
    "filename_pattern": r"\.py$",
    "within_subsection_order": "FileNameSortKey",
    "abort_on_example_error": True,
    "download_all_examples": False,
    "write_computation_times": False,
    "min_reported_time": 10**6,
    "capture_repr": (),
}
