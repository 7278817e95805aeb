import numpy as np
import pytest
from scipy.stats import vonmises_fisher

import diph_bayes as db
from diph_bayes.paper.clustering.lines import clustering_accuracy
from diph_bayes.paper.law.simulate import clustered_model


def test_line_kmeans_ignores_signs_and_meets_the_papers_accuracy():
    accuracies = []
    for seed in range(3):
        truth, clusters = clustered_model(seed=seed)
        V = db.fit_mle(truth.sample(1000, seed=10 + seed), 3, seed=0, starts=1).distribution.V
        signs = np.random.default_rng(0).choice([-1, 1], (100, 1))
        assert np.array_equal(db.line_kmeans(V, 3, seed=0), db.line_kmeans(signs * V, 3, seed=0))
        accuracies.append(clustering_accuracy(db.line_kmeans(V, 3, seed=0), clusters))
    assert np.median(accuracies) >= 0.9


@pytest.mark.parametrize("method", [db.spectral_clustering, db.score_clustering])
def test_baselines_find_clusters_given_many_edges(method):
    truth, clusters = clustered_model(seed=0)
    assert clustering_accuracy(method(truth.sample(20_000, seed=1), 3, seed=0), clusters) > 0.9


def test_mixture_recovers_its_components_and_scipys_density():
    rng = np.random.default_rng(0)
    V = np.vstack(
        [vonmises_fisher(axis, kappa).rvs(1200, random_state=rng) for axis, kappa in zip(np.eye(3), (20, 50, 200))]
    )
    mixture = db.vmf_mixture(V * rng.choice([-1, 1], (3600, 1)), range(1, 5), seed=0)
    assert sorted(mixture.kappas) == pytest.approx([20, 50, 200], rel=0.15)
    parts = zip(mixture.weights, mixture.means, mixture.kappas)
    density = sum(
        w / 2 * (vonmises_fisher(m, kappa).pdf(V) + vonmises_fisher(m, kappa).pdf(-V)) for w, m, kappa in parts
    )
    assert mixture.loglik == pytest.approx(np.log(density).sum())


def test_co_clustering(cafe):
    together = db.co_clustering(cafe.idata, 3, max_draws=30)
    assert together.loc["tea", "latte"] > 0.9 > 0.1 > together.loc["tea", "soup"]


def test_accuracy_and_bad_arguments():
    assert clustering_accuracy([0, 0, 1, 1, 2], [1, 1, 0, 2, 2]) == 0.8
    with pytest.raises(db.InputError, match="at least as many rows"):
        db.line_kmeans(np.eye(2), 3)
