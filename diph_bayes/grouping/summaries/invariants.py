"""What relabelling the themes and the groups leaves alone."""

from itertools import combinations
from typing import NamedTuple

import numpy as np
import xarray as xr

from diph_bayes.grouping.draws import GroupDraws
from diph_bayes.grouping.summaries.meetings import Pairs
from diph_bayes.grouping.summaries.pairs import PROBABLE, strongest
from diph_bayes.numerics import checks
from diph_bayes.numerics.jit import Array, Integers

# To bound the time of R-hat, more nodes are stood for by the commonest, and others spread evenly over the rest.
_MOST_NODES = 1500
_COMMONEST_NODES = 500
# Every pair of this many commonest nodes is worked out under every draw. Given sizes make that dearer, so take fewer.
_PAIRED_NODES = 15
_PAIRED_NODES_BY_SIZE = 6
# The pairs whose avoidance must converge: as many as `substitute_pairs` lists by default.
STRONG_PAIRS = 20


class Quantity(NamedTuple):
    """A name for each column of `values` (draw, column). The most frequent, or strongest, come first."""

    names: list[str]
    values: Array


def invariant_draws(draws: GroupDraws, n_strong: int) -> dict[str, Quantity]:
    """The nodes' inclusion, the co-occurrence of frequent pairs, and the avoidance of the `n_strong` strongest."""
    nodes = np.argsort(-draws.hypergraph.degrees(), kind="stable")
    names = list(map(str, draws.nodes))
    if len(set(names)) < len(names):
        names = list(map(repr, draws.nodes))
    paired = nodes[: _PAIRED_NODES if draws.sizes is None else _PAIRED_NODES_BY_SIZE]
    if len(nodes) > _MOST_NODES:
        rest = np.linspace(_COMMONEST_NODES, len(nodes) - 1, _MOST_NODES - _COMMONEST_NODES).astype(int)
        nodes = nodes[np.r_[:_COMMONEST_NODES, rest]]
    ranks = sorted(combinations(range(len(paired)), 2), key=lambda pair: pair[::-1])
    frequent = paired[np.array(ranks, dtype=np.int64).reshape(-1, 2).T]
    frequent = frequent[:, draws.strata.together(*frequent)]
    strong = np.array(strongest(draws, n_strong, PROBABLE))
    found = Pairs(draws, *np.hstack([frequent, strong])).over(range(len(draws)))
    split = frequent.shape[1]

    def named(pairs: Integers) -> list[str]:
        return [f"{names[i]}, {names[j]}" for i, j in pairs.T]

    return {
        "inclusion": Quantity([names[i] for i in nodes], draws.inclusion[:, nodes]),
        "together": Quantity(named(frequent), found.met[:, :split] / draws.strata.share_offering(*frequent)),
        "avoidance": Quantity(named(strong), found.avoidance[:, split:]),
    }


def invariants(idata: xr.DataTree, top: int | None = 12) -> xr.DataTree:
    """Give the draws of quantities that do not depend on how themes and groups are numbered.

    Use these for `az.summary` and `az.plot_*`, since the numbers of themes and groups differ between draws.

    Parameters
    ----------
    idata
        A result of `sample_groups`.
    top
        How many there are of each kind. The default keeps a plot of them all within ArviZ's limit of 40 panels. With
        None, they are all that `diagnose` checks.

    Returns
    -------
    xarray.DataTree
        Its `posterior` holds the `inclusion` of the most frequent nodes, the chance that frequent pairs come
        `together`, and the `avoidance` of the strongest pairs, all labelled by text. A kind that has no members is left
        out.

    Examples
    --------
    >>> import diph_bayes as db
    >>> sets = 20 * [["tea", "jam"], ["tea"], ["coffee", "jam"], ["coffee"], ["jam"], []]
    >>> idata = db.sample_groups(sets, quick=True, seed=0, progressbar=False)
    >>> posterior = db.invariants(idata)["posterior"]
    >>> list(posterior.data_vars), posterior["pair"].values.tolist()
    (['inclusion', 'together', 'avoidance'], ['coffee, tea'])
    """
    draws = GroupDraws.of(idata)
    top = None if top is None else checks.whole_number(top, "top", 1)
    dims = {"inclusion": "node", "together": "frequent_pair", "avoidance": "pair"}
    variables = {}
    coords: dict[str, object] = {
        dim: np.atleast_1d(idata["posterior"].to_dataset()[dim].values) for dim in ("chain", "draw")
    }
    for name, (labels, values) in invariant_draws(draws, top or STRONG_PAIRS).items():
        if labels:
            coords[dims[name]] = labels[:top]
            shape = draws.n_chains, len(draws) // draws.n_chains, -1
            variables[name] = ("chain", "draw", dims[name]), values[:, :top].astype(float).reshape(shape)
    return xr.DataTree.from_dict({"posterior": xr.Dataset(variables, coords)})
