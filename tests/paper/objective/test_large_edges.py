import numpy as np
import pytest

import diph_bayes as db
from diph_bayes.numerics.jit import axes_of
from diph_bayes.paper.inference.normal_method import _scores_of_each_node
from diph_bayes.paper.objective.data_likelihood import Likelihood
from diph_bayes.paper.problem import Problem
from tests import oracle

N = 120
SMALL = [[i, (7 * i + 1) % N] for i in range(N)]


@pytest.mark.parametrize(("nonempty", "spread"), [(True, 0.0), (False, 1.3), (True, 1.3)])
def test_one_nodes_conditional_matches_dense_determinants_at_very_unequal_sizes(nonempty, spread):
    V, _, alpha = oracle.random_parameters(N, 2, seed=0)
    positions = 0.1 * V
    alpha = alpha / 20
    edges = [*SMALL[:9], [3], *(list(range(size)) for size in (8, 9, 30, 70, 115, 115))]
    likelihood = Likelihood(Problem.of(db.Hypergraph(edges, range(N)), 2, nonempty, spread))
    candidates = np.stack([positions, 2 * positions[::-1]], axis=1)
    popularity = np.column_stack([alpha, 5 * alpha])
    data = spread, nonempty, likelihood.edges, likelihood.memberships
    scores = _scores_of_each_node(axes_of(2), positions, alpha, *data, candidates, popularity)

    def dense(node, k):
        moved = positions.copy()
        odds = alpha.copy()
        moved[node] = candidates[node, k]
        odds[node] = popularity[node, k]
        return oracle.dense_logp(oracle.kernel(moved, 1, odds), edges, nonempty, spread).sum()

    for node in (3, 60, 119):
        assert scores[node, 1] - scores[node, 0] == pytest.approx(dense(node, 1) - dense(node, 0), abs=1e-7)


def test_budgets_count_the_scales_that_one_large_edge_needs():
    def cost(edges, size_spread):
        return Likelihood(Problem.of(db.Hypergraph(edges, range(N)), 2, None, size_spread)).cost

    large = [*SMALL, range(115)]
    assert cost(large, False) < 1.1 * cost(SMALL, False)
    assert cost(large, True) > 2 * cost(SMALL, True) > 10 * cost(SMALL, False)
