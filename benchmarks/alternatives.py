"""Is an item's best alternative of its own class? Beside product2vec, and the cosine of positive PMI."""

from functools import cache
from itertools import product

import numpy as np

import diph_bayes as db
from benchmarks.common import chosen, sample_groups, timed
from benchmarks.real_data import DATA, classes

TOP = 5


def positions(table, column: str, h: db.Hypergraph) -> np.ndarray:
    return table[column].map({node: at for at, node in enumerate(h.nodes)}).to_numpy().reshape(h.n_nodes, TOP)


def by_pmi(h: db.Hypergraph, rank: int = 50) -> np.ndarray:
    met = (h.incidence().T @ h.incidence()).toarray() * (1 - np.eye(h.n_nodes))
    totals = np.maximum(met.sum(axis=0), 1)
    left, values, _ = np.linalg.svd(np.log(np.maximum(met * met.sum() / np.outer(totals, totals), 1)))
    rows = left[:, :rank] * values[:rank]
    rows /= np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-12)
    return np.argsort(3 * np.eye(h.n_nodes) - rows @ rows.T, axis=1)[:, :TOP]


def by_product2vec(h: db.Hypergraph, size: int, epochs: int) -> np.ndarray:
    from product2vec import Product2Vec

    np.NINF = -np.inf  # it predates NumPy 2
    baskets = [list(map(str, row)) for row in np.split(h.indices, h.indptr[1:-1])]
    model = Product2Vec(vector_size=size, epochs=epochs, min_count=1, seed=0, workers=1).fit(baskets)
    model._compute_cond_probs = cache(model._compute_cond_probs)  # or it is worked out again for every item
    return np.array(
        [[int(x) for x, _ in model.show_substitutes(str(i), TOP, penalize=False)] for i in range(h.n_nodes)]
    )


def accuracy(answers: np.ndarray, labels: list[set[str]]) -> tuple[float, float]:
    """Of the items that have a classmate, the share whose first answer is one; and whose first five hold one."""
    same = np.array([[bool(a & b) for b in labels] for a in labels]) & ~np.eye(len(labels), dtype=bool)
    hits = np.take_along_axis(same, answers, axis=1)[same.any(axis=1)]
    return hits[:, 0].mean(), hits.any(axis=1).mean()


def ours(idata, h: db.Hypergraph, labels: list[set[str]]) -> None:
    db.alternatives(idata, h.nodes[:1])
    table, seconds = timed(db.alternatives, idata)
    one = timed(db.alternatives, idata, h.nodes[1:2])[1]
    print("  alternatives: {:.3f}; {:.3f}".format(*accuracy(positions(table, "alternative", h), labels)), end="")
    print(f", in {one:.2f} s for one item and {seconds:.1f} s for all")
    print("  substitutes: {:.3f}; {:.3f}".format(*accuracy(positions(db.substitutes(idata), "substitute", h), labels)))


def rivals(h: db.Hypergraph, labels: list[set[str]]) -> None:
    print("  PMI: {:.3f}; {:.3f}".format(*accuracy(by_pmi(h), labels)), flush=True)
    for size, epochs in product((16, 32, 100), (5, 20)):
        figures = accuracy(by_product2vec(h, size, epochs), labels)
        print("  product2vec, {} dimensions, {} epochs: {:.3f}; {:.3f}".format(size, epochs, *figures), flush=True)


if __name__ == "__main__":
    for name in chosen(["medicines", "supermarket"]):
        data = DATA[name]()
        ours(sample_groups(name, data), data, classes(name, data))
        rivals(data, classes(name, data))
