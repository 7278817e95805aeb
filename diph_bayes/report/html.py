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


def image(size: tuple[float, float], *panels: Callable[..., Any]) -> str:
    figure = Figure(size, dpi=150, layout="constrained")
    buffer = io.BytesIO()
    FigureCanvasAgg(figure)
    with ignoring(message="Glyph .* missing"):  # the tables still show such names in full
        for panel, ax in zip(panels, figure.subplots(1, len(panels), squeeze=False)[0]):
            panel(ax=ax)
        figure.savefig(buffer, format="png", metadata={"Software": None})
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()


def checks_image(checks: Any) -> str:
    return image((10.5, 3.4), *(partial(plot_check, checks, kind) for kind in ("sizes", "nodes", "pairs")))


def write_page(path: str | os.PathLike[str], template: str, overwrite: bool, **values: Any) -> None:
    environment = Environment(loader=PackageLoader("diph_bayes.report"), autoescape=True, undefined=StrictUndefined)
    page = environment.get_template(template).render(version=__version__, percentage=percentage, **values)
    with atomic_path(path, overwrite=overwrite) as scratch:
        scratch.write_text(page, encoding="utf-8", errors="backslashreplace")
