import numpy as np
import pytest

import diph_bayes as db
from diph_bayes.commands.demo import MENU
from diph_bayes.paper.optimise.mle import fit_independent
from tests import oracle


def dense_kernels(idata):
    posterior = idata.posterior.to_dataset().stack(sample=("chain", "draw")).transpose("sample", ...)
    return [oracle.kernel(*draw) for draw in zip(*(posterior[name].values for name in ("V", "beta", "alpha")))]


def test_predictions_average_over_draws(cafe):
    idata = cafe.idata.isel(draw=slice(10))
    nodes = cafe.data.nodes
    kernels = dense_kernels(idata)
    chances = np.exp([oracle.dense_logp(L, [[0, 7], [3]], nonempty=True) for L in kernels])
    assert db.log_predictive(idata, [[nodes[0], nodes[7]], [nodes[3]]]) == pytest.approx(np.log(chances.mean(axis=0)))

    table = db.complete(idata, [nodes[0]], top=None)
    exact = [np.linalg.det(L[np.ix_([0, 7], [0, 7])]) / np.linalg.det(L + np.diag(np.arange(18) > 0)) for L in kernels]
    row = table.loc[nodes[7], ["probability", "probability_lower", "probability_upper"]]
    assert list(row) == pytest.approx([np.mean(exact), *np.quantile(exact, [0.05, 0.95])])
    assert nodes[0] not in table.index
    assert table["probability"].is_monotonic_decreasing
    assert db.complete(cafe.fit, ["tea"]).equals(cafe.fit.distribution.complete(["tea"]))


def test_substitutes_are_the_same_section_of_the_menu(cafe):
    section = {item: name for name, items in MENU.items() for item in items}
    table = db.substitutes(cafe.idata, top=1)
    assert all(
        section[row.node] == section[row.substitute] and row.node != row.substitute for row in table.itertuples()
    )
    row = db.substitutes(cafe.idata.isel(chain=[0], draw=[0]), ["tea"], top=1).iloc[0]
    K = np.eye(18) - np.linalg.inv(np.eye(18) + dense_kernels(cafe.idata)[0])
    pair = [cafe.data.nodes.index(label) for label in (row.node, row.substitute)]
    assert row.avoidance == pytest.approx(1 - np.linalg.det(K[np.ix_(pair, pair)]) / np.prod(np.diag(K)[pair]))


def test_the_model_outscores_independent_nodes(cafe):
    table = db.score(cafe.idata, cafe.truth.sample(1000, seed=9), k=3)
    assert (table.loc["model"] > table.loc["independent"]).all()


def test_ranks_by_hand():
    fit = fit_independent([["a"]] * 4 + [["b"]] * 3 + [["c"]] * 2 + [["d"], []])
    scores = db.score(fit, [["a", "b"]], k=1).loc["model"]
    assert (scores["mean_percentile_rank"], scores["precision_at_k"]) == (100, 1)
    scores = db.score(fit, [["c", "d"]], k=2).loc["model"]
    assert (scores["mean_percentile_rank"], scores["precision_at_k"]) == (0, 0)


def test_size_spread_gains_on_groceries(real_data):
    baskets = db.read(real_data / "groceries.csv")
    held_out = np.arange(baskets.n_edges) % 5 == 0
    fit = db.fit_mle(baskets.take(~held_out), 1, size_spread=True, seed=0)
    assert db.score(fit, baskets.take(held_out)).loc["model", "gain"] > 0.5
