"""Is an item's first alternative of its own class? On all items, beside three simple baselines and product2vec.

A fit is kept in the folder that DIPH_FITS names, if any, and is used again from there. DIPH_QUICK leaves out
product2vec.
"""

import os
import tracemalloc
from collections import Counter
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import diph_bayes as db
from benchmarks.common import chosen, data_folder, sample_groups, timed
from benchmarks.real_data import DATA, classes
from benchmarks.whole_shop import table
from diph_bayes.evidence.customers import SharedCustomers
from diph_bayes.evidence.names import LikeNames
from diph_bayes.evidence.sets import SharedSets
from diph_bayes.results.stored_edges import edges_dataset, label_array

FEWEST = 20
# product2vec goes through every pair for each answer, so on a large shop it answers for a sample.
SAMPLE = 150
BANDS = [FEWEST, 50, 200, np.inf]


def medicines():
    h = DATA["medicines"]()
    return h, h, classes("medicines", h)


def commonest():
    h = DATA["supermarket"]()
    return h, h, classes("supermarket", h)


def shop():
    lines = table("transactions").query("quantity > 0")
    keys = {"edge": "basket_id", "node": "product_id"}
    h = db.Hypergraph.from_frame(lines, **keys)
    kind = table("products").set_index("product_id")["product_type"].dropna().to_dict()
    labels = [{kind[node]} if node in kind else set() for node in h.nodes]
    return h, db.Hypergraph.from_frame(lines, **keys, customer="household_id"), labels


def instacart():
    h = db.read(data_folder() / "instacart" / "orders.csv.gz", edge="order_id", node="product_id")
    products = pd.read_csv(data_folder() / "instacart" / "products.csv.gz", index_col=0).loc[list(map(int, h.nodes))]
    named = db.Hypergraph.from_indices(h.indptr, h.indices, products["product_name"].tolist())
    return h, named, [{aisle} for aisle in products["aisle"]]


def reorders():
    """Instacart's orders, dealt out to 1,600 invented customers who mostly buy again what they bought before.

    So the names are real, and the customers hold next to nothing beyond the sets.
    """
    _, named, labels = instacart()
    rng = np.random.default_rng(0)
    orders = np.split(named.indices, named.indptr[1:-1])
    fresh = (orders[k] for k in rng.permutation(len(orders)))
    sets, customers = [], []
    for customer in range(1600):
        past = []
        for _ in range(4 + rng.geometric(1 / 12)):
            order = next(fresh)
            if past:
                order = np.union1d(order[rng.random(len(order)) < 0.4], rng.choice(past, 1 + int(0.7 * len(order))))
            past += order.tolist()
            sets.append([named.nodes[i] for i in order])
            customers.append(customer)
    h = db.Hypergraph(sets)
    aisles = dict(zip(named.nodes, labels))
    return h, db.Hypergraph(h, h.nodes, customers=customers), [aisles[node] for node in h.nodes]


def fitted(name: str, h: db.Hypergraph):
    kept = Path(os.environ["DIPH_FITS"]) / f"{name}.nc" if "DIPH_FITS" in os.environ else None
    idata = db.load(kept) if kept and kept.exists() else sample_groups(name, h)
    if kept and not kept.exists():
        db.save(idata, kept)
    return idata


def with_details(idata, detailed: db.Hypergraph):
    """The sets alone are fitted, and then given their names or customers, so that one fit serves every row."""
    idata = idata.copy()
    idata["posterior"] = idata["posterior"].to_dataset().assign_coords(node=label_array(detailed.nodes))
    idata["constant_data"] = edges_dataset(detailed)
    return idata


def by_product2vec(h: db.Hypergraph, rows: np.ndarray, size: int, epochs: int) -> np.ndarray:
    """Among the items in 20 sets or more, as it scores every pair."""
    from product2vec import Product2Vec

    np.NINF = -np.inf  # it predates NumPy 2
    baskets = [list(map(str, row)) for row in np.split(h.indices, h.indptr[1:-1])]
    model = Product2Vec(vector_size=size, epochs=epochs, min_count=FEWEST, seed=0, workers=1).fit(baskets)
    model._compute_cond_probs = cache(model._compute_cond_probs)  # or it is worked out again for every item
    return np.array([int(model.show_substitutes(str(i), 1, penalize=False)[0][0]) for i in rows])


def judge(name: str, h: db.Hypergraph, detailed: db.Hypergraph, labels: list[set[str]]) -> None:
    degrees = h.degrees()
    members = Counter(label for own, count in zip(labels, degrees) if count >= FEWEST for label in own)
    rows = np.array([i for i, own in enumerate(labels) if degrees[i] >= FEWEST and any(members[x] > 1 for x in own)])
    bands = pd.cut(degrees[rows], BANDS, right=False)
    print(f"\n{name}: {len(rows):,} items; by count {bands.value_counts().tolist()}")

    def show(method: str, answers: np.ndarray, likely: np.ndarray | None = None) -> None:
        right = pd.Series([j >= 0 and bool(labels[i] & labels[j]) for i, j in zip(rows, answers)])
        by_count = right.groupby(bands, observed=False).mean().round(2).tolist()
        line = f"  {method:<26}{right.mean():.3f}; by count {by_count}"
        if likely is not None and likely.any():
            line += f"; likely: right {right[likely].mean():.3f}, holding {right[likely].sum() / right.sum():.3f}"
        print(line, flush=True)

    plain = fitted(name, h)
    idata = with_details(plain, detailed)
    shops = np.zeros(h.n_nodes, int)
    baselines = {"sets": SharedSets(h.incidence(), shops)}
    if detailed.customers is not None:
        baselines["customers"] = SharedCustomers(detailed, shops)
    if (names := LikeNames(detailed.nodes)).exist:
        baselines["names"] = names
    for evidence in dict.fromkeys([("model",), ("model", "sets"), ("model", *baselines)]):
        result, data = (idata, detailed) if len(evidence) > 2 else (plain, h)
        position = {node: at for at, node in enumerate(data.nodes)}
        first = db.alternatives(result, [data.nodes[i] for i in rows], 1, evidence=evidence)
        show(" + ".join(evidence), first["alternative"].map(position).to_numpy(), first["likely"].to_numpy())
    for kind, baseline in baselines.items():
        show(f"counting: {kind}", baseline.candidates(rows, np.ones(h.n_nodes, bool), 1).ravel())
    cost(idata, detailed)
    if "DIPH_QUICK" not in os.environ:
        for size, epochs in [(32, 20), (100, 20)] if h.n_nodes < 5000 else [(32, 20)]:
            asked = rows if h.n_nodes < 5000 else np.random.default_rng(0).choice(rows, SAMPLE, replace=False)
            answers = by_product2vec(h, asked, size, epochs)
            right = np.mean([bool(labels[i] & labels[j]) for i, j in zip(asked, answers)])
            print(
                f"  product2vec, {size} dimensions, {epochs} epochs, on {len(asked):,} items: {right:.3f}", flush=True
            )


def cost(idata, data: db.Hypergraph) -> None:
    one = timed(db.alternatives, idata, data.nodes[:1])[1]
    every = timed(db.alternatives, idata)[1]
    tracemalloc.start()
    db.alternatives(idata)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    print(f"  one item {one:.1f} s; all {data.n_nodes:,} in {every:.0f} s and {peak / 1e9:.2f} GB", flush=True)


def growth() -> None:
    """A tenth of the shop, from a short fit; and then with one more customer, who bought everything."""
    lines = table("transactions").query("quantity > 0")[["basket_id", "product_id", "household_id"]]
    lines = lines[lines["basket_id"].factorize()[0] % 10 == 0]
    products = lines["product_id"].unique()
    hoard = pd.DataFrame({"basket_id": np.arange(len(products)) // 10, "product_id": products, "household_id": -1})
    for name, rows in [("A tenth", lines), ("With one who bought everything", pd.concat([lines, hoard]))]:
        h = db.Hypergraph.from_frame(rows, edge="basket_id", node="product_id", customer="household_id")
        print(f"\n{name}: {len(rows):,} lines")
        cost(db.sample_groups(h, tune=100, draws=16, thin=1, chains=2, seed=0, progressbar=False), h)


PARTS = {"medicines": medicines, "commonest": commonest, "shop": shop, "instacart": instacart, "reorders": reorders}

if __name__ == "__main__":
    for part in chosen([*PARTS, "growth"]):
        if part == "growth":
            growth()
        else:
            judge(part, *PARTS[part]())
