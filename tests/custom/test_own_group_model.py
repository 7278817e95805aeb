import warnings
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
import xarray as xr
from pytensor.compile.mode import Mode

import diph_bayes as db
from diph_bayes.custom.flat import FlatModel
from diph_bayes.custom.group_starts import find_group_starts, targets_of
from diph_bayes.symbolic.parts import parts_of

NODES = list("abcdefgh")
SLOPE = -1.5
TRUTH = {
    "group": pd.Series([0, 0, 1, 1, -1, 2, 2, -1], NODES),
    "family": pd.Series([0, 0, 0, 0, -1, -1, -1, -1], NODES),
    "strength": pd.Series(6.0, NODES),
    "coupling": pd.Series(0.7, NODES),
    "alpha": pd.DataFrame([[0.3] * 4 + [1, 0.01, 0.01, 0.05], [0.01] * 4 + [0.05, 0.3, 0.3, 1]], columns=NODES),
    "weights": pd.Series([0.7, 0.3]),
}


pytestmark = pytest.mark.usefixtures("interpreted")


@pytest.fixture(scope="module")
def shop():
    rng = np.random.default_rng(0)
    price = 0.4 * rng.normal(size=(6, 8))
    week = np.arange(2400) % 6
    drawn = pm.draw(db.GroupDiPH.dist(**TRUTH, offset=SLOPE * price, context=week), random_seed=1, mode="FAST_COMPILE")
    data = db.Hypergraph(db.Hypergraph.from_incidence(drawn, NODES), NODES[::-1])
    with pm.Model(coords={"node": NODES, "theme": range(2), "week": list("uvwxyz")}) as model:
        free = {"alpha": pm.math.exp(pm.Normal("level", -2, 2, dims=("theme", "node")))}
        offset = pm.Normal("slope", 0, 3) * pm.Data("price", price, dims=("week", "node"))
        db.GroupDiPH("edges", **TRUTH | free, offset=offset, context=week, observed=data)
        pm.Bernoulli("coin", 0.5)  # brings PyMC's own sampler, which unlike nutpie can run without compiling
    uncompiled = pytensor.config.change_flags(mode=Mode("py", "fast_run"))
    with uncompiled, warnings.catch_warnings(action="ignore", category=db.FitWarning):
        idata = db.sample_model(model, draws=150, tune=200, chains=2, seed=2, progressbar=False, start=TRUTH)
    return SimpleNamespace(model=model, idata=idata, data=data, price=price, week=week)


def law_at(shop, chain, draw, offset):
    at = shop.idata.posterior.isel(chain=chain, draw=draw)
    alpha = np.exp(at["level"].values + float(at["slope"]) * offset)
    nested = {"family": TRUTH["family"], "coupling": TRUTH["coupling"]}
    return db.GroupDistribution(TRUTH["group"], TRUTH["strength"], alpha, TRUTH["weights"], NODES, **nested)


def test_sample_model_finds_the_truth_and_diagnose_judges_it(shop):
    posterior = shop.idata.posterior
    for draws, truth in [(posterior["slope"], SLOPE), (posterior["level"].sel(theme=0, node="e"), 0.0)]:
        assert abs(draws.mean() - truth) < 4.5 * draws.std() < 0.6
    diagnosis = db.diagnose(shop.idata)
    assert diagnosis.max_rhat < 1.2 and "no misfit" in str(diagnosis)
    assert {"slope", "level[1, h]"} <= set(diagnosis.convergence.table.index)

    apart = shop.idata.copy()
    apart["posterior/slope"] = posterior["slope"] + posterior["chain"]
    said = db.diagnose(db.from_pymc(apart, shop.model))
    assert not said.ok and "differing most in slope" in str(said) and "raise d" not in str(said)


def test_queries_ask_for_a_context_and_survive_saving(shop, tmp_path):
    with pytest.raises(db.InputError, match="context=0"):
        db.complete(shop.idata, ["a"])
    db.save(shop.idata.isel(draw=[0, 70]), tmp_path / "whole.nc")
    db.save(db.from_pymc(db.load(tmp_path / "whole.nc"), shop.model, context="x"), tmp_path / "one.nc")
    result = db.load(tmp_path / "one.nc")
    edges = shop.data.take(shop.week == 3)
    laws = [law_at(shop, chain, draw, shop.price[3]) for chain in (0, 1) for draw in (0, 70)]

    scores = db.score(result, edges)
    expected = np.log(np.mean([np.exp(law.logp(edges)) for law in laws], axis=0)).mean()
    assert scores.loc["model", "log_probability"] == pytest.approx(expected)
    assert scores.loc["model", "gain"] > 0.1
    both = np.mean([law.inclusion(["a", "e"]) for law in laws]) / np.mean([law.inclusion(["a"]) for law in laws])
    assert db.complete(result, ["a"]).loc["e", "inclusion"] == pytest.approx(both)

    without = db.from_pymc(result, shop.model, offset={"a": -np.inf})["diph_parameters"]["inclusion"][0, 0]
    assert without.values == pytest.approx(law_at(shop, 0, 0, np.r_[np.inf, np.zeros(7)]).marginals())


def test_pymc_gives_pointwise_likelihoods_and_predictions(shop):
    few = xr.DataTree.from_dict({"posterior": shop.idata.posterior.to_dataset().isel(draw=[5, 6])})
    logp = pm.compute_log_likelihood(few, model=shop.model, progressbar=False).log_likelihood["edges"].values
    expected = law_at(shop, 1, 5, shop.price[2]).logp(shop.data.take(shop.week == 2))
    assert logp[1, 0, shop.week == 2] == pytest.approx(expected)
    drawn = pm.sample_posterior_predictive(few, shop.model, random_seed=0, progressbar=False).posterior_predictive
    seen = db.Hypergraph(shop.data, NODES).degrees() / shop.data.n_edges
    assert drawn["edges"].values.mean(axis=(0, 1, 2)) == pytest.approx(seen, abs=0.06)


def test_the_start_decides_which_theme_is_which(shop):
    with pm.Model(coords={"node": NODES, "theme": range(2)}) as model:
        free = {
            "alpha": pm.math.exp(pm.Normal("level", -2, 2, dims=("theme", "node"))),
            "weights": pm.Dirichlet("mix", np.ones(2), dims="theme"),
            "coupling": pm.Beta("closeness", 2, 2),
        }
        db.GroupDiPH("edges", **TRUTH | free, offset=SLOPE * shop.price, context=shop.week, observed=shop.data)
    parts = parts_of(model)
    function = model.compile_fn([model.logp(), model.dlogp()], inputs=model.value_vars, mode=Mode("py", "fast_run"))
    flat = FlatModel(model, lambda z: function(flat.unflatten(z)))

    def lead(start):
        [z] = find_group_starts(flat, parts, 1, np.random.default_rng(0), False, targets_of(start, parts))
        return np.subtract(*flat.unflatten(z)["level"][:, NODES.index("e")])

    assert lead(TRUTH | {"alpha": TRUTH["alpha"][NODES[::-1]]}) > 1.5
    assert lead({"alpha": TRUTH["alpha"][::-1]}) < -1.5
    assert abs(lead(None)) > 1.5


def test_bad_starts_and_models_are_refused(shop):
    for start, message in [
        (shop.idata["posterior"]["slope"], "must be a dict"),
        ({"slope": 1.0}, "but not 'slope'"),
        ({"alpha": TRUTH["alpha"][:1]}, r"shape \(1, 8\)"),
        ({"alpha": TRUTH["alpha"].drop(columns="c")}, "no entry for 'c'"),
    ]:
        with pytest.raises(db.InputError, match=message):
            db.sample_model(shop.model, start=start)
    with pm.Model(coords={"node": NODES}) as model:
        db.DiPH("first", db.Sphere("V", shape=(8, 2)), 1.0, 0.1, observed=shop.data)
        with pytest.raises(db.InputError, match="start is for a GroupDiPH"):
            db.sample_model(model, start=TRUTH)
        db.GroupDiPH("second", **TRUTH, observed=shop.data)
        with pytest.raises(db.InputError, match="both a DiPH and a GroupDiPH"):
            db.sample_model(model)


def test_group_arguments_stand_for_the_result(bistro):
    given = db.group_arguments(bistro.idata)
    table = db.groups(bistro.idata).set_index("node")
    assert given["group"][given["group"] >= 0].to_dict() == table["group"].to_dict()
    law = db.GroupDistribution(**given, nodes=given["group"].index)
    for row in db.themes(bistro.idata).itertuples():
        alone = given | {"alpha": given["alpha"].loc[[row.theme]], "weights": [1.0]}
        assert db.GroupDistribution(**alone, nodes=law.nodes).inclusion([row.node]) == pytest.approx(
            row.inclusion, 0.01
        )
        assert given["weights"][row.theme] == row.share
    fresh = bistro.truth.sample(3000, seed=5)
    fresh = fresh.take(fresh.sizes() >= given["nonempty"])
    assert pm.logp(db.GroupDiPH.dist(**given), fresh).eval().mean() > bistro.truth.logp(fresh).mean() - 0.1
