import sklearn_fof

project = "sklearn-fof"
author = "the sklearn-fof developers"
copyright = f"2026, {author}"
release = sklearn_fof.__version__

extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.doctest",
    "numpydoc",
    "sphinx_gallery.gen_gallery",
]
templates_path = ["_templates"]
exclude_patterns = ["_build", "_templates", "examples", "walkthroughs"]
default_role = "py:obj"
html_theme = "furo"
html_title = project
html_static_path = ["_static"]
html_css_files = ["tables.css"]
html_copy_source = False

autodoc_typehints = "none"
autodoc_member_order = "bysource"
autodoc_default_options = {
    "members": True,
    "exclude-members": "set_fit_request, set_predict_request",
}
numpydoc_show_class_members = False

sphinx_gallery_conf = {
    "examples_dirs": ["walkthroughs", "examples"],
    "gallery_dirs": ["tutorial", "gallery"],
    "filename_pattern": r"\.py",
    "download_all_examples": False,
    "write_computation_times": False,
    "within_subsection_order": "FileNameSortKey",
}

# Snippets that write files do so in a folder of their own.
doctest_global_setup = """
import os, tempfile
_origin, _folder = os.getcwd(), tempfile.TemporaryDirectory()
os.chdir(_folder.name)
"""
doctest_global_cleanup = "os.chdir(_origin); _folder.cleanup()"
