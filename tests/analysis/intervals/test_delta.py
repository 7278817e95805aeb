import numpy as np
import pandas as pd
import pytest

import diph_bayes as db
from tests import oracle
from tests.analysis.intervals import laws
from tests.analysis.intervals.laws import HOLDS, NODES, chances, fitted, kernel, ring

pytestmark = pytest.mark.filterwarnings("error::diph_bayes.FitWarning")
QUANTITIES = [
    ("inclusion", lambda p: p @ HOLDS),
    ("avoidance", laws.avoidances),
    (lambda p: p.inclusion(["a", "b"]) / p.inclusion(["a"]), laws.b_given_a),
]


@pytest.fixture(scope="module")
def misfit():
    """The sizes vary more than this model allows, so the sandwich differs from the observed information."""
    return fitted(ring(), ring(3.0, size_spread=0.5).sample(30_000, seed=0))


@pytest.mark.parametrize("method", ["delta", "sandwich"])
@pytest.mark.parametrize(("quantity", "by_enumeration"), QUANTITIES)
def test_a_fits_errors_match_dense_algebra(misfit, method, quantity, by_enumeration):
    x = laws.flattened(misfit.distribution)
    weights = laws.counts(misfit.hypergraph)
    sd = laws.delta_sd(
        lambda x: by_enumeration(chances(kernel(x))), lambda x: np.log(chances(kernel(x))), x, weights, method
    )
    table = db.estimate(misfit, quantity, method)
    np.testing.assert_allclose(table["estimate"], by_enumeration(chances(kernel(x))), atol=1e-10)
    np.testing.assert_allclose(table["sd"], sd, rtol=2e-3)
    assert table["regular"].all() and table.attrs["method"] == method


@pytest.mark.parametrize("options", [{}, {"scale": [0.5, 1, 1.5, 1, 0.7, 1.3]}, {"nonempty": True, "size_spread": 0.6}])
def test_a_plan_matches_the_fisher_information(options):
    law = ring(**options)
    x = np.append(laws.flattened(law), [law.size_spread] * (law.size_spread > 0))
    possible = slice(int(law.nonempty), None)

    def enumerated(x):
        if not law.size_spread:
            return chances(kernel(x))
        return np.exp(oracle.dense_logp(kernel(x[:-1]), laws.SUBSETS, True, x[-1]))

    weights = 5000 * enumerated(x)[possible]
    sd = laws.delta_sd(
        lambda x: laws.b_given_a(enumerated(x)), lambda x: np.log(enumerated(x)[possible]), x, weights, "expected"
    )
    np.testing.assert_allclose(db.estimate(law, QUANTITIES[2][0], n_edges=5000)["sd"], sd, rtol=1e-3)


def test_four_times_the_sets_halve_the_width(fit):
    now, planned = (db.estimate(fit, "inclusion", n_edges=n) for n in (None, 4 * fit.hypergraph.n_edges))
    np.testing.assert_allclose(planned["upper"] - planned["lower"], (now["upper"] - now["lower"]) / 2, rtol=1e-3)


def test_independent_nodes_get_the_binomial_error_and_stay_within_zero_and_one():
    shares = np.array([1, 50, 99]) / 100
    null = db.fit_mle(db.Hypergraph.from_incidence(np.arange(100)[:, None] < 100 * shares), 0)
    for quantity in ("inclusion", lambda p: p.marginals()):
        table = db.estimate(null, quantity, level=0.99)
        np.testing.assert_allclose(table["sd"], np.sqrt(shares * (1 - shares) / 100), rtol=1e-3)
        ends = np.arcsin(np.sqrt(shares))[:, None] + np.array([-1, 1]) * 2.5758 / 20
        np.testing.assert_allclose(table[["lower", "upper"]], np.sin(np.clip(ends, 0, np.pi / 2)) ** 2, atol=1e-4)


def test_what_is_no_probability_may_leave_their_range():
    law = ring()
    gap = law.inclusion(["a"]) - law.inclusion(["b"])
    table = db.estimate(law, lambda p: [p.inclusion(["a"]) - p.inclusion(["b"]), 2 * p.inclusion(["a"])], n_edges=40)
    assert table["lower"][0] == pytest.approx(gap - 1.6449 * table["sd"][0], abs=1e-4)
    assert table["lower"][0] < 0 and table["estimate"][1] < 1 < table["upper"][1]


def test_a_customers_repeated_sets_count_once(fit):
    once = fit.hypergraph.take(np.arange(10_000))
    rows = np.repeat(np.arange(10_000), 4)
    loyal = fitted(ring(), db.Hypergraph(once.take(rows), customers=rows.tolist()))
    table = db.estimate(loyal, "inclusion")
    assert table.attrs["method"] == "sandwich"
    np.testing.assert_allclose(table["sd"], db.estimate(fitted(ring(), once), "inclusion", "sandwich")["sd"], rtol=0.01)
    with pytest.warns(db.FitWarning, match="takes a customer's sets as independent"):
        np.testing.assert_allclose(db.estimate(loyal, "inclusion", "delta")["sd"], table["sd"] / 2, rtol=0.1)


@pytest.mark.parametrize("scale", [None, np.ones(6)])
def test_a_boundary_fails_only_the_entries_that_lean_on_it(scale):
    law = ring(alpha=np.append(0, laws.ALPHA[1:]), scale=scale)
    with pytest.warns(db.FitWarning, match=r"alpha\['a'\] is on a boundary. Use the posterior"):
        regular = db.estimate(law, "avoidance", n_edges=5000)["regular"]
    assert not regular["a", "b"] and regular["c", "e"]


def test_data_with_no_repulsion_fail_every_avoidance():
    # Every subset equally often, so that the nodes are exactly independent.
    data = db.Hypergraph.from_incidence(np.tile(HOLDS, (10, 1)))
    with pytest.warns(db.FitWarning, match="beta ran to zero"):
        assert not db.estimate(db.fit_mle(data, 2, starts=1, seed=0, check=False), "avoidance")["regular"].any()
    with pytest.warns(db.FitWarning) as caught:
        assert not db.estimate(db.fit_mle(data, 0), "avoidance")["regular"].any()
    assert "0 by assumption" in str(caught[0].message)


def test_repulsion_that_may_be_noise_fails_every_avoidance():
    extra = np.eye(6, dtype=bool).repeat(3, axis=0)
    data = db.Hypergraph.from_incidence(
        np.vstack([np.tile(HOLDS, (5, 1)), np.tile(extra | np.roll(extra, 3, 1), (1, 1))])
    )
    weak = db.fit_mle(data, 2, starts=1, seed=0, check=False)
    assert weak.distribution.beta > 0
    with pytest.warns(db.FitWarning, match="does not hold") as caught:
        assert not db.estimate(weak, "avoidance")["regular"].any()
    assert any("beta may be zero" in str(each.message) for each in caught)


def test_what_the_data_cannot_fix_has_an_infinite_error():
    # Three nodes have six free entries of L, and this model has eight parameters.
    law = db.EdgeDistribution(laws.rows(laws.ANGLES[:3]), 1.0, laws.ALPHA[:3], scale=[1, 2, 3])
    with pytest.warns(db.FitWarning, match="flat in a direction"):
        table = db.estimate(law, lambda p: [p.alpha[0], p.avoidance(0, 1)], n_edges=1000)
    assert np.isinf(table["sd"]).tolist() == [True, False]


def test_kinks_jumps_and_flat_points_are_found(fit):
    centre = fit.distribution.inclusion(["a"])

    def quantity(p):
        gap = p.inclusion(["a"]) - centre
        return {
            "kink": abs(gap),
            "jump": gap > 1e-4,
            "flat": gap**2 - 1,
            "far kink": abs(gap - 0.2),
            "smooth": np.exp(gap),
        }

    with pytest.warns(db.FitWarning) as caught:
        table = db.estimate(fit, quantity)
    rough, flat = (str(each.message) for each in caught)
    assert "'kink', 'jump': the quantity is not smooth" in rough and "bootstrap" in rough
    assert "'flat': the quantity is flat" in flat and "posterior" in flat
    assert table.index[table["regular"]].tolist() == ["far kink", "smooth"]


def test_a_small_square_gets_the_squared_interval_of_its_root(fit):
    root = db.estimate(fit, lambda p: p.inclusion(["a"])).iloc[0]
    centre = root["estimate"] - 0.2 * root["sd"]
    row = db.estimate(fit, lambda p: (p.inclusion(["a"]) - centre) ** 2).iloc[0]
    assert row["regular"] and row["lower"] == 0
    assert row["upper"] == pytest.approx(((0.2 + 1.6449) * root["sd"]) ** 2, rel=1e-3)


def test_an_avoidance_of_exactly_zero_is_a_flat_point():
    law = db.EdgeDistribution(np.eye(2)[[0, 0, 0, 1, 1, 1]], 1.0, laws.ALPHA, NODES)
    with pytest.warns(db.FitWarning, match="does not hold"):
        regular = db.estimate(law, "avoidance", n_edges=1000)["regular"]
    assert not regular["a", "d"] and regular["a", "b"]


def test_a_difference_that_is_zero_is_not_taken_for_a_change_under_rotation():
    law = db.EdgeDistribution(laws.rows(np.arange(6) * np.pi / 6), 1.0, [0.2] * 6)
    row = db.estimate(law, lambda p: p.inclusion([0]) - p.inclusion([1]), n_edges=1000).iloc[0]
    assert row["upper"] == pytest.approx(-row["lower"]) and row["upper"] > 0.01


def test_the_output_keeps_its_labels(fit):
    inclusion = db.estimate(fit, "inclusion")
    pd.testing.assert_frame_equal(db.estimate(fit, "inclusion", nodes=["c", "a"]), inclusion.loc[["c", "a"]])
    # Two of these are so close that their order changes with the parameters.
    by_label = db.estimate(fit, lambda p: pd.Series(p.marginals(), p.nodes).sort_values())
    np.testing.assert_allclose(by_label.loc[NODES, "sd"], inclusion["sd"])
    matrix = db.estimate(fit, lambda p: p.marginals().reshape(2, 3))
    assert matrix.loc[(1, 0), "sd"] == pytest.approx(inclusion["sd"]["d"])


RANDOM = np.random.default_rng(0)


@pytest.mark.parametrize(
    ("quantity", "complaint"),
    [
        (lambda p: p.V[0, 0], "changes when V is rotated"),
        (lambda p: np.nan, "NaN"),
        (lambda p: pd.Series({"fine": p.beta, "broken": np.inf}), "infinity for 'broken'"),
        (lambda p: p.inclusion(["a"]) / 0, "divides by zero"),
        (lambda p: RANDOM.random(), "must not be random"),
        (lambda p: "high", "must return a number"),
        (lambda p: None, "must return a number"),
        (lambda p: p.inclusion(["z"]), "Unknown node 'z'"),
        ("popularity", "quantity must be 'inclusion', 'avoidance' or a function"),
    ],
)
def test_a_function_that_has_no_interval_is_refused(fit, quantity, complaint):
    with pytest.raises(db.InputError, match=complaint):
        db.estimate(fit, quantity)


@pytest.mark.parametrize("method", ["delta", "bootstrap"])
def test_a_function_must_keep_its_shape_and_labels(fit, method):
    least = fit.distribution.beta * (1 - 1e-9)
    for quantity in (lambda p: np.ones(1 + (p.beta > least)), lambda p: {"a" if p.beta > least else "b": 1.0}):
        with pytest.raises(db.InputError, match="changes its shape"):
            db.estimate(fit, quantity, method, seed=0, progressbar=False)


def test_the_sign_of_an_entry_of_the_kernel_is_no_finding(fit):
    with pytest.warns(db.FitWarning, match="changes sign"):
        db.estimate(fit, lambda p: p.L()[0, 1])
    with pytest.raises(db.InputError, match="Use its square"):
        db.contrast(fit, ring(), lambda p: p.L()[0, 1], n_edges=100)


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"method": "wald"}, "method must be"),
        ({"level": 90}, "level"),
        ({"n_edges": 0}, "n_edges"),
        ({"n_resamples": 1}, "n_resamples"),
        ({"nodes": []}, "nodes is empty"),
        ({"stratum": "north"}, "Only a result of sample_groups"),
        ({"quantity": "avoidance", "nodes": ["a"]}, "from 2 to"),
        ({"quantity": lambda p: p.beta, "nodes": ["a"]}, "A function chooses its own"),
        ({"result": ring()}, "give n_edges"),
        ({"result": ring(), "n_edges": 10, "method": "bootstrap"}, "needs data"),
        ({"result": [["a"]]}, "Expected a fit"),
    ],
)
def test_bad_arguments_are_named(fit, options, complaint):
    with pytest.raises(db.InputError, match=complaint):
        db.estimate(**{"result": fit, "quantity": "inclusion"} | options)
