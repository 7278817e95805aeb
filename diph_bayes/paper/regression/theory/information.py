"""The information in one set of a regression, averaged over the rows of covariates."""

import numpy as np
from scipy.sparse import csr_array, diags_array

from diph_bayes.data.hypergraph import Hypergraph
from diph_bayes.numerics.jit import Array, Integers, axes_of
from diph_bayes.numerics.packing import pack, select
from diph_bayes.paper.law.likelihood import plain_array
from diph_bayes.paper.problem import Problem
from diph_bayes.paper.regression.draws import simulate_sets
from diph_bayes.paper.regression.likelihood.total import RegressionLikelihood, SetScorer, size_gradient
from diph_bayes.paper.regression.problem import RegressionProblem, Sets
from diph_bayes.paper.regression.theory.coordinates import RegressionCoordinates, flattened
from diph_bayes.paper.theory.information import incidence_derivatives, jacobian
from diph_bayes.paper.theory.scatter import Scores, scatter


def set_scores(coordinates: RegressionCoordinates, sets: Sets) -> Scores:
    point = coordinates.centre
    pullback = coordinates.pullback(point)
    packed, where = pack(sets.hypergraph)
    width = coordinates.width + 1
    rows = sets.rows
    row_of_cell = rows.row_of_cell

    def of_members(chosen: Integers) -> csr_array:
        distinct, which = np.unique(where[chosen], return_inverse=True)
        edges = select(packed, distinct)
        loadings, own = plain_array(point.loadings), plain_array(point.own)
        derivatives = incidence_derivatives(axes_of(coordinates.d), loadings, own, edges)
        sizes = np.diff(edges.indptr)[which]
        starts = np.append(0, np.cumsum(sizes))
        set_of_member = np.repeat(np.arange(len(chosen)), sizes)
        members = (edges.indptr[which] - starts[:-1])[set_of_member] + np.arange(starts[-1])
        values = np.column_stack([derivatives[members], sets.predictors[chosen][set_of_member]])
        columns = edges.indices[members].astype(np.int64)[:, None] * width + np.arange(width)
        # What is held may have no finite derivative.
        values = np.where(np.isfinite(values), values, 0.0)
        return csr_array((values.ravel(), columns.ravel(), width * starts), (len(chosen), pullback.shape[0])) @ pullback

    def of_cells(cells: Integers) -> Array:
        alone = (rows.one_set(row_of_cell[cell], rows.sizes[cell]) for cell in cells)
        gradients = [flattened(size_gradient(point, coordinates.nonempty, each)[1]) for each in alone]
        return np.asarray(np.array(gradients) @ pullback)

    return Scores(of_members, of_cells, sets.cell_of_set, coordinates.size)


def curvature(coordinates: RegressionCoordinates) -> Array:
    """Minus the Hessian of the mean log-likelihood, from differences of its analytic gradient."""
    sets = coordinates.sets
    data = sets.hypergraph
    plain = Problem(data, pack(data)[0], coordinates.d, coordinates.nonempty, False, coordinates.centre.spread)
    likelihood = RegressionLikelihood(RegressionProblem(plain, coordinates.d, coordinates.regression.design, sets))
    hessian = jacobian(coordinates, lambda point: coordinates.gradient(point, likelihood(point)[1]))
    return (hessian + hessian.T) / (-2 * data.n_edges)


def enumerated_information(coordinates: RegressionCoordinates) -> Array:
    """Over every possible set at every row of covariates."""
    sets = coordinates.sets
    rows = sets.rows
    members = np.arange(2**coordinates.n)[:, None] >> np.arange(coordinates.n) & 1
    total = np.zeros((coordinates.size, coordinates.size))
    for number in range(len(rows.matrix)):
        offered = rows.offered[rows.pattern[number]] > 0
        matrix = csr_array(members[~members[:, ~offered].any(axis=1)])
        data = Hypergraph.from_indices(matrix.indptr, matrix.indices, sets.hypergraph.nodes)
        offers = rows.offered, np.full(data.n_edges, rows.pattern[number])
        everything = Sets(data, np.tile(rows.matrix[number], (data.n_edges, 1)), offers)
        chances = np.exp(SetScorer(everything, coordinates.nonempty)(coordinates.centre))
        possible = np.flatnonzero(chances > 0)
        loads = csr_array(diags_array(np.sqrt(chances[possible] * rows.totals[number])))
        total += scatter(set_scores(coordinates, everything.take(possible)), loads)
    return total / sets.hypergraph.n_edges


def simulated_information(coordinates: RegressionCoordinates, count: int, rng: np.random.Generator) -> Array:
    """Over about `count` new sets. Each fitted set's covariates serve equally often, so rare ones are not missed."""
    sets = coordinates.sets
    n_sets = sets.hypergraph.n_edges
    like = sets.take(np.tile(np.arange(n_sets), -(-count // n_sets)))
    drawn = like.holding(simulate_sets(coordinates.centre, like, coordinates.nonempty, rng))
    n_drawn = drawn.hypergraph.n_edges
    return scatter(set_scores(coordinates, drawn), csr_array(diags_array(np.full(n_drawn, n_drawn**-0.5))))
