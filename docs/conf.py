"""The manual as a site. Its source is the whole repository, so that links work there as they do on the site."""

import logging
import sys
from pathlib import Path

HERE = Path(__file__).parent
sys.path[:0] = [str(HERE.parent), str(HERE / "site")]

from diph_bayes import __version__  # noqa: E402

# Otherwise a dependency of the theme turns on every library's chatter.
logging.basicConfig(level=logging.WARNING)

project = "diph_bayes"
release = __version__
root_doc = "README"
include_patterns = ["README.md", "docs/*.md", "docs/reference/*.rst", "notebooks/*.ipynb"]
exclude_patterns = [".*", "build"]  # spares the search a walk through the environments
extensions = ["myst_nb", "sphinx.ext.autosummary", "sphinx.ext.napoleon", "front_page", "mathml", "reference"]

# A page that is missing from here fails the build.
navigation = {
    "Tutorials": ["docs/start", "notebooks/*"],
    "How to": [
        "docs/input",
        "docs/diagnostics",
        "docs/intervals",
        "docs/regression",
        "docs/pymc",
        "docs/arviz",
        "docs/real-data",
        "docs/cluster",
        "docs/upgrading",
    ],
    "Explanations": [
        "docs/model",
        "docs/theory",
        "docs/groups",
        "docs/alternatives",
        "docs/fitting",
        "docs/group-sampler",
    ],
    "Reference": ["docs/glossary", "docs/api", "docs/reference/index", "docs/labels", "docs/cli", "docs/saved-format"],
    "Evidence": ["docs/benchmarks", "docs/group-benchmarks", "docs/calibration", "docs/studies"],
    "Contributing": ["docs/architecture"],
}

myst_enable_extensions = ["dollarmath", "html_image"]
myst_heading_anchors = 3
nb_execution_mode = "off"  # `make notebooks` runs them, and they keep their outputs
nb_merge_streams = True

templates_path = [str(HERE / "site" / "templates")]  # autosummary would look for a relative path in the source
default_role = "py:obj"
rst_epilog = r".. |E| replace:: \|E\|"  # in a docstring, that is the size of a set
add_module_names = False
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_attr_annotations = False
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"diph_bayes {release}"
html_math_renderer = "mathml"
html_static_path = ["site/static"]
html_css_files = ["manual.css"]
html_show_copyright = False
