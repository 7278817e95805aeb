from itertools import product

import numpy as np
import pymc as pm
import pytest
from pymc.backends.arviz import find_observations

import diph_bayes as db
from diph_bayes.custom.whole_data import without_minibatches
from tests.symbolic.rows.laws import ALPHA, LAWS, NODES, direct, draws_of, exact, logps, mixed

pytestmark = [pytest.mark.usefixtures("interpreted"), pytest.mark.parametrize("law", LAWS)]

H = db.Hypergraph([["tea"], ["jam", "cola"], ["soup"], ["tea", "cola"], []])
FEW = db.Hypergraph([["tea"], ["jam"], ["tea", "jam"], [], ["jam"]])
DAY = np.array([2, 0, 1, 2, 1])
PRICE = np.random.default_rng(0).normal(size=(3, 4))


def batched(law, h, by_context=True, as_mixture=False, initval=None):
    with pm.Model(coords={"node": NODES}) as model:
        edges, rows = pm.Minibatch(h() if callable(h) else h, DAY if by_context else PRICE[DAY], batch_size=2)
        slope = pm.Normal("slope", initval=initval)
        options = {"offset": slope * PRICE, "context": rows} if by_context else {"offset": slope * rows}
        if as_mixture:
            laws = [law.kind.dist(*law.arguments(), **options) for _ in range(2)]
            pm.Mixture("edges", [0.4, 0.6], laws, observed=edges, total_size=5)
        else:
            direct(law, edges, total_size=5, **options)
    return model


CASES = {
    "other order": (H, {}),
    "same order": (db.Hypergraph(H, NODES), {}),
    "fewer nodes": (FEW, {}),
    "a row an edge": (H, {"by_context": False}),
    "mixture": (H, {"as_mixture": True}),
}


@pytest.mark.parametrize("case", [*CASES, "data"])
def test_batches_move_and_keep_each_set_with_its_offsets(law, case):
    h, options = CASES.get(case, (H, {}))
    model = batched(law, (lambda: pm.Data("x", h)) if case == "data" else h, **options)
    function = model.compile_fn(model.logp(model.observed_RVs, sum=False)[0], random_seed=0)
    seen = np.concatenate([function({"slope": 1.0}) for _ in range(60)]) * 2 / 5
    assert np.unique(seen.round(9)) == pytest.approx(np.sort(exact(law, h, PRICE[DAY])))
    if case != "mixture":
        assert np.array_equal(find_observations(model)["edges"], db.Hypergraph(h, NODES))


@pytest.mark.parametrize("case", CASES)
def test_a_result_is_about_all_the_sets(law, case):
    h, options = CASES[case]
    model = batched(law, h, **options)
    result = db.from_pymc(draws_of(slope=1.0), model, component=0, offset=0)
    assert result["diph_data"]["edge_size"].values.tolist() == h.sizes().tolist()
    assert db.log_predictive(result, h) == pytest.approx(exact(law, h))
    scores = db.compute_log_likelihood(result, model=model)["log_likelihood"]["edges"][0, 0]
    assert scores.values == pytest.approx(exact(law, h, PRICE[DAY]))


def test_the_whole_model_keeps_its_initial_values(law):
    whole = without_minibatches(batched(law, H, initval=0.5))
    assert whole.initial_point() == {"slope": 0.5}
    assert logps(whole, {"slope": 1.0}) == pytest.approx(exact(law, H, PRICE[DAY]))


@pytest.mark.filterwarnings("ignore:total_size not provided")
def test_offsets_from_another_batch_are_refused(law):
    contexts = [lambda: pm.Minibatch(DAY, batch_size=2), lambda: DAY[:2]]
    for route, context in product([direct, mixed], contexts):
        with pm.Model(coords={"node": NODES}) as model, pytest.raises(db.InputError, match="from one call"):
            route(law, pm.Minibatch(H, batch_size=2), offset=PRICE, context=context())
            model.logp()
    with pm.Model(coords={"node": NODES}):
        direct(law, pm.Minibatch(H, batch_size=2), offset=np.log(ALPHA))
