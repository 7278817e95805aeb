"""What the meetings of substitutes take from each edge's log-probability, alike in all themes and contexts."""

import numpy as np

from diph_bayes.grouping.law.nesting import Nesting, Tally, admit, clear, log_meeting, shield_in
from diph_bayes.grouping.model.layout import Layout
from diph_bayes.grouping.model.normalisers import Derivatives, coupling_gradient
from diph_bayes.numerics.jit import Array, borrowing, inner


@borrowing
def _add_derivatives(
    tally: Tally, nesting: Nesting, substitutes: np.ndarray, weight: float, derivatives: Derivatives
) -> None:
    for node in substitutes:
        admit(tally, nesting, nesting.group[node], nesting.strength[node])
    for node in substitutes:
        group = nesting.group[node]
        strength = nesting.strength[node]
        total = tally.by_group[group]
        shared = tally.by_family[nesting.family[group]]
        derivatives.strength[node] += weight * (shield_in(tally, nesting, group) - 1 / (1 + strength))
        derivatives.coupling[group] += weight * strength * coupling_gradient(total, nesting.coupling[group], shared)
    for node in substitutes:
        clear(tally, nesting, nesting.group[node])


@inner
def add_meetings(edges: Layout, nesting: Nesting, weights: Array, values: Array, derivatives: Derivatives) -> float:
    """Return the weighted sum of `log_meeting`, add its derivatives, and add each edge's own to any `values`."""
    total = 0.0
    tally = Tally(np.zeros(len(nesting.family)), np.zeros(len(nesting.family)))
    for k, edge in enumerate(edges.meetings):
        substitutes = edges.substitutes[edges.substitute_starts[k] : edges.substitute_starts[k + 1]]
        value = log_meeting(tally, nesting, substitutes)
        if len(values):
            values[edge] += value
        if weights[edge] != 0:
            total += weights[edge] * value
            _add_derivatives(tally, nesting, substitutes, weights[edge], derivatives)
    return total
