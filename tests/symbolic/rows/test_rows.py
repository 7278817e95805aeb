import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from pymc.backends.arviz import find_constants, find_observations

import diph_bayes as db
from tests.symbolic.rows.laws import ALPHA, LAWS, NODES, build, direct, draws_of, exact, in_data, logps, mixed
from tests.symbolic.rows.laws import observed_later as later

pytestmark = [
    pytest.mark.usefixtures("interpreted"),
    pytest.mark.parametrize("law", LAWS),
    pytest.mark.filterwarnings("error::diph_bayes.DataWarning"),
]

IDS = list("pqrst")
EDGES = [["tea"], ["jam", "cola"], ["soup"], ["tea", "cola"], []]
H = db.Hypergraph(EDGES, ids=IDS)
OFFSET = pd.DataFrame(np.random.default_rng(0).normal(size=(5, 4)), IDS, NODES)
SHUFFLE = [2, 0, 4, 1, 3]
DAY = pd.Series(["wed", "mon", "tue", "wed", "mon"], IDS)
BY_DAY = OFFSET[:3].set_axis(["mon", "tue", "wed"])
ROW = np.array([2, 0, 1, 2, 0])


@pytest.mark.parametrize("route", [direct, in_data])
def test_rows_are_matched_by_id(law, route):
    longer = pd.concat([OFFSET[:1].set_axis(["z"]), OFFSET])
    for offset in (OFFSET.iloc[SHUFFLE], xr.DataArray(OFFSET.iloc[SHUFFLE]), longer):
        assert logps(build(route, law, H, offset=offset)) == pytest.approx(exact(law, H, OFFSET))
    for context in (DAY.iloc[SHUFFLE], pd.Series(ROW, IDS).iloc[SHUFFLE]):
        model = build(route, law, H, offset=BY_DAY, context=context)
        assert logps(model) == pytest.approx(exact(law, H, BY_DAY.iloc[ROW]))


def test_ids_may_be_numbers_or_their_text_or_the_index_of_a_table(law):
    numbered = OFFSET.set_axis(SHUFFLE).sort_index().reset_index(drop=True)
    table = pd.DataFrame(H.to_numpy(), SHUFFLE, H.nodes)
    for h in (db.Hypergraph(EDGES, ids=SHUFFLE), db.Hypergraph(EDGES, ids=map(str, SHUFFLE)), table):
        assert logps(build(direct, law, h, offset=numbered)) == pytest.approx(exact(law, H, OFFSET))


def test_a_default_index_goes_by_position_and_a_strange_one_warns(law):
    for h in (H, db.Hypergraph(EDGES, ids=range(1, 6))):
        model = build(direct, law, h, offset=OFFSET.reset_index(drop=True))
        assert logps(model) == pytest.approx(exact(law, H, OFFSET))
    for h, index in [(H, list("abcde")), (db.Hypergraph(EDGES), SHUFFLE)]:
        with pytest.warns(db.DataWarning, match="goes by position"):
            assert logps(build(direct, law, h, offset=OFFSET.set_axis(index))) == pytest.approx(exact(law, H, OFFSET))


@pytest.mark.parametrize(("index", "message"), [("pqrsz", "no entry for 't'"), ("ppqrst", "repeats 'p'")])
def test_an_index_that_half_matches_is_refused(law, index, message):
    with pytest.raises(db.InputError, match=message):
        build(direct, law, H, offset=pd.DataFrame(0.0, list(index), NODES))


@pytest.mark.parametrize("route", [mixed, later, lambda law, h, **options: mixed(law, pm.Data("x", h), **options)])
def test_rows_in_another_order_are_refused_where_the_sets_come_later(law, route):
    assert logps(build(route, law, H, offset=OFFSET)) == pytest.approx(exact(law, H, OFFSET))
    for options in ({"offset": OFFSET.iloc[SHUFFLE]}, {"offset": BY_DAY, "context": DAY.iloc[SHUFFLE]}):
        with pytest.raises(db.InputError, match="order of the sets"):
            logps(build(route, law, H, **options))


def test_a_table_that_is_observed_later_has_ids_too(law):
    table = pd.DataFrame(H.to_numpy(), IDS, H.nodes)
    assert logps(build(later, law, table, offset=OFFSET)) == pytest.approx(exact(law, H, OFFSET))
    with pytest.raises(db.InputError, match="order of the sets"):
        logps(build(later, law, table.iloc[SHUFFLE], offset=OFFSET))


def test_logp_new_data_and_coordinates_are_held_to_the_ids(law):
    with pytest.raises(db.InputError, match="order of the sets"):
        pm.logp(law.kind.dist(*law.arguments(), offset=OFFSET), H.take(SHUFFLE))
    with pytest.raises(db.InputError, match="order of the sets"):
        pm.set_data({"x": H.take(SHUFFLE)}, model=build(in_data, law, H, offset=OFFSET))
    with pm.Model(coords={"node": NODES, "set": IDS}):
        offset = 2 * pm.Data("price", OFFSET, dims=("set", "node"))
        direct(law, H, offset=offset)
        with pytest.raises(db.InputError, match="by the model's coordinate"):
            law.kind("other", *law.arguments(), offset=offset, observed=H.take(SHUFFLE))


@pytest.mark.parametrize("route", [direct, mixed])
@pytest.mark.parametrize("labels", [["mon", "tue", "wed"], [1, 2, 3], pd.date_range("2020-01-01", periods=3)])
def test_context_may_hold_the_labels_of_the_rows(law, route, labels):
    offset = BY_DAY.set_axis(labels)
    for context in (offset.index[ROW], pd.Series(offset.index[ROW], dtype="category"), ROW):
        model = build(route, law, H, offset=offset, context=context)
        assert logps(model) == pytest.approx(exact(law, H, BY_DAY.iloc[ROW]))


@pytest.mark.parametrize("labels", [["mon", "tue", "wed"], [1, 2, 3]])
@pytest.mark.parametrize("in_coordinate", [False, True])
def test_a_query_names_its_context_as_the_model_did(law, labels, in_coordinate):
    with pm.Model(coords={"node": NODES, "day": labels}) as model:
        offset = pm.Data("price", BY_DAY, dims=("day", "node")) if in_coordinate else BY_DAY.set_axis(labels)
        alpha = pm.LogNormal("alpha", dims="node")
        law.kind("edges", *law.arguments(alpha), offset=offset, context=np.array(labels)[ROW], observed=H)
    result = db.from_pymc(draws_of(alpha=ALPHA), model, context=labels[1])
    assert db.log_predictive(result, EDGES) == pytest.approx(exact(law, H, BY_DAY.iloc[1]))


@pytest.mark.parametrize(
    ("offset", "context", "message"),
    [
        (BY_DAY, DAY.replace("tue", "sun"), "'sun', which labels no single row"),
        (BY_DAY, DAY.where(DAY != "tue"), "missing at edge 2"),
        (BY_DAY.to_numpy(), DAY, r"get_indexer"),
        (BY_DAY.set_axis([2, 0, 1]), ROW, "the two differ"),
        (OFFSET.mask(OFFSET.iloc[3, 1] == OFFSET), None, r"at edge 3 \(id 's'\).*'jam'"),
    ],
)
def test_a_context_or_offset_that_is_unclear_is_refused(law, offset, context, message):
    with pytest.raises(db.InputError, match=message):
        build(direct, law, H, offset=offset, context=context)


def with_slope(law, depth, h=H, **options):
    with pm.Model(coords={"node": NODES}) as model:
        direct(law, h, offset=depth()[:, None] * pm.Flat("slope", dims="node"), **options)
    return model


def test_a_missing_covariate_is_named_by_its_edge(law):
    depth = np.array([0.1, 0.2, np.nan, 0.4, 0.5])
    with pytest.raises(db.InputError, match=r"NaN or \+inf at edge 2 \(id 'r'\)"):
        with_slope(law, lambda: depth)
    model = with_slope(law, lambda: pm.Data("depth", np.ones(5)))
    model["depth"].set_value(depth)
    with pytest.raises(db.InputError, match="at edge 2"):
        db.sample_model(model)
    filled = with_slope(law, lambda: pm.math.switch(np.isnan(depth), 0, depth))
    assert logps(filled, {"slope": np.ones(4)}) == pytest.approx(exact(law, H, np.nan_to_num(depth)[:, None]))


@pytest.mark.filterwarnings("ignore:The following trace variables")
@pytest.mark.parametrize("depth", [[-50.0], [50.0, -50.0, -50.0]])
def test_predictions_are_for_the_rows_that_the_covariates_now_have(law, depth):
    model = with_slope(law, lambda: pm.Data("depth", np.zeros(5)))
    pm.set_data({"depth": depth}, model=model)
    with model:
        found = pm.sample_posterior_predictive(draws_of(slope=np.eye(4)[1]), predictions=True, progressbar=False)
    jam = found["predictions"]["edges"].values[..., 1]
    assert jam.shape == (2, 10, len(depth))
    assert (jam == (np.array(depth) > 0)).all()


@pytest.mark.filterwarnings("ignore:The following trace variables")
def test_a_shape_that_no_longer_fits_gets_advice(law):
    model = with_slope(law, lambda: pm.Data("depth", np.zeros(5)), shape=(5, 4))
    pm.set_data({"depth": np.zeros(3)}, model=model)
    with model, pytest.raises(db.InputError, match="shape="):
        pm.sample_posterior_predictive(draws_of(slope=np.ones(4)), progressbar=False)


def test_fitted_sets_are_not_scored_under_later_covariates(law):
    depth = np.arange(5.0)
    with pm.Model(coords={"node": NODES}) as model:
        in_data(law, H, offset=pm.Data("depth", depth)[:, None] * pm.Normal("slope", dims="node"))
    raw = draws_of(slope=ALPHA)
    for group, arrays in [("constant_data", find_constants(model)), ("observed_data", find_observations(model))]:
        raw[group] = xr.DataTree(xr.Dataset({name: xr.DataArray(x) for name, x in arrays.items()}))
    result = db.from_pymc(raw, model)
    pm.set_data({"depth": depth + 2}, model=model)
    for call in (lambda: db.from_pymc(raw, model), lambda: db.compute_log_likelihood(result, model=model)):
        with pytest.raises(db.InputError, match="'depth' changed after sampling"):
            call()
    pm.set_data({"x": H.take(SHUFFLE)}, model=model)
    held_out = db.compute_log_likelihood(result, model=model)["log_likelihood"]["edges"][0, 0]
    assert held_out.values == pytest.approx(exact(law, H.take(SHUFFLE), np.outer(depth + 2, ALPHA)))


GAPPY = db.Hypergraph(EDGES, strata=list("abbab"), unmeasured={"a": ["jam", "soup"]})
MASK = np.where(np.outer([1, 0, 0, 1, 0], [0, 1, 1, 0]), -np.inf, 0)


@pytest.mark.parametrize("route", [direct, mixed, later])
def test_an_unmeasured_node_is_not_on_offer(law, route):
    for options, offsets in [
        ({}, 0),
        ({"offset": OFFSET.iloc[0]}, OFFSET.to_numpy()[0]),
        ({"offset": OFFSET.to_numpy()}, OFFSET.to_numpy()),
        ({"offset": BY_DAY, "context": ROW}, BY_DAY.to_numpy()[ROW]),
    ]:
        assert logps(build(route, law, GAPPY, **options)) == pytest.approx(exact(law, H, MASK + offsets))


def test_a_result_with_unmeasured_nodes_gives_their_chances_where_measured(law):
    with pm.Model(coords={"node": NODES}) as model:
        direct(law, GAPPY, offset=pm.Data("one", np.ones(5))[:, None] * pm.Normal("slope", dims="node"))
    assert logps(model, {"slope": ALPHA}) == pytest.approx(exact(law, H, MASK + ALPHA))
    with pm.Model(coords={"node": NODES}) as model:
        law.kind("edges", *law.arguments(pm.LogNormal("alpha", dims="node")), observed=GAPPY)
    result = db.from_pymc(draws_of(alpha=ALPHA), model)
    assert db.log_predictive(result, EDGES) == pytest.approx(exact(law, H))
    predicted = db.sample_posterior_predictive(result)["posterior_predictive"]["edge_size"].max(("chain", "draw"))
    assert predicted[[0, 3]].max() <= 2 < predicted[[1, 2, 4]].max()


def test_unmeasured_nodes_that_count_as_absent_draw_a_warning(law):
    for make in (
        lambda: build(in_data, law, GAPPY),
        lambda: pm.set_data({"x": GAPPY}, model=build(in_data, law, H)),
        lambda: build(direct, law, pm.Minibatch(GAPPY, batch_size=2), total_size=5),
        lambda: db.build_model(GAPPY, 2),
    ):
        with pytest.warns(db.DataWarning, match="counts as absent"):
            make()
