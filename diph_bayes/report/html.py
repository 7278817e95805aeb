"""What the HTML pages share. Templates escape every value, so labels stay text."""

import base64
import io
import os
from collections.abc import Callable
from functools import partial
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from diph_bayes._version import __version__
from diph_bayes.errors import ignoring
from diph_bayes.files import atomic_path
from diph_bayes.report.plots import plot_check
from diph_bayes.report.text import percentage


def image(size: tuple[float, float], draw: Callable[..., Any]) -> str:
    figure = Figure(size, dpi=150, layout="constrained")
    buffer = io.BytesIO()
    FigureCanvasAgg(figure)
    with ignoring(message="Glyph .* missing"):  # the tables still show such names in full
        draw(ax=figure.subplots())
        figure.savefig(buffer, format="png", metadata={"Software": None})
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()


def check_images(checks: Any) -> dict[str, str]:
    """By their descriptions. They are separate, so that a narrow screen can stack them."""
    subjects = {"sizes": "set sizes", "nodes": "counts of items", "pairs": "counts of pairs"}
    return {
        f"Observed and predicted {subject}": image((3.6, 3.2), partial(plot_check, checks, kind))
        for kind, subject in subjects.items()
    }


def write_page(path: str | os.PathLike[str], template: str, overwrite: bool, **values: Any) -> None:
    environment = Environment(loader=PackageLoader("diph_bayes.report"), autoescape=True, undefined=StrictUndefined)
    page = environment.get_template(template).render(version=__version__, percentage=percentage, **values)
    with atomic_path(path, overwrite=overwrite) as scratch:
        scratch.write_text(page, encoding="utf-8", errors="backslashreplace")
