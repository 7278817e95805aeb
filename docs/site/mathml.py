"""Typesets mathematics as MathML while building, so that the site needs no network."""

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.writers.html5 import HTML5Translator


def write(writer: HTML5Translator, node: nodes.math | nodes.math_block) -> None:
    is_block = isinstance(node, nodes.math_block)
    # A blank line separates the equations of one block.
    for equation in filter(str.strip, node.astext().split("\n\n")):
        typeset = convert(equation, display="block" if is_block else "inline")
        if "\\" in typeset:  # the converter passes on the commands that it does not know
            logging.getLogger(__name__).warning("cannot typeset %s", equation, location=node)
        writer.body.append(typeset)
    raise nodes.SkipNode


def setup(app: Sphinx) -> dict[str, bool]:
    app.add_html_math_renderer("mathml", (write, None), (write, None))
    return {"parallel_read_safe": True}
