import numpy as np
import pytest
from scipy.linalg import null_space, orth

import diph_bayes as db
from diph_bayes.paper.law.simulate import normalise_rows
from tests import oracle

V, BETA, ALPHA = oracle.random_parameters(7, 3, seed=4)
LAW = db.EdgeDistribution(V, BETA, ALPHA)


def symmetric(vector, n):
    matrix = np.zeros((n, n))
    matrix[np.triu_indices(n)] = vector
    return matrix + np.triu(matrix, 1).T


def tangent_basis(V):
    """Q: changes X V' + V X' whose diagonal is constant, plus any diagonal."""
    n, d = V.shape
    upper = np.triu_indices(len(V))
    lengths = np.array([np.outer(np.eye(n)[i], V[i]).ravel() for i in range(n)])
    moves = null_space(lengths[1:] - lengths[0]).T.reshape(-1, n, d)
    return orth(np.array([(X @ V.T + V @ X.T)[upper] for X in moves] + [np.diag(row)[upper] for row in np.eye(n)]).T)


@pytest.mark.parametrize("d", [1, 2, 3])
def test_matches_the_theorem_as_written(d):
    V, beta, alpha = oracle.random_parameters(7, d, seed=4)
    L = oracle.kernel(V, beta, alpha)
    Q = tangent_basis(V)
    gamma = np.array([symmetric(column, 7) for column in Q.T])

    def traces(matrix, members):
        products = np.linalg.inv(matrix[np.ix_(members, members)]) @ gamma[:, members][:, :, members]
        return np.einsum("aij,bji->ab", products, products)

    hessian = traces(L + np.eye(7), list(range(7)))
    hessian -= sum(p * traces(L, list(edge)) for edge, p in oracle.enumerate_law(L).items() if edge)
    expected = -Q @ np.linalg.inv(hessian) @ Q.T
    covariance = db.theory.asymptotic_covariance(db.EdgeDistribution(V, beta, alpha))
    assert covariance.dense() == pytest.approx(expected, abs=1e-7 * abs(expected).max())
    assert covariance.rank == 7 * d + 1 - d * (d - 1) // 2 == np.linalg.matrix_rank(expected, 1e-8)


@pytest.mark.parametrize(("nonempty", "spread"), [(True, 0.0), (True, 0.6)])
def test_options_and_derived_quantities_match_a_numerical_delta_method(nonempty, spread):
    V, beta, alpha = oracle.random_parameters(5, 2, seed=1)
    edges = oracle.subsets(5)[1:]
    members = np.array([[i in edge for i in range(5)] for edge in edges])

    def quantities(z):
        L = oracle.kernel(normalise_rows(z[:10].reshape(5, 2)), z[10], z[11:16])
        logp = oracle.dense_logp(L, edges, nonempty, z[16] if spread else 0)
        return np.concatenate([logp, z[10:16], np.exp(logp) @ members, [L[0, 3]]])

    z = np.concatenate([V.ravel(), [beta], alpha, [spread]])
    slopes = np.array([(quantities(z + move) - quantities(z - move)) / 2e-5 for move in 1e-5 * np.eye(17)]).T
    information = slopes[:31].T * np.exp(quantities(z)[:31]) @ slopes[:31]
    expected = np.sqrt(np.diag(slopes[31:] @ np.linalg.pinv(information, 1e-10) @ slopes[31:].T) / 400)
    covariance = db.theory.asymptotic_covariance(
        db.EdgeDistribution(V, beta, alpha, None, nonempty, spread), n_edges=400
    )
    errors = [covariance.standard_errors(name, [(0, 3)]) for name in ("beta", "alpha", "inclusion", "L")]
    assert np.concatenate(errors) == pytest.approx(expected, rel=1e-4)


def test_aligned_rows_scatter_as_predicted():
    covariance = db.theory.asymptotic_covariance(LAW, n_edges=10**10)
    offsets = np.random.default_rng(0).normal(size=(600, covariance.rank)) @ covariance.factor.root.T / 1e5
    aligned = [db.theory.align(covariance.coordinates.move(offset).V, V) for offset in offsets]
    assert np.std(aligned, axis=0).ravel() == pytest.approx(covariance.standard_errors("V").to_numpy(), rel=0.12)


def test_every_kind_agrees_on_plenty_of_data_from_the_model():
    V, beta, alpha = oracle.random_parameters(10, 2, seed=2)
    fit = db.fit_mle(db.EdgeDistribution(V, beta, alpha).sample(200_000, seed=0), 2, seed=0, starts=1)
    exact = db.theory.asymptotic_covariance(fit).standard_errors("alpha")
    for kind in ("observed", "sandwich"):
        ratios = db.theory.asymptotic_covariance(fit, kind=kind).standard_errors("alpha") / exact
        assert ratios.to_numpy() == pytest.approx(1, abs=0.05)
    simulated = db.theory.asymptotic_covariance(fit, exact=False, n_simulations=20_000, seed=0)
    error = np.sqrt(np.mean((simulated.standard_errors("alpha") / exact - 1) ** 2))
    assert 0 < error < 3 * simulated.monte_carlo_error < 0.06


def test_sandwich_tracks_the_estimates_when_the_model_is_wrong():
    # A mixture of two laws, in which nodes 0 to 2 attract.
    V, _, alpha = oracle.random_parameters(8, 1, seed=2)
    laws = [db.EdgeDistribution(V, 1.0, alpha / 4 * np.where(np.arange(8) < 3, factor, 1)) for factor in (0.3, 3)]
    rng = np.random.default_rng(0)
    fits = []
    for count in rng.binomial(3000, 0.5, 500):
        edges = laws[0].sample(count, seed=rng).edges + laws[1].sample(3000 - count, seed=rng).edges
        fits.append(db.fit_mle(edges, 1, initial=laws[0]))
    errors = [db.theory.asymptotic_covariance(fit, kind="sandwich").standard_errors("beta") for fit in fits[:20]]
    assert np.mean(errors) == pytest.approx(np.std([fit.distribution.beta for fit in fits]), rel=0.12)


def test_an_alpha_at_zero_gets_no_interval():
    with pytest.warns(db.FitWarning, match="zero, for 2"):
        covariance = db.theory.asymptotic_covariance(
            db.EdgeDistribution(V, BETA, ALPHA * (np.arange(7) != 2)), n_edges=10**7
        )
    table = covariance.intervals("alpha")
    assert table.loc[2, ["sd", "lower", "upper"]].isna().all()
    assert list(table["regular"]) == [node != 2 for node in range(7)]


def test_conditions_say_what_fails():
    def check(rows, beta=1.0):
        return db.theory.check_conditions(db.EdgeDistribution(normalise_rows(np.array(rows)), beta, np.ones(len(rows))))

    assert db.theory.check_conditions(LAW).ok
    assert check([[1, 0]] * 3 + [[0, 1]] * 2).cut_off == (3, 4)
    assert check([[1, 0]] * 3 + [[0, 1]] * 2 + [[1, 1]]).ok
    assert not check([[1, 1]] * 5).spans
    assert "n > 2d" in str(check([[1, 0], [1, 1], [1, 2], [0, 1]]))
    assert "beta" in str(check(V, beta=0))


def test_refusals():
    law = db.EdgeDistribution(*oracle.random_parameters(200, 1, seed=0, beta=0.01))
    with pytest.raises(db.InputError, match="too large"):
        db.theory.asymptotic_covariance(law, n_simulations=1000, seed=0).dense()
    with pytest.raises(db.InputError, match="needs the edges"):
        db.theory.asymptotic_covariance(LAW, kind="observed")
    with pytest.raises(db.InputError, match="number of edges"):
        db.theory.asymptotic_covariance(LAW).intervals("beta")


def test_losses_match_a_search_over_all_signs():
    rng = np.random.default_rng(0)
    rotation = np.linalg.qr(rng.normal(size=(3, 3)))[0]
    signs = 1 - 2 * (np.arange(128)[:, None] >> np.arange(7) & 1)
    estimate = db.EdgeDistribution(
        normalise_rows(signs[45, :, None] * V @ rotation + 0.15 * rng.normal(size=V.shape)), 1, 2 * ALPHA
    )
    best_V = min(14 - 2 * np.linalg.norm(estimate.V.T * s @ V, "nuc") for s in signs) ** 0.5
    best_L = min(np.linalg.norm(estimate.L() - np.outer(s, s) * LAW.L()) for s in signs)
    expected = {"V": best_V, "beta": 1 - BETA, "alpha": np.linalg.norm(ALPHA), "L": best_L}
    assert db.theory.losses(estimate, LAW, relative=False) == pytest.approx(expected)
    assert db.theory.losses(estimate, LAW)["alpha"] == pytest.approx(1)
