"""Maps of the nodes' positions."""

from collections.abc import Iterable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.patches import Circle
from numpy.typing import ArrayLike

from diph_bayes.data.labels import Label, index_labels, locate
from diph_bayes.errors import InputError
from diph_bayes.numerics.jit import Array
from diph_bayes.paper.draws import DiphDraws
from diph_bayes.paper.fit import Result
from diph_bayes.paper.law.simulate import normalise_rows
from diph_bayes.paper.point import Point, is_concentrated
from diph_bayes.report.drawing import ACCENT, GRID, INK, annotate, axes_for

# The draws in a node's cloud: enough to show its shape. Finding the most central one costs their square.
_CLOUD = 120
# A few draws are enough to choose which nodes to name.
_DRAWS_FOR_LABELS = 20
# The search for a viewpoint tries this many poles on this many rows at most, which bounds its memory.
_TRIED_POLES = 500
_MOST_TRIED_ROWS = 5000
# A row is near the rim if its cosine with the pole is below about this, which is 14 degrees from the equator.
_RIM_WIDTH = 0.25
# A node that repels less than this, beside the one that repels most, has a direction that is mostly noise.
_LEAST_STRENGTH = 0.1


def typical_rows(V: Array) -> Array:
    """Each node's most central draw. A mean would fall between the modes of a node that has two."""
    V = V.transpose(1, 0, 2)
    central = [np.sqrt(np.maximum(1 - (rows @ rows.T) ** 2, 0)).sum(axis=1).argmin() for rows in V]
    return V[np.arange(len(V)), central]


def _circle(ax: Axes, V: Array, radii: Array) -> Array:
    ax.add_patch(Circle((0, 0), 1, fill=False, color=GRID))
    ax.set_title("Angles are doubled: neighbours stand in for each other,\nand opposite items do not repel", fontsize=9)
    angles = 2 * np.arctan2(V[..., 1], V[..., 0])
    return radii[:, None] * np.stack([np.cos(angles), np.sin(angles)], axis=-1)


def _disc(ax: Axes, V: Array, polar: bool) -> Array:
    """The hemisphere around the first axis: with equal areas, or on a scale that is logarithmic far from the pole."""
    V = V * np.where(V[..., :1] < 0, -1, 1)
    angles = np.degrees(np.arctan2(np.hypot(V[..., 1], V[..., 2]), V[..., 0]))
    knee = float(np.clip(np.quantile(angles, 0.9), 1e-3, 10))

    def radius(degrees: Array) -> Array:
        if polar:
            return np.arcsinh(degrees / knee) / np.arcsinh(90 / knee)
        return np.sqrt(2) * np.sin(np.radians(degrees) / 2)

    if polar:
        rings = [r for r in (0.01, 0.1, 1, 3, 10, 30, 90) if r > knee / 2]
        title = "Angle from the common pole. Items far out along one line\nthrough the centre stand in for each other"
    else:
        rings = [30, 60, 90]
        title = "The sphere from above. Neighbours stand in for each other;\nopposite points of the rim are one"
    for ring in rings:
        reach = float(radius(np.array(ring)))
        ax.add_patch(Circle((0, 0), reach, fill=False, color=GRID, zorder=0))
        ax.text(reach * 0.72, -reach * 0.72, f"{ring:g}°", color="0.55", fontsize=7, zorder=1)
    ax.set_title(title, fontsize=9)
    longitude = np.arctan2(V[..., 2], V[..., 1])
    return radius(angles)[..., None] * np.stack([np.cos(longitude), np.sin(longitude)], axis=-1)


def _away_from_the_rim(typical: Array) -> Array:
    """A frame whose first axis keeps rows off the equator, where a cluster would be cut in two."""
    poles = normalise_rows(np.random.default_rng(0).normal(size=(_TRIED_POLES, 3)))
    cosines = typical[:_MOST_TRIED_ROWS] @ poles.T
    near_the_rim = np.exp(-((cosines / _RIM_WIDTH) ** 2)).sum(axis=0)
    pole = poles[np.argmin(near_the_rim)]
    return np.linalg.svd(pole[:, None])[0]


def _repulsion(draws: DiphDraws) -> tuple[Array, Array]:
    """Each node's leverage, and its share of its chance that takes part in repulsion, which bounds its avoidances."""
    ensembles = [draws.ensemble(k) for k in draws.spaced(_DRAWS_FOR_LABELS)]
    leverages = np.array([Point(x.positions, 1.0, x.alpha, 0.0).leverages() for x in ensembles])
    alpha = np.array([x.alpha for x in ensembles])
    shares = leverages / np.maximum(leverages + alpha * (1 + alpha), 1e-300)
    return np.median(leverages, axis=0), np.median(shares, axis=0)


def _named_nodes(
    draws: DiphDraws, labels: int | Iterable[Label], leverages: Array, has_place: np.ndarray
) -> np.ndarray:
    if not isinstance(labels, int):
        return np.array(locate(labels, index_labels(draws.nodes)), dtype=int)
    order = np.argsort(-leverages, kind="stable")
    return np.asarray(order[has_place[order]][:labels])


def _faded(colours: Iterable[str], opacity: Array) -> Array:
    return np.array([to_rgba(colour, each) for colour, each in zip(colours, opacity)]).reshape(-1, 4)


def plot_embedding(
    idata: Result,
    *,
    kind: str | None = None,
    labels: int | Iterable[Label] = 20,
    groups: ArrayLike | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Map the positions, with a cloud of posterior draws around each labelled node. Frequent nodes are larger.

    With `scale` or a formula, a node is fainter the less it repels, and is left out if it hardly does, unless `labels`
    names it. Directions do not depend on the covariates.

    Parameters
    ----------
    idata
        A fit or a posterior of DiPH, with d of 2 or more and a positive beta.
    kind
        "circle" for d = 2; for more, "sphere", or "polar" (the paper's map), which is the default when rows crowd round
        one pole. Above d = 3, rows are projected onto their three leading axes.
    labels
        Which nodes to name, or how many of those that repel most.
    groups
        An integer for each node, such as cluster labels, to colour by.
    ax
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import diph_bayes as db
    >>> sets = 20 * [["tea", "jam"], ["tea"], ["coffee", "jam"], ["coffee"], ["jam"], []]
    >>> fit = db.fit_mle(sets, 2, seed=0, progressbar=False)
    >>> ax = db.plots.plot_embedding(fit, labels=["tea", "coffee"])
    >>> ax.figure.savefig("map.png")
    """
    draws = DiphDraws.at_reference(idata)
    d = draws.V.shape[2]
    if d == 1 or not draws.beta.any():
        reason = "with d = 1 they all coincide" if d == 1 else "beta is zero"
        raise InputError(f"There are no positions to draw: {reason}.")
    n_nodes = len(draws.nodes)
    leverages, shares = _repulsion(draws)
    strengths = np.ones(n_nodes) if draws.scale is None or not shares.any() else shares / shares.max()
    is_shown = strengths >= _LEAST_STRENGTH
    named = _named_nodes(draws, labels, leverages, is_shown)
    is_shown[named] = True
    names = [draws.nodes[i] for i in named]
    named = np.cumsum(is_shown)[named] - 1
    V = draws.aligned_V[draws.spaced(_CLOUD)][:, is_shown]
    degrees = draws.hypergraph.degrees()[is_shown]
    if d == 2:
        kinds = ["circle"]
    elif is_concentrated(V[0]):
        kinds = ["polar", "sphere"]
    else:
        kinds = ["sphere", "polar"]
    kind = kind or kinds[0]
    if kind not in kinds:
        raise InputError(f"With d = {d}, kind must be {' or '.join(map(repr, kinds))}, not {kind!r}.")
    typical = typical_rows(V)

    ax = axes_for(ax, (6.5, 6.5))
    stacked = np.concatenate([typical[None], V])
    if d == 2:
        # Rarer nodes lie up to a quarter of the way in, so that those at one angle do not hide each other.
        ranks = np.argsort(np.argsort(-degrees))
        points = _circle(ax, stacked, 1 - 0.25 * ranks / len(typical))
    else:
        stacked = stacked @ np.linalg.eigh(typical.T @ typical)[1][:, ::-1][:, :3]
        if kind == "sphere":
            stacked = stacked @ _away_from_the_rim(normalise_rows(stacked[0] + 1e-12))
        points = _disc(ax, stacked, kind == "polar")
    colours = np.array([INK] * n_nodes if groups is None else [f"C{g % 10}" for g in np.ravel(groups)], dtype=object)
    if len(colours) != n_nodes:
        raise InputError(f"groups has {len(colours)} entries, but there are {n_nodes} nodes.")
    colours = colours[is_shown]
    opacity = np.sqrt(np.maximum(strengths[is_shown], _LEAST_STRENGTH))
    sizes = 6 + 50 * np.sqrt(degrees / draws.hypergraph.degrees().max())
    x = points[..., 0]
    y = points[..., 1]
    ax.scatter(x[0], y[0], s=sizes, c=_faded(colours, 0.45 * opacity), linewidths=0)
    highlights = list(colours[named]) if groups is not None else [ACCENT] * len(named)
    if len(V) > 1:
        ax.scatter(x[1:, named], y[1:, named], s=4, c=highlights * len(V), alpha=0.13, linewidths=0, zorder=0.5)
    solid = _faded(highlights, opacity[named])
    ax.scatter(x[0, named], y[0, named], s=sizes[named], c=solid, edgecolors="white", linewidths=0.5)
    ax.set(xlim=(-1.3, 1.3), ylim=(-1.15, 1.15), aspect="equal")
    ax.set_axis_off()
    notes = [f"Projected from d = {d}"] if d > 3 else []
    if not is_shown.all():
        notes.append(f"Left out, as they hardly repel: {np.sum(~is_shown):,} of {n_nodes:,} items")
    if notes:
        ax.text(0.5, 0, ". ".join(notes), transform=ax.transAxes, ha="center", fontsize=8, color="0.4")
    annotate(ax, points[0, named], names)
    return ax
