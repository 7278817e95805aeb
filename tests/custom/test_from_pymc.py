"""The posteriors here are made by hand, so that each answer is known."""

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
import xarray as xr
from scipy.stats import ortho_group

import diph_bayes as db
from tests import oracle

pytestmark = pytest.mark.usefixtures("interpreted")

V, BETA, ALPHA = oracle.random_parameters(6, 3, seed=0)
NODES = list("fbdace")
SUBSETS = oracle.subsets(6)
EDGES = [[NODES[i] for i in edge] for edge in SUBSETS]
DATA = db.Hypergraph(db.EdgeDistribution(V, BETA, ALPHA, NODES).sample(300, seed=0).edges)
COORDS = {"item": NODES, "k": range(3), "shop": ["north", "south"]}
SHAPE = (2, 12)
ROTATIONS = ortho_group.rvs(3, 24, random_state=0).reshape(*SHAPE, 3, 3)
SCRAMBLED = np.random.default_rng(0).choice([-1, 1], (*SHAPE, 6, 1)) * (V @ ROTATIONS)


def posterior(model, **values):
    """The same values at every draw, except for those that come with chain and draw."""
    arrays = {k: x if np.shape(x)[:2] == SHAPE else np.broadcast_to(x, SHAPE + np.shape(x)) for k, x in values.items()}
    dims = {name: list(dims) for name, dims in model.named_vars_to_dims.items()}
    return az.from_dict({"posterior": arrays}, coords={k: list(v) for k, v in model.coords.items() if v}, dims=dims)


def assert_law(result, offset=0.0, beta=BETA, scale=1.0):
    q = np.exp(offset / 2) * np.ones(6)
    L = q[:, None] * oracle.kernel(np.sqrt(scale * np.ones((6, 1)).T).T * V, beta, ALPHA) * q
    exact = np.exp(oracle.dense_logp(L, SUBSETS))
    assert np.exp(db.log_predictive(result, EDGES)) == pytest.approx(exact)
    K = L @ np.linalg.inv(np.eye(6) + L)
    assert db.complete(result, [], None)["inclusion"][NODES].to_numpy() == pytest.approx(np.diag(K))
    assert db.substitutes(result, ["f"], 1)["avoidance"][0] == pytest.approx(
        np.max(K[0, 1:] ** 2 / (K[0, 0] * np.diag(K)[1:] + 1e-300))
    )


def spread_of(draws):
    return float(draws.std(("chain", "draw")).max())


def test_a_model_with_its_own_names_and_a_scale_is_accepted_everywhere(tmp_path):
    scale = np.linspace(0.5, 3, 6)
    with pm.Model(coords=COORDS) as model:
        Z = pm.Normal("Z", dims=("item", "k"))
        rows = pm.Deterministic("rows", Z / pt.sqrt((Z**2).sum(axis=1, keepdims=True)), dims=("item", "k"))
        db.DiPH("edges", rows, pm.LogNormal("alpha"), ALPHA * pt.exp(pm.Normal("beta")), scale=scale, observed=DATA)
    raw = posterior(model, Z=2 * SCRAMBLED, rows=SCRAMBLED, alpha=BETA, beta=0.0)
    result = db.from_pymc(raw, model)
    assert max(spread_of(result.posterior[name]) for name in ("Z", "rows")) < 1e-9 < spread_of(raw.posterior["Z"])
    assert (result.posterior["beta"] == 0).all()

    db.save(result, tmp_path / "own.nc")
    assert_law(result := db.load(tmp_path / "own.nc"), scale=scale)
    with xr.open_datatree(tmp_path / "own.nc") as stored:
        assert stored.attrs["format_version"] == 2
    assert db.diagnose(result).checks.nodes["observed"].sort_index().tolist() == DATA.degrees().tolist()
    for plot in (db.plots.plot_embedding, db.plots.plot_popularity, db.plots.plot_check):
        plt.close(plot(result).figure)
    assert_law(result.isel(chain=[1], draw=slice(3)), scale=scale)


def two_sided(name, **kwargs):
    mu = db.Sphere("mu", dims="k")
    return pm.Mixture(name, [0.5, 0.5], db.VonMisesFisher.dist(pt.stack([mu, -mu]), 3.0), **kwargs)


@pytest.mark.parametrize(
    ("prior", "moves"),
    [
        (lambda *a, **k: db.Sphere(*a, 4.0, **k), True),
        (two_sided, True),
        (lambda *a, **k: db.VonMisesFisher(*a, V, 3.0, **k), False),
    ],
)
def test_alignment_leaves_the_priors_value_alone(prior, moves):
    with pm.Model(coords=COORDS) as model:
        db.DiPH("edges", prior("V", dims=("item", "k")), BETA, ALPHA, observed=DATA)
    raw = posterior(model, V=SCRAMBLED, **({"mu": V[0] @ ROTATIONS} if prior is two_sided else {}))
    result = db.from_pymc(db.from_pymc(raw, model), model)
    assert (spread_of(result.posterior["V"]) < 1e-9) == moves
    assert spread_of(result["diph_parameters"]["V"]) < 1e-9
    before, after = (
        pm.stats.compute_log_prior(x, model=model, progressbar=False)["log_prior"]["V"].values
        for x in (raw, db.unalign(result))
    )
    assert after == pytest.approx(before)


def test_groups_must_be_chosen_and_are_all_judged():
    with pm.Model(coords=COORDS) as model:
        beta = pm.LogNormal("beta", dims="shop")
        for k, name in enumerate(COORDS["shop"]):
            db.DiPH(name, V, beta[k], ALPHA, observed=DATA.take(range(100 * (k + 1))))
    result = db.from_pymc(posterior(model, beta=[0.1, BETA]), model)
    with pytest.raises(db.InputError, match=r"from_pymc\(idata, model, group='north'\)"):
        db.complete(result, ["a"])
    assert db.diagnose(result).checks.sizes["observed"].sum() == 300
    assert_law(db.from_pymc(result, model, group="north"), beta=0.1)
    assert_law(south := db.from_pymc(result, model, group="south"))
    assert np.array_equal(south["diph_parameters"]["V"][0, 0], V)

    apart = np.random.default_rng(0).lognormal(0, 0.01, (*SHAPE, 2))
    apart[1, :, 1] *= 2
    assert db.diagnose(db.from_pymc(posterior(model, beta=apart), model)).convergence.table.index[0] == "beta[south]"


@pytest.mark.parametrize("stacked", [False, True])
def test_a_component_is_chosen_and_the_whole_mixture_is_checked(stacked):
    with pm.Model() as model:
        beta = pm.LogNormal("beta", shape=2)
        laws = db.DiPH.dist(V, beta, ALPHA) if stacked else [db.DiPH.dist(V, beta[k], ALPHA) for k in range(2)]
        pm.Mixture("edges", [0.2, 0.8], laws, observed=db.Hypergraph(DATA, NODES))
    result = db.from_pymc(posterior(model, beta=[9.0, BETA]), model, component=1)
    assert_law(result)
    means = [np.trace(L @ np.linalg.inv(np.eye(6) + L)) for L in (oracle.kernel(V, b, ALPHA) for b in (9, BETA))]
    sizes = db.predictive_counts(result).posterior_predictive["edge_size"]
    assert float(sizes.mean()) == pytest.approx(np.dot([0.2, 0.8], means), abs=0.03)


def test_a_context_or_offsets_of_ones_own():
    price = np.random.default_rng(0).normal(size=(2, 6))
    shop = np.arange(300) % 2
    with pm.Model(coords=COORDS) as model:
        offset = pm.Normal("slope") * pm.Data("price", price, dims=("shop", "item"))
        db.DiPH("edges", V, BETA, ALPHA, offset=offset, context=shop, observed=DATA)
    result = db.from_pymc(posterior(model, slope=-1.5), model)
    with pytest.raises(db.InputError, match="differ by context"):
        db.substitutes(result)
    assert_law(db.from_pymc(result, model, context="south"), -1.5 * price[1])
    without = db.from_pymc(result, model, context=0, offset={"d": -np.inf})
    assert_law(without, np.where(np.arange(6) == 2, -np.inf, -1.5 * price[0]))
    dearer = result.posterior["slope"] * xr.DataArray(np.arange(6.0), {"item": NODES}).sortby("item")
    assert_law(db.from_pymc(result, model, offset=dearer), -1.5 * np.arange(6))

    with pytest.raises(db.InputError, match="No one law"):
        db.loo(without)
    sizes = db.predictive_counts(without).posterior_predictive["edge_size"]
    for k, row in enumerate(np.exp(-0.75 * price)):
        L = row[:, None] * oracle.kernel(V, BETA, ALPHA) * row
        assert float(sizes[..., k::2].mean()) == pytest.approx(np.trace(L @ np.linalg.inv(np.eye(6) + L)), abs=0.04)
    for bad, message in [
        ({"context": 2}, "from 0 to 1, or one of 'north'"),
        ({"group": "x"}, "'edges'"),
        ({"offset": [1, 2]}, "each of the 6 nodes"),
        ({"offset": {"z": 1}}, "Unknown node"),
    ]:
        with pytest.raises(db.InputError, match=message):
            db.from_pymc(result, model, **bad)


def test_draws_that_do_not_fit_the_model_are_refused():
    with pm.Model(coords=COORDS) as model:
        db.DiPH("edges", V, BETA, pm.LogNormal("alpha", dims="item"), observed=DATA)
    raw = posterior(model, alpha=ALPHA)
    for bad, message in [
        (raw.sel(item=sorted(NODES)), "order"),
        (raw.sel(item=NODES[1:]), "shape"),
        (posterior(model, beta=1.0), "no draws of 'alpha'"),
        (raw.posterior, "DataTree that pm.sample returns"),
    ]:
        with pytest.raises(db.InputError, match=message):
            db.from_pymc(bad, model)
    with pytest.raises(db.InputError, match="no observed DiPH"):
        db.sample_model(pm.Model())


def test_counts_of_pymcs_predictive_draws_suit_arviz():
    with pm.Model(coords=COORDS) as model:
        db.DiPH(
            "edges", V, BETA, pm.LogNormal("alpha", dims="item"), observed=DATA, dims=("edge", "item"), shape=(300, 6)
        )
        result = db.from_pymc(posterior(model, alpha=ALPHA), model)
        pm.sample_posterior_predictive(result, extend_inferencedata=True, random_seed=0, progressbar=False)
    counts = db.predictive_counts(result)
    assert counts.observed_data["node_count"].sel(item=list(DATA.nodes)).values.tolist() == DATA.degrees().tolist()
    assert counts.posterior_predictive["edge_size"].equals(result.posterior_predictive["edges"].sum("item"))
    az.plot_ppc_rootogram(counts, var_names="edge_size")
    plt.close("all")
