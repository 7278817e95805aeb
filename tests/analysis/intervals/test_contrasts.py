import numpy as np
import pandas as pd
import pytest

import diph_bayes as db
from tests.analysis.intervals import laws
from tests.analysis.intervals.laws import NODES, fitted, ring

pytestmark = pytest.mark.filterwarnings("error::diph_bayes.FitWarning")


def on_nodes(order):
    """A weaker law on some of the nodes, in another order."""
    rows = [NODES.index(node) for node in order]
    return db.EdgeDistribution(laws.rows(laws.ANGLES)[rows], 0.8, laws.ALPHA[rows], list(order))


@pytest.fixture(scope="module")
def other():
    return fitted(on_nodes("fedcba"), on_nodes("fedcba").sample(30_000, seed=1))


def test_separate_data_add_their_variances_and_are_matched_by_name(fit, other):
    first, second = (db.estimate(each, "avoidance", nodes=NODES) for each in (fit, other))
    table = db.contrast(fit, other, "avoidance")
    pd.testing.assert_series_equal(table["estimate"], first["estimate"] - second["estimate"])
    np.testing.assert_allclose(table["sd"], np.hypot(first["sd"], second["sd"]))
    row = table.loc["a", "b"]
    assert 0 < row["lower"] == pytest.approx(row["estimate"] - 1.645 * row["sd"], abs=0.1 * row["sd"])
    by_position = db.contrast(fit, other, lambda p: p.marginals())
    np.testing.assert_allclose(by_position["estimate"], db.contrast(fit, other, "inclusion")["estimate"])


def test_a_difference_keeps_the_skew_of_its_sides():
    rare, common = (
        db.fit_mle([["a"]] * k + [["b"]] * 50 + [[]] * (n - k - 50), 0) for k, n in [(2, 100), (200, 100_000)]
    )
    row = db.contrast(rare, common, "inclusion", nodes=["a"]).iloc[0]
    alone = db.estimate(rare, "inclusion", nodes=["a"]).iloc[0]
    np.testing.assert_allclose(
        row[["lower", "upper"]].tolist(), alone[["lower", "upper"]].astype(float) - 0.002, atol=1e-5
    )


@pytest.mark.parametrize(
    "quantity", ["inclusion", lambda p: p.marginals(), lambda p: pd.Series(p.marginals(), p.nodes)]
)
def test_nodes_of_only_one_result_are_left_out(quantity):
    fewer = on_nodes("edcba")
    with pytest.warns(db.DataWarning, match="Only one of the two has 'f'"):
        table = db.contrast(ring(), fewer, quantity, n_edges=1000)
    assert table["estimate"].to_dict() == pytest.approx(
        {x: ring().inclusion([x]) - fewer.inclusion([x]) for x in "abcde"}
    )


def test_what_cannot_be_matched_is_refused():
    with pytest.raises(db.InputError, match="depends on their positions"):
        db.contrast(ring(), on_nodes("edcba"), lambda p: p.marginals()[0], n_edges=1000)
    with pytest.raises(db.InputError, match="no node or label in common"):
        db.contrast(on_nodes("abc"), on_nodes("def"), "inclusion", n_edges=1000)
    with pytest.raises(db.InputError, match="strata must be a pair"):
        db.contrast(ring(), ring(), "inclusion", n_edges=1000, strata="north")


def test_a_fit_does_not_differ_from_itself(fit):
    assert db.contrast(fit, fit, "avoidance")["sd"].max() < 1e-12


def test_two_models_of_one_data_set_are_resampled_together(fit):
    null = db.fit_mle(fit.hypergraph, 0)
    with pytest.warns(db.FitWarning, match="different results of the same data"):
        apart = db.contrast(fit, null, "inclusion")
    together = db.contrast(fit, null, "inclusion", "bootstrap", seed=0, n_resamples=59, progressbar=False)
    # The true model is efficient, so the variance of the difference is the difference of the variances (Hausman).
    efficient, other = (db.estimate(each, "inclusion")["sd"] for each in (fit, null))
    np.testing.assert_allclose(apart["sd"], np.hypot(efficient, other))
    assert np.sum(together["sd"] ** 2) == pytest.approx(np.sum(other**2 - efficient**2), rel=0.75)


def test_separate_data_are_resampled_apart():
    fits = [db.fit_mle(ring().sample(500, seed=seed), 0) for seed in (0, 1)]
    table = db.contrast(*fits, "inclusion", "bootstrap", seed=0, n_resamples=119, progressbar=False)
    np.testing.assert_allclose(table["sd"], db.contrast(*fits, "inclusion")["sd"], rtol=0.3)
