"""From a result of `sample_groups` to one set of parameters that stands for it."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import logit

from diph_bayes.data.labels import index_labels, locate
from diph_bayes.errors import InputError
from diph_bayes.grouping.draws import GroupDraws
from diph_bayes.grouping.law.kernels import Kernels
from diph_bayes.grouping.law.mixture import Mixture
from diph_bayes.grouping.summaries.groups import groups_of
from diph_bayes.grouping.summaries.merging import merged_themes
from diph_bayes.numerics import checks
from diph_bayes.numerics.jit import Array
from diph_bayes.results.summaries import node_index

# The rounds of the fixed-point iteration for alpha. A step is at most `_DAMPING` in log-odds, so it takes many.
_ROUNDS = 200
# Chances are kept this far from 0 and 1, so that their logits are finite.
_MARGIN = 1e-9
# A full step can overshoot between two substitutes.
_DAMPING = 0.7
# A coupling is kept below 1, so that its logit exists and it can start a sampler.
_HIGHEST_COUPLING = 0.99


def _median(values: np.ndarray, counted: np.ndarray) -> float:
    return float(np.median(values[counted] if counted.any() else values))


def _alpha_for(profiles: Array, kernels: Kernels, nonempty: bool) -> Array:
    """The popularities at which each theme's nodes have these chances."""
    wanted = logit(np.clip(profiles, _MARGIN, 1 - _MARGIN))
    log_alpha = wanted - np.log1p(kernels.strength)
    weights = np.full(len(profiles), 1 / len(profiles))
    for _ in range(_ROUNDS):
        mixture = Mixture(kernels.with_alpha(np.exp(log_alpha)), weights, nonempty, None)
        chances = mixture.theme_inclusions(mixture.condition([])) / weights[:, None]
        log_alpha += _DAMPING * np.clip(wanted - logit(np.clip(chances, _MARGIN**2, 1 - _MARGIN)), -1, 1)
    return np.asarray(np.exp(log_alpha))


def group_arguments(idata: xr.DataTree, *, most: int = 20) -> dict[str, Any]:
    """The arguments of `GroupDiPH` that stand for a result of `sample_groups`, labelled by node and theme.

    Replace any entry by a variable of your model, and pass the whole to `sample_model` as `start`.

    Parameters
    ----------
    idata
        A result of `sample_groups` whose sizes were not given. Any strata are merged.
    most
        The largest number of themes.

    Returns
    -------
    dict
        `group` and `family` are Series by node, as in `groups`, with -1 for none. `strength` and `coupling` are Series
        of posterior medians; where they are ignored, they are 1 and 0.5, so that their logs exist. `alpha`, a DataFrame
        (theme, node), and `weights`, a Series, give the themes of `themes` their chances and shares. `nonempty` is as
        it was in the fit.

    Examples
    --------
    >>> import diph_bayes as db
    >>> sets = [["tea", "cake"], ["coffee", "cake"], ["tea"], ["coffee"], ["cake"]] * 20
    >>> idata = db.sample_groups(sets, given_size=False, quick=True, seed=0, progressbar=False)
    >>> arguments = db.group_arguments(idata)
    >>> list(arguments)
    ['group', 'strength', 'family', 'coupling', 'alpha', 'weights', 'nonempty']
    >>> sorted(db.GroupDistribution(**arguments).nodes)
    ['cake', 'coffee', 'tea']
    """
    draws = GroupDraws.of(idata)
    most = checks.whole_number(most, "most", 1)
    if draws.sizes is not None:
        raise InputError("This fit took the sizes as given, which GroupDiPH cannot. Refit with given_size=False.")
    table = groups_of(draws)
    n = len(draws.nodes)
    members = locate(table["node"].tolist(), index_labels(draws.nodes))
    group = np.full(n, -1)
    family = np.full(n, -1)
    strength = np.ones(n)
    coupling = np.full(n, 0.5)
    group[members] = table["group"]
    family[members] = table["family"].fillna(-1).astype(int)
    strength[members] = [_median(draws.strength[:, i], draws.group[:, i] >= 0) for i in members]
    for number in np.unique(group[family >= 0]):
        own = group == number
        others = (family == family[group == number][0]) & (group != number)
        # In a draw that merges the group with the rest of its family, they are fully coupled.
        merged = (draws.group[:, own, None] == draws.group[:, None, others]).mean(axis=2) > 0.5
        values = np.where(merged, 1.0, draws.coupling[:, own])
        coupled = (draws.group[:, own] >= 0) & (merged | (draws.family[:, own] >= 0))
        coupling[own] = min(_median(values, coupled), _HIGHEST_COUPLING)
    found = merged_themes(draws, most)
    kernels = Kernels(found.profiles, strength * (group >= 0), group, family, coupling * (family >= 0))
    nodes = node_index(draws.nodes)
    themes = pd.RangeIndex(len(found.shares), name="theme")
    by_node = {"group": group, "strength": strength, "family": family, "coupling": coupling}
    return {name: pd.Series(values, nodes, name=name) for name, values in by_node.items()} | {
        "alpha": pd.DataFrame(_alpha_for(found.profiles, kernels, draws.nonempty), themes, nodes),
        "weights": pd.Series(found.shares, themes, name="weights"),
        "nonempty": draws.nonempty,
    }
