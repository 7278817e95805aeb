import pickle
from functools import partial

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from pymc.backends.arviz import find_observations
from pymc.model.transform.optimization import freeze_dims_and_data

import diph_bayes as db
from diph_bayes.paper.inference.pymc_objective import ModelDensity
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


def mixture(V, alpha, h):
    return pm.Mixture("edges", [0.4, 0.6], [db.DiPH.dist(V, BETA, alpha) for _ in range(2)], observed=h)


def observed_later(V, alpha, h):
    db.DiPH("edges", V, BETA, alpha, shape=(40, 6))
    return pm.observe(pm.modelcontext(None), {"edges": h})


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


@pytest.mark.parametrize("route", ["direct", "data", "mixture", "observe"])
def test_an_array_goes_by_position_however_it_was_made(route):
    by_position = db.Hypergraph.from_incidence(DATA.incidence(), NODES)
    assert expected(by_position) != pytest.approx(expected(DATA))
    for rows in (DATA.to_numpy(), DATA.to_numpy()[::-1], np.asarray(DATA), DATA.to_numpy().astype("int8")):
        assert logp(build(partial(ROUTES[route], h=rows))) == pytest.approx(expected(by_position))
    turned = np.asarray(db.Hypergraph(DATA, NODES[::-1]))[:, ::-1]
    assert logp(build(partial(ROUTES[route], h=turned))) == pytest.approx(expected(DATA))


def test_a_new_array_goes_by_position_unless_there_are_two_orders():
    model = build(partial(ROUTES["data"], h=np.eye(6)))
    rows = db.Hypergraph(DATA, NODES).to_numpy()
    for new, meant in [(OTHER, OTHER), (rows, DATA)]:
        pm.set_data({"x": new}, model=model)
        assert logp(model) == pytest.approx(expected(meant))
    with pytest.raises(db.InputError, match="could follow either"):
        pm.set_data({"x": rows}, model=build(partial(ROUTES["data"], h=DATA)))


@pytest.mark.parametrize("frozen", [False, True])
@pytest.mark.parametrize("route", ["direct", "mixture"])
def test_other_readers_of_the_data_keep_its_order(route, frozen):
    def observe(V, alpha):
        x = pm.Data("x", DATA)
        pm.Deterministic("counts", x.sum(axis=0))
        ROUTES[route](V, alpha, x)

    model = freeze_dims_and_data(build(observe)) if frozen else build(observe)
    assert logp(model) == pytest.approx(expected(DATA))
    assert np.array_equal(model["counts"].eval(), DATA.degrees())
    if not frozen:
        pm.set_data({"x": db.Hypergraph(OTHER, list("cabfed"))}, model=model)
        assert logp(model) == pytest.approx(expected(OTHER))
        assert np.array_equal(model["counts"].eval(), db.Hypergraph(OTHER, DATA.nodes).degrees())


def test_data_whose_dims_promise_another_order_draws_a_warning():
    with pytest.warns(db.DataWarning, match="not its dims"):
        model = build(lambda V, a: ROUTES["direct"](V, a, pm.Data("x", DATA, dims=(None, "item"))))
    assert logp(model) == pytest.approx(expected(DATA))


@pytest.mark.parametrize("route", ["data", "mixture of data"])
def test_new_data_may_hold_nodes_that_the_first_lacked(route):
    few = db.Hypergraph([["c", "a"], ["f"]] * 20)
    model = build(partial(ROUTES[route], h=few))
    function = model.compile_logp(model.observed_RVs)
    assert function(POINT) == pytest.approx(expected(few))
    for new in (DATA, few):
        pm.set_data({"x": new}, model=model)
        assert function(POINT) == pytest.approx(expected(new))


@pytest.mark.parametrize("contained", [False, True])
def test_components_may_order_their_nodes_differently(contained):
    def observe(V, alpha):
        laws = [db.DiPH.dist(V, BETA, alpha), db.DiPH.dist(V[::-1], BETA, alpha[::-1])]
        pm.Mixture("edges", [0.4, 0.6], laws, observed=pm.Data("x", DATA) if contained else DATA)

    model = build(observe)
    assert [logp(model), logp(model)] == pytest.approx([expected(DATA)] * 2)


def test_logp_takes_a_hypergraph():
    def law():
        return db.DiPH.dist(pd.DataFrame(V, NODES), BETA, ALPHA)

    for data in (DATA, db.Hypergraph([["c", "a"], ["f"]]), db.Hypergraph([["d"]])):
        for dist in (law(), pm.Mixture.dist([0.4, 0.6], [law(), law()])):
            assert pm.logp(dist, data).eval() == pytest.approx([expected([edge]) for edge in data])
    with pytest.raises(db.InputError, match="Unknown node 'z'"):
        pm.logp(law(), db.Hypergraph([["z"]]))


def test_a_range_index_holds_labels_if_the_nodes_are_those_numbers():
    numbers = [DATA.nodes.index(label) for label in NODES]
    data = db.Hypergraph.from_incidence(db.Hypergraph(DATA, NODES).incidence(), numbers)
    rows = pd.DataFrame(V[np.argsort(numbers)])
    alpha = pd.Series(ALPHA[np.argsort(numbers)])
    assert isinstance(alpha.index, pd.RangeIndex)
    for observe in (
        lambda V, _: db.DiPH("e", V, BETA, alpha, observed=data),
        lambda V, a: db.DiPH("e", V, BETA, a, observed=pd.DataFrame(DATA.to_numpy())),
        lambda *_: db.DiPH("e", rows, BETA, ALPHA, observed=data),
    ):
        assert logp(build(observe, numbers)) == pytest.approx(expected(DATA))
    assert pm.logp(db.DiPH.dist(rows, BETA, alpha), data).sum().eval() == pytest.approx(expected(DATA))


@pytest.mark.parametrize("nodes", [NODES, [6, 2, 4, 1, 3, 5]])
def test_a_range_index_goes_by_position_among_other_labels(nodes):
    rows = pd.DataFrame(db.Hypergraph(DATA, NODES).to_numpy())
    model = build(lambda V, _: db.DiPH("e", V, BETA, pd.Series(ALPHA), observed=rows), nodes)
    assert logp(model) == pytest.approx(expected(DATA))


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
    rows = np.array([4, 0, 3])
    data = db.Hypergraph([["a", "c"], ["f"], ["a"]])
    model = build(lambda V, a: db.DiPH("edges", V[rows], BETA, a[rows], observed=data))
    assert logp(model) == pytest.approx(expected(data, rows))
    with pytest.raises(db.InputError, match="same nodes in the same order"):
        build(lambda V, a: db.DiPH("edges", V[rows], BETA, a[rows[::-1]], observed=data))


def test_labelled_parameters_are_matched_too():
    alpha = pd.Series(ALPHA, NODES).sort_index()
    zeros = pd.DataFrame(0.0, [0], DATA.nodes)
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
