"""What the plots share: colours, axes, and labels that stay text and do not collide."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.transforms import Bbox

from diph_bayes.numerics.jit import Array

INK = "#1f4e79"
ACCENT = "#c8501e"
SOFT = "#a9c4de"
GRID = "#d5d9de"
# The places for a label around its point, in order of preference: beside it, at a corner, and above or below.
_DIRECTIONS = [(1, 0), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1), (0, 1), (0, -1)]
# The gaps that are tried, in points. A label that finds no room within the last is left out.
_GAPS = (4, 10, 18, 28, 40, 54)


def axes_for(ax: Axes | None, size: tuple[float, float] = (6, 4)) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=size, layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def short(label: Any, width: int = 28) -> str:
    """A label for Matplotlib: printable, not too long, and with no `$` to start a formula."""
    text = "".join(character if character.isprintable() else " " for character in str(label))
    return (text if len(text) <= width else text[: width - 1] + "…").replace("$", r"\$")


def annotate(ax: Axes, points: Array, labels: Sequence[Any]) -> None:
    """Put each label in the nearest free place around its point, in turn, with a line to it if that is far."""
    figure = ax.get_figure(root=True)
    if figure is not None:
        figure.draw_without_rendering()
    taken = [Bbox([xy - 4, xy + 4]) for xy in ax.transData.transform(points)]
    frame = ax.get_window_extent()
    scale = ax.figure.dpi / 72
    for point, label in zip(points, labels):
        probe = ax.text(0, 0, short(label), fontsize=8)
        half = np.array(probe.get_window_extent().size) / 2 + 1
        centre = ax.transData.transform(point)
        probe.remove()
        offsets = [np.array(way) * (half + gap * scale) for gap in _GAPS for way in _DIRECTIONS]
        for rank, offset in enumerate(offsets):
            box = Bbox([centre + offset - half, centre + offset + half])
            if frame.contains(*box.min) and frame.contains(*box.max) and not box.count_overlaps(taken):
                taken.append(box)
                is_far = rank >= len(_DIRECTIONS)
                line = {"arrowstyle": "-", "lw": 0.5, "color": "0.5", "shrinkA": 0} if is_far else None
                style = {"ha": "center", "va": "center", "fontsize": 8, "arrowprops": line, "zorder": 5}
                ax.annotate(short(label), point, offset / scale, textcoords="offset points", **style)  # type: ignore[arg-type]
                break
