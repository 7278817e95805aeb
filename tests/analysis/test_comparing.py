"""Two models of one data set are scored on the same points, and ArviZ can weigh them."""

import arviz as az
import numpy as np
import pytest

import diph_bayes as db
from diph_bayes.analysis.cross_validation import n_unreliable

pytestmark = pytest.mark.filterwarnings("ignore::diph_bayes.FitWarning")
RUN = {"draws": 50, "tune": 200, "chains": 2, "thin": 2, "seed": 0, "progressbar": False}


def both_models(held, customers):
    data = db.Hypergraph(db.Hypergraph.from_incidence(held), range(held.shape[1]), customers=customers)
    return data, {
        "groups": db.sample_groups(data, themes=4, given_size=False, **RUN),
        "diph": db.sample_posterior(data, 1, **RUN),
    }


def test_repeated_baskets_are_scored_under_both_models():
    rng = np.random.default_rng(0)
    customers = np.repeat(np.arange(200), 6)
    data, results = both_models((rng.random((200, 12)) < 0.3)[customers], customers)
    assert results["groups"]["constant_data"]["edge_counted"].mean() < 0.5
    for result in results.values():
        found = db.loo(result)
        assert found.n_data_points == 200
        assert found.elpd == pytest.approx(db.log_predictive(result, data).sum(), rel=0.04)


def test_one_heavy_customer_does_not_spoil_the_weights():
    rng = np.random.default_rng(0)
    kind = rng.integers(2, size=(1200, 1))
    held = rng.random((1200, 12)) < np.where(np.arange(12) % 2 == kind, 0.6, 0.05)
    _, results = both_models(held, np.maximum(np.arange(1200), 300))
    with pytest.warns(db.DataWarning, match="1 customer of 900"):
        scores = {name: db.loo(result) for name, result in results.items()}
    assert az.compare(scores).loc["groups", "weight"] > 0.9
    assert scores["groups"].elpd == pytest.approx(scores["groups"].elpd_i.sum().item())
    with pytest.warns(db.DataWarning, match="1 customer of 900"):
        folds = db.kfold(results["groups"], 2, progressbar=False)
    assert folds.elpd_i.min() == pytest.approx(scores["groups"].elpd_i.min().item(), rel=0.1)


def test_the_threshold_for_pareto_k_is_arvizs(cafe):
    with pytest.warns(db.FitWarning, match=r"Pareto k exceeds 0\.34 "):
        found = db.loo(cafe.idata.isel(draw=slice(8)))
    assert n_unreliable(found) == (found.pareto_k > 1 - 1 / np.log10(32)).sum() > (found.pareto_k > 0.7).sum()
