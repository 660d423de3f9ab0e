from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml

from sklearn_qbrp import __version__

project = "sklearn-qbrp"
release = __version__
copyright = "2026, the sklearn-qbrp developers"

extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_build"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

autodoc_typehints = "none"
autodoc_default_options = {"members": True}
numpydoc_show_class_members = False
templates_path = ["_templates"]

sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "gallery",
    "within_subsection_order": "FileNameSortKey",
    "download_all_examples": False,
    "write_computation_times": False,
}

html_theme = "pydata_sphinx_theme"
html_title = project
html_theme_options = {"header_links_before_dropdown": 5}
html_sidebars = {"index": [], "getting-started": []}  # They have no pages below them.
# Browsers draw MathML themselves, where MathJax would have to be fetched.
html_math_renderer = "mathml"


def write_mathml(writer, node):
    is_block = isinstance(node, nodes.math_block)
    markup = tex2mathml(node.astext(), is_block)
    writer.body.append(f"<p>{markup}</p>" if is_block else markup)
    raise nodes.SkipNode


def setup(app):
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
