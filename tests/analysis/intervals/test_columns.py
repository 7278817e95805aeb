import numpy as np
import pandas as pd
import pytest

import diph_bayes as db
from tests.analysis.intervals.laws import NODES

pytestmark = pytest.mark.filterwarnings("error::diph_bayes.FitWarning")


def ends(table, name):
    return table[[name, f"{name}_lower", f"{name}_upper"]].to_numpy()


def expected(fit, quantity, **options):
    return db.estimate(fit, quantity, **options)[["estimate", "lower", "upper"]].to_numpy()


@pytest.mark.parametrize("options", [{"method": "sandwich", "level": 0.5}, {"method": "bootstrap", "n_resamples": 19}])
def test_substitutes_get_the_intervals_of_estimate(fit, options):
    plain = db.substitutes(fit, ["c", "a"], top=2)
    table = db.substitutes(fit, ["c", "a"], top=2, seed=0, **options)
    pd.testing.assert_frame_equal(table[plain.columns], plain)
    pairs = plain[["node", "substitute"]].to_numpy()
    wanted = expected(fit, lambda p: [p.avoidance(*pair) for pair in pairs], seed=0, **options)
    np.testing.assert_allclose(ends(table, "avoidance"), wanted, rtol=1e-6)
    assert "avoidance_lower" not in plain and ("regular" in table) == (options["method"] == "sandwich")


def test_prevented_meetings_are_counts(fit):
    table = db.substitute_pairs(fit, top=1, method="delta")
    a, b = table.loc[0, ["node", "substitute"]]
    n_edges = fit.hypergraph.n_edges
    prevented = expected(fit, lambda p: n_edges * (p.inclusion([a]) * p.inclusion([b]) - p.inclusion([a, b])))
    np.testing.assert_allclose(ends(table, "prevented"), prevented, rtol=1e-6)
    cos2 = expected(fit, lambda p: (p.V[NODES.index(a)] @ p.V[NODES.index(b)]) ** 2)
    np.testing.assert_allclose(ends(table, "cos2"), cos2, rtol=1e-6)


def test_each_set_gets_intervals_for_its_own_completions(fit):
    sets = [["a"], ["c", "f"]]
    table = db.complete(fit, sets, top=2, method="delta")
    rows = [(sets[number], node) for number, node in table.index]
    inclusion = expected(fit, lambda p: [p.inclusion([*given, node]) / p.inclusion(given) for given, node in rows])
    np.testing.assert_allclose(ends(table, "inclusion"), inclusion, rtol=1e-6)
    probability = expected(fit, lambda p: [np.exp(p.conditional_logp([*given, node], given)) for given, node in rows])
    np.testing.assert_allclose(ends(table, "probability"), probability, rtol=1e-6)
    assert db.complete(fit, NODES, method="delta").empty


def test_a_posterior_takes_no_method(cafe):
    with pytest.raises(db.InputError, match="is for a fit"):
        db.substitute_pairs(cafe.idata, method="delta")
