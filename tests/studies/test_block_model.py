from collections import Counter
from itertools import product

import numpy as np
import pytest

import diph_bayes as db
from diph_bayes.paper.clustering.lines import clustering_accuracy
from diph_bayes.studies.block_model import BlockLikelihood, block_model_clustering


def planted(affinity, rng, n_nodes=60, n_tuples=6000):
    """Poisson counts of tuples, thinned by the affinity for the number of clusters that each touches."""
    clusters = np.arange(n_nodes) % 3
    weights = rng.uniform(1, 4, n_nodes)
    sizes = rng.integers(2, 5, rng.poisson(n_tuples))
    tuples = [rng.choice(n_nodes, size, p=weights / weights.sum()) for size in sizes]
    kept = [t.tolist() for t in tuples if len(set(t)) == len(t) and rng.random() < affinity[len(set(clusters[t])) - 1]]
    return db.Hypergraph(kept, range(n_nodes)), clusters


def slow_loglik(h, labels, assortative):
    """The Poisson log-likelihood at the best affinities, summing the rate of every ordered tuple."""
    degrees = h.degrees().astype(float)
    total = 0.0

    def kind(nodes):
        return min(len(set(labels[list(nodes)])), 2 if assortative else 99)

    for size in set(h.sizes().tolist()):
        counts = Counter(kind(edge) for edge in h if len(edge) == size)
        volumes = Counter()
        for nodes in product(range(h.n_nodes), repeat=size):
            volumes[kind(nodes)] += degrees[list(nodes)].prod()
        affinity = {j: counts[j] / volumes[j] for j in volumes}
        if assortative and affinity[1] < affinity.get(2, 0):
            affinity = dict.fromkeys(volumes, counts.total() / volumes.total())
        total += sum(counts[j] * np.log(affinity[j]) for j in counts) - sum(affinity[j] * volumes[j] for j in volumes)
    return total


@pytest.mark.parametrize("assortative", [False, True])
def test_the_likelihood_is_the_poisson_one(assortative):
    rng = np.random.default_rng(0)
    h, clusters = planted((1, 0.3, 0.3), rng, n_nodes=7, n_tuples=600)
    likelihood = BlockLikelihood(h, 3, assortative)
    as_one = slow_loglik(h, 0 * clusters, assortative)
    for labels in (clusters, *rng.integers(3, size=(3, 7))):
        assert likelihood(labels) == pytest.approx(slow_loglik(h, labels, assortative) - as_one, abs=1e-8)
        moved = [[likelihood(np.where(np.arange(7) == node, to, labels)) for to in range(3)] for node in range(7)]
        assert likelihood.after_moves(labels) == pytest.approx(np.array(moved), abs=1e-8)


@pytest.mark.parametrize("seed", range(2))
def test_planted_clusters_are_found_but_repelling_ones_only_with_free_affinities(seed):
    rng = np.random.default_rng(seed)
    attracting, clusters = planted((1, 0.1, 0.1), rng)
    repelling, _ = planted((0.05, 0.25, 1), rng)

    def accuracy(h, assortative):
        return clustering_accuracy(block_model_clustering(h, 3, assortative=assortative, seed=rng), clusters)

    assert min(accuracy(attracting, True), accuracy(attracting, False), accuracy(repelling, False)) > 0.95
    assert accuracy(repelling, True) < 0.6


@pytest.mark.parametrize(("edges", "k", "cause"), [([["a"], ["b"]], 2, "two nodes"), ([["a", "b"]], 3, "not exceed")])
def test_what_cannot_be_clustered_is_refused(edges, k, cause):
    with pytest.raises(db.InputError, match=cause):
        block_model_clustering(edges, k)
