import pickle

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from pymc.backends.arviz import find_observations
from pymc.model.transform.optimization import freeze_dims_and_data

import diph_bayes as db
from diph_bayes.inference.pymc_objective import ModelDensity
from tests import oracle

pytestmark = pytest.mark.usefixtures("interpreted")

V, BETA, ALPHA = oracle.random_parameters(6, 2, seed=0)
NODES = list("fbdace")  # the model's order, in which V and ALPHA stand
LAW = db.EdgeDistribution(V, BETA, ALPHA, NODES)
DATA, OTHER = (db.Hypergraph(LAW.sample(40, seed=seed).edges) for seed in (0, 1))
POINT = {"V_sphere__": V, "alpha_log__": np.log(ALPHA)}


def expected(data, rows=slice(None)):
    nodes = list(np.array(NODES)[rows])
    edges = [[nodes.index(label) for label in edge] for edge in data]
    return oracle.dense_logp(oracle.kernel(V[rows], BETA, ALPHA[rows]), edges).sum()


def build(observe, nodes=NODES, dim="item"):
    with pm.Model(coords={"axis": range(2)} | ({dim: nodes} if nodes else {})) as model:
        rows = db.Sphere("V", **({"dims": (dim, "axis")} if nodes else {"shape": (6, 2)}))
        alpha = pm.LogNormal("alpha", **({"dims": dim} if nodes else {"shape": 6}))
        result = observe(rows, alpha)
    return result if isinstance(result, pm.Model) else model


def logp(model):
    return model.compile_logp(model.observed_RVs)(POINT)


def mixture(V, alpha, observed):
    return pm.Mixture("edges", [0.4, 0.6], [db.DiPH.dist(V, BETA, alpha) for _ in range(2)], observed=observed)


def observed_later(V, alpha, data):
    db.DiPH("edges", V, BETA, alpha, shape=(40, 6))
    return pm.observe(pm.modelcontext(None), {"edges": data})


def frame(data):
    return pd.DataFrame(np.asarray(data), columns=data.nodes)


ROUTES = {
    "direct": lambda V, a, h: db.DiPH("edges", V, BETA, a, observed=h),
    "expressions": lambda V, a, h: db.DiPH("edges", -V[None][0], BETA, pm.math.exp(pm.math.log(a)), observed=h),
    "frame": lambda V, a, h: db.DiPH("edges", V, BETA, a, observed=frame(h)),
    "xarray": lambda V, a, h: db.DiPH("edges", V, BETA, a, observed=xr.DataArray(frame(h))),
    "data": lambda V, a, h: db.DiPH("edges", V, BETA, a, observed=pm.Data("x", h)),
    "rows of data": lambda V, a, h: db.DiPH("edges", V, BETA, a, observed=pm.Data("x", h)[np.arange(40)]),
    "mixture": mixture,
    "batched mixture": lambda V, a, h: pm.Mixture("edges", [0.4, 0.6], db.DiPH.dist(V, [BETA] * 2, a), observed=h),
    "mixture of data": lambda V, a, h: mixture(V, a, pm.Data("x", h)),
    "frozen": lambda V, a, h: [mixture(V, a, pm.Data("x", h)), freeze_dims_and_data(pm.modelcontext(None))][1],
    "observe": observed_later,
}


@pytest.mark.parametrize("route", ROUTES)
def test_every_route_matches_by_name_or_raises(route):
    model = build(lambda V, a: ROUTES[route](V, a, DATA))
    assert [logp(model), logp(model)] == pytest.approx([expected(DATA)] * 2)
    assert np.array_equal(find_observations(model)["edges"], db.Hypergraph(DATA, NODES))
    for nodes in (list("uvwxyz"), range(6)):
        with pytest.raises(db.InputError, match="Unknown node 'a'"):
            logp(build(lambda V, a: ROUTES[route](V, a, DATA), nodes))


def test_fixed_parameters_follow_the_models_coordinate():
    for dim in ("node", "item"):
        assert logp(build(lambda *_: mixture(V, ALPHA, DATA), dim=dim)) == pytest.approx(expected(DATA))


def test_new_data_is_matched_even_by_a_function_already_compiled():
    model = build(lambda V, a: ROUTES["data"](V, a, DATA))
    function = model.compile_logp(model.observed_RVs)
    pm.set_data({"x": db.Hypergraph(OTHER, list("cabfed"))}, model=model)
    assert function(POINT) == pytest.approx(expected(OTHER))
    assert pickle.loads(pickle.dumps(model["x"])).get_value().dtype.metadata is None
    with pytest.raises(db.InputError, match="Unknown node 'z'"):
        pm.set_data({"x": db.Hypergraph([["z"]])}, model=model)


def test_plain_and_altered_arrays_go_by_position():
    rows = np.asarray(db.Hypergraph(DATA, NODES[::-1]))[:, ::-1]
    for route in ("direct", "data", "mixture", "observe"):
        assert logp(build(lambda V, a, route=route: ROUTES[route](V, a, rows))) == pytest.approx(expected(DATA))


@pytest.mark.parametrize("fixed", [False, True])
def test_groups_that_share_v_share_its_labels(fixed):
    def groups(second):
        def observe(rows, alpha):
            for name, data in [("first", db.Hypergraph(DATA, NODES)), ("second", second)]:
                db.DiPH(name, V if fixed else rows, BETA, ALPHA, observed=data)

        return build(observe, nodes=None)

    assert logp(groups(OTHER)) == pytest.approx(expected(DATA) + expected(OTHER))
    with pytest.raises(db.InputError, match="Unknown node 'z'"):
        groups(db.Hypergraph([list("abcdez")]))


def test_a_group_may_index_its_own_nodes():
    rows, data = np.array([4, 0, 3]), db.Hypergraph([["a", "c"], ["f"], ["a"]])
    model = build(lambda V, a: db.DiPH("edges", V[rows], BETA, a[rows], observed=data))
    assert logp(model) == pytest.approx(expected(data, rows))
    with pytest.raises(db.InputError, match="same nodes in the same order"):
        build(lambda V, a: db.DiPH("edges", V[rows], BETA, a[rows[::-1]], observed=data))


def test_labelled_parameters_are_matched_too():
    alpha, zeros = pd.Series(ALPHA, NODES).sort_index(), pd.DataFrame(0.0, [0], DATA.nodes)
    offset = zeros + np.log(alpha / 2)
    model = build(lambda V, _: db.DiPH("e", V, BETA, 2.0, scale=2 / alpha, offset=offset, observed=DATA))
    assert logp(model) == pytest.approx(expected(DATA))
    with pytest.raises(db.InputError, match="no entry for 'a'"):
        build(lambda V, _: db.DiPH("e", V, BETA, alpha[1:], observed=DATA))


def test_fit_map_reads_the_data_that_the_model_now_holds():
    replaced = pm.observe(db.build_model(db.Hypergraph(DATA, NODES), 2), {"edges": OTHER})
    contained = build(lambda V, a: ROUTES["data"](V, a, DATA), nodes=None)
    pm.set_data({"x": OTHER}, model=contained)
    assert ModelDensity(replaced).problem.hypergraph == db.Hypergraph(OTHER, NODES)
    assert ModelDensity(replaced).priors is not None
    assert ModelDensity(contained).problem.hypergraph == OTHER
