"""GroupDiPH's log-probability in ordinary PyTensor operations. `likelihood.py` is the fast path for this.

Let F be the product of the families' factors in `grouping/law/nesting.py`, a function of each group's summed strength.
In a theme with the odds `o_i = alpha_i exp(offset_i)`,

    det L_e     = prod_{i in e} o_i * F(the strengths of the nodes in e)
    det (I + L) = prod_i (1 + o_i)  * F(the strengths of all nodes, each times o_i / (1 + o_i))
"""

from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from diph_bayes.grouping.model.likelihood import WEIGHT_TOLERANCE
from diph_bayes.numerics.jit import Integers
from diph_bayes.symbolic.members import (
    LOG_ZERO,
    Cases,
    SparseSets,
    distinct_pairs,
    log_sum_exp,
    pick,
    safe_log,
    sum_by,
    usable_offsets,
)


class _Nesting(NamedTuple):
    """Each node's `group`; the `grouped` nodes; and each group's family and coupling. A lone group is a family too."""

    group: Integers
    grouped: Integers
    family: Integers
    coupling: TensorVariable

    def log_factor(self, amounts: TensorVariable) -> TensorVariable:
        """log F for each column of `amounts`, which has a row for each grouped node."""
        totals = sum_by(self.group[self.grouped], len(self.family), amounts)
        by_group, by_family = _log_factors(totals, self.coupling[:, None], self.family)
        return by_group.sum(axis=0) + by_family.sum(axis=0)


def _log_factors(totals: TensorVariable, coupling: TensorVariable, family: Integers) -> tuple[Any, Any]:
    """The terms of log F that belong to each group, and to each family."""
    own = (1 - coupling) * totals
    shared = sum_by(family, int(family.max()) + 1, coupling * totals / (1 + own))
    return pt.log1p(own), pt.log1p(shared)


def _nesting(group: Integers, family: Integers, coupling: TensorVariable) -> tuple[_Nesting, TensorVariable]:
    """Also whether the couplings are valid. A group's is the mean of its nodes', which share its derivative equally."""
    grouped = np.flatnonzero(group >= 0)
    _, first, sizes = np.unique(group[grouped], return_index=True, return_counts=True)
    leaders = grouped[first]
    named = np.where(family[leaders] >= 0, family[leaders], -1 - np.arange(len(leaders)))
    own = pt.switch(family[grouped] >= 0, coupling[grouped], 0.0)
    valid = ((own >= 0) & (own <= 1) & pt.eq(own, own[first[group[grouped]]])).all()
    by_group = sum_by(group[grouped], len(leaders), own) / sizes
    return _Nesting(group, grouped, np.unique(named, return_inverse=True)[1], by_group), valid


def _log_factors_of_sets(sets: Any, nesting: _Nesting, strength: TensorVariable) -> Any:
    """log F for each set. A sparse one has terms only for the groups and families that it holds."""
    if not isinstance(sets, SparseSets):
        return nesting.log_factor(sets.rows.T[nesting.grouped] * strength[nesting.grouped][:, None])
    entries = np.flatnonzero(nesting.group[sets.nodes] >= 0)
    n_sets = len(sets.sizes)
    if not len(entries):
        return pt.zeros(n_sets, "float64")
    nodes = sets.nodes[entries]
    owners, groups, cell = distinct_pairs(sets.owners[entries], nesting.group[nodes])
    family_owners, _, family_cell = distinct_pairs(owners, nesting.family[groups])
    totals = sum_by(cell, len(owners), strength[nodes])
    by_group, by_family = _log_factors(totals, nesting.coupling[groups], np.asarray(family_cell))
    return sum_by(owners, n_sets, by_group) + sum_by(family_owners, n_sets, by_family)


def log_probabilities(
    cases: Cases,
    group: Integers,
    family: Integers,
    strength: TensorVariable,
    alpha: TensorVariable,
    weights: TensorVariable,
    coupling: TensorVariable,
    offset: TensorVariable,
    *,
    nonempty: bool,
) -> TensorVariable:
    """Of each case, with its theme summed out. Invalid parameters give -inf."""
    offset, valid = usable_offsets(offset, cases.context)
    valid &= (
        ((alpha >= 0) & (alpha < np.inf)).all() & (weights >= 0).all() & (abs(weights.sum() - 1) <= WEIGHT_TOLERANCE)
    )
    values = cases.sets.total_offset(offset, cases.context)

    # A row for each node, and a column for each context and theme.
    popularity = pt.switch(alpha > 0, alpha, 0.0).T
    odds = (pt.exp(offset).T[:, :, None] * popularity[:, None, :]).reshape((len(group), -1))
    log_normalisers = pt.log1p(odds).sum(axis=0)
    if (group >= 0).any():
        nesting, valid_coupling = _nesting(group, family, coupling)
        firmness = strength[nesting.grouped]
        valid &= valid_coupling & ((firmness >= 0) & (firmness < np.inf)).all()
        grouped_odds = odds[nesting.grouped]
        log_normalisers += nesting.log_factor(firmness[:, None] * grouped_odds / (1 + grouped_odds))
        values += pick(_log_factors_of_sets(cases.distinct, nesting, strength), cases.which)
    log_normalisers = log_normalisers.reshape((-1, weights.shape[0]))

    if nonempty:
        occupied = -pt.expm1(-log_normalisers)
        valid &= ((occupied > 0) | pt.eq(weights, 0)).all(axis=1)[cases.context]
        log_normalisers += pt.log(pt.switch(occupied > 0, occupied, 1.0))
        values = pt.switch(cases.sets.sizes > 0, values, LOG_ZERO)
    log_bases = safe_log(weights / weights.sum()) - log_normalisers
    by_theme = pick(cases.distinct.total(safe_log(popularity)), cases.which) + log_bases[cases.context]
    return cases.finish(values + log_sum_exp(by_theme), valid)
