"""ArviZ's own functions on our results, and the groups that they read, against PyMC's and the exact law's."""

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pymc as pm
import pytest
import xarray as xr
from scipy.stats import ks_2samp, norm

import diph_bayes as db
from diph_bayes.analysis import kfold as folding
from diph_bayes.commands import demo
from diph_bayes.paper.prior_laws import draw_parameters
from diph_bayes.running import memory

pytestmark = pytest.mark.filterwarnings("ignore::diph_bayes.FitWarning")
BRIEF = {"themes": 3, "draws": 16, "tune": 60, "thin": 2, "chains": 2, "seed": 0, "progressbar": False}
FEW = {"draws": 15, "tune": 30, "chains": 2, "seed": 0, "progressbar": False}
ORDERS = demo.bistro().sample(400, seed=0)
CAFE = demo.cafe().sample(150, seed=0)


@pytest.fixture(scope="module")
def shops():
    """The second shop does not record tea, and one customer always has the same."""
    edges = [[x for x in edge if x != "tea" or k < 200] or ["jam"] for k, edge in enumerate(ORDERS)]
    edges = [max(edges, key=len)] * 30 + edges
    strata = ["a"] * 230 + ["b"] * 200
    customers = ["regular"] * 30 + [k // 2 for k in range(400)]
    data = db.Hypergraph(edges, strata=strata, customers=customers, unmeasured={"b": {"tea"}})
    return data, db.sample_groups(data, given_size=True, **BRIEF)


def test_the_papers_log_likelihood_is_the_determinant_and_loo_reads_it(cafe):
    part = cafe.idata.isel(draw=slice(5, None, 10), chain=[1, 3])
    idata = db.compute_log_likelihood(part)
    assert "log_likelihood" not in part.children
    draw = idata.posterior.sel(chain=3, draw=15)
    L = float(draw["beta"]) * draw["V"].values @ draw["V"].values.T + np.diag(draw["alpha"])
    rows = cafe.data.incidence().toarray()[:20] > 0
    exact = [np.log(np.linalg.det(L[np.ix_(e, e)]) / (np.linalg.det(np.eye(len(L)) + L) - 1)) for e in rows]
    assert idata.log_likelihood["edges"].sel(chain=3, draw=15).values[:20] == pytest.approx(exact)
    assert az.loo(idata).elpd == pytest.approx(db.loo(part).elpd, abs=1)


def test_groups_heed_strata_given_sizes_and_habits(shops, tmp_path):
    data, plain = shops
    idata = db.sample_posterior_predictive(db.compute_log_likelihood(plain))
    logp = idata.log_likelihood["edges"]
    assert 400 <= logp.sizes["edge"] < 420
    assert logp.sum("edge").values == pytest.approx(plain.sample_stats["loglik"].values, rel=1e-5)
    fitted = data.take(logp["edge"].values)
    assert np.log(np.exp(logp).mean(("chain", "draw"))).values == pytest.approx(db.log_predictive(plain, fitted))
    predicted = idata.posterior_predictive
    assert (predicted["edge_size"] == idata.observed_data["edge_size"]).all()
    assert np.array_equal(idata.observed_data["node_count"], fitted.degrees())
    tea = float(idata.posterior["inclusion"].sel(node="tea").mean()) * fitted.strata.count("a")
    assert float(predicted["node_count"].sel(node="tea").mean()) == pytest.approx(tea, rel=0.25)
    assert np.isfinite(az.loo(idata).elpd)
    assert db.predictive_counts(idata).posterior_predictive.to_dataset().equals(predicted.to_dataset())
    db.save(idata, tmp_path / "all.nc")
    assert db.load(tmp_path / "all.nc").identical(idata)
    assert db.groups(idata).equals(db.groups(plain))


def test_each_draw_predicts_its_own_inclusions_and_the_plots_draw(cafe):
    part = cafe.idata.isel(draw=slice(None, None, 5))
    idata = db.sample_prior_predictive(db.sample_posterior_predictive(part, seed=1), draws=60)
    inclusion = idata.posterior["inclusion"]
    z = (idata.posterior_predictive["node_count"] - 2000 * inclusion) / np.sqrt(2000 * inclusion * (1 - inclusion))
    assert (float(z.mean()), float(z.std())) == pytest.approx((0, 1), abs=0.08)
    assert abs(idata.prior_predictive["node_count"] / 2000 - idata.prior["inclusion"]).max() < 0.06
    assert db.sample_posterior_predictive(part, seed=1).posterior_predictive.equals(idata.posterior_predictive)
    az.plot_prior_posterior(idata, var_names=["beta", "alpha_mu"])
    az.plot_ppc_rootogram(idata, var_names=["edge_size"])
    az.plot_ppc_dist(idata, var_names=["node_count"], group="prior_predictive", kind="ecdf", num_samples=5)
    plt.close("all")


RETUNED = db.Priors(concentration=3.0, alpha_mu=(-2, 0), log_beta=(0, 1), log_size_spread=(0.5, 1))


@pytest.mark.usefixtures("interpreted")
@pytest.mark.parametrize("priors", [db.Priors(), RETUNED], ids=["default", "retuned"])
def test_the_prior_is_pymcs(priors):
    idata = db.sample_posterior(CAFE, 3, priors=priors, **FEW)
    model = db.build_model(CAFE, 3, priors=priors)
    theirs = pm.stats.compute_log_prior(db.unalign(idata), model=model, extend_inferencedata=False, progressbar=False)
    ours = db.compute_log_prior(idata).log_prior
    assert set(ours.data_vars) == set(theirs.data_vars)
    for name in theirs.data_vars:
        assert ours[name].values == pytest.approx(theirs[name].values)

    drawn = draw_parameters(priors, 1000, CAFE.n_nodes, 3, "size_spread" in ours, np.random.default_rng(0))
    assert set(drawn) == {variable.name for variable in model.free_RVs}
    for variable, values in zip(model.free_RVs, pm.draw(model.free_RVs, 1000, random_seed=0)):
        first = (each.reshape(1000, -1)[:, 0] for each in (drawn[variable.name], values))
        assert ks_2samp(*first).pvalue > 1e-5, variable.name


def test_sensitivity_tells_a_prior_that_fights_the_data(cafe):
    def sensitivity(idata):
        idata = db.compute_log_prior(db.compute_log_likelihood(idata))
        return az.psense_summary(idata, var_names=["beta"], prior_var_names=["beta"]).loc["beta", "prior"]

    options = {"draws": 300, "tune": 150, "chains": 2, "seed": 0, "progressbar": False}
    fought = db.sample_posterior(cafe.data, 3, priors=db.Priors(log_beta=(-2, 0.1)), **options)
    assert sensitivity(cafe.idata) < 0.05 < sensitivity(fought)


def test_a_flat_prior_is_not_blamed_and_arviz_plots_it(cafe, tmp_path):
    options = {"draws": 200, "tune": 150, "chains": 2, "seed": 0, "progressbar": False}
    idata = db.sample_posterior(cafe.data.take(np.arange(300)), 3, priors=db.Priors(log_beta=(0, 100)), **options)
    full = db.compute_log_likelihood(db.compute_log_prior(idata, unconstrained=True))
    posterior = idata["posterior"].to_dataset()
    assert full["log_prior"]["beta"].values == pytest.approx(norm.logpdf(np.log(posterior["beta"]), 0, 100))
    assert full["log_prior"]["alpha"].values == pytest.approx(
        xr.apply_ufunc(norm.logpdf, np.log(posterior["alpha"]), posterior["alpha_mu"], posterior["alpha_sigma"]).values
    )
    chosen = {"var_names": ["beta"], "prior_var_names": ["beta"]}
    assert az.psense_summary(full, **chosen).loc["beta", "prior"] < 0.01
    for plot in (az.plot_psense_dist, az.plot_psense_quantities):
        assert "beta" in plot(full, **chosen).viz["plot"]
    plt.close("all")

    db.save(full, tmp_path / "full.nc")
    loaded = db.load(tmp_path / "full.nc")
    assert db.log_predictive(loaded, cafe.data) == pytest.approx(db.log_predictive(idata, cafe.data))
    assert db.compute_log_prior(loaded)["posterior"]["alpha"].values == pytest.approx(posterior["alpha"].values)
    assert "log_alpha" not in idata["posterior"]


@pytest.mark.usefixtures("interpreted")
def test_a_users_priors_keep_the_coordinates_that_they_are_stated_in():
    truth = demo.cafe()
    with pm.Model(coords={"node": CAFE.nodes}) as model:
        beta = pm.LogNormal("beta", 0, 2)
        level = pm.HalfNormal("alpha", 3)
        spread = pm.Truncated("spread", pm.LogNormal.dist(0, 1), lower=0, upper=2)
        db.DiPH("orders", truth.V, beta, level * truth.alpha, True, spread, observed=CAFE)
    values = np.linspace(0.5, 1, 8).reshape(2, 4)
    idata = db.from_pymc(az.from_dict({"posterior": dict.fromkeys(["beta", "alpha", "spread"], values)}), model)
    full = db.compute_log_prior(idata, model=model, unconstrained=True)
    assert full["log_prior"]["beta"].values == pytest.approx(norm.logpdf(np.log(values), 0, 2))
    assert full["log_prior"]["alpha"].values == pytest.approx(norm.logpdf(values, 0, 3) + np.log(2))
    assert full["log_prior"]["spread"].values == pytest.approx(norm.logpdf(np.log(values)) - norm.logcdf(np.log(2)))
    assert "alpha" not in full["posterior"]


def test_a_group_that_would_not_fit_is_refused_beforehand(cafe, shops, monkeypatch):
    monkeypatch.setattr(memory, "physical_memory", lambda: 1e5)
    for add in db.compute_log_likelihood, db.sample_posterior_predictive, db.compute_log_prior:
        with pytest.raises(db.InputError, match=r"GB of memory.*Thin the posterior"):
            add(cafe.idata)
    with pytest.raises(db.InputError, match="Lower draws"):
        db.sample_prior_predictive(cafe.idata)
    with pytest.raises(db.InputError, match="needs DiPH"):
        db.compute_log_prior(shops[1])
    with pytest.raises(db.InputError, match="Expected the DataTree"):
        db.compute_log_likelihood(cafe.fit)


@pytest.mark.usefixtures("interpreted")
def test_a_model_of_ones_own_keeps_its_offsets():
    context = np.arange(CAFE.n_edges) % 2
    offset = np.array([np.zeros(CAFE.n_nodes), np.full(CAFE.n_nodes, 2.0)])
    truth = demo.cafe()
    with pm.Model(coords={"node": CAFE.nodes}) as model:
        beta = pm.LogNormal("beta", 0, 0.1)
        db.DiPH("orders", truth.V, beta, truth.alpha, True, offset=offset, context=context, observed=CAFE)
    drawn = az.from_dict({"posterior": {"beta": np.linspace(0.5, 1, 8).reshape(2, 4)}})
    idata = db.from_pymc(drawn, model)
    with pytest.raises(db.InputError, match="model="):
        db.compute_log_likelihood(idata)
    with model:
        full = db.sample_prior_predictive(db.compute_log_prior(db.compute_log_likelihood(idata)), draws=3)
    assert full.log_likelihood["orders"].sum().item() == pytest.approx(
        sum(model.compile_logp(model["orders"])({"beta_log__": np.log(x)}) for x in np.linspace(0.5, 1, 8))
    )
    for result, group in [(full, "prior_predictive"), (db.sample_posterior_predictive(full), "posterior_predictive")]:
        sizes = result[group]["edge_size"].values
        assert sizes[..., 1::2].mean() > sizes[..., ::2].mean() + 2
    with pytest.raises(db.InputError, match="model of your own"):
        db.kfold(idata)


def test_kfold_leaves_out_whole_customers_and_scores_each_set_once(shops, monkeypatch):
    data, idata = shops
    refits = []
    judged = folding.judged
    monkeypatch.setattr(folding, "judged", lambda run: refits.append(judged(run)) or refits[-1])
    result = db.kfold(idata, 3, progressbar=False)
    customers = np.array(data.customers, object)
    total = 0
    times = np.zeros(data.n_edges)
    for refit, _ in refits:
        training = folding.draws_of(refit).all_sets
        unseen = np.array([customer not in set(training.customers) for customer in customers])
        assert training.n_edges == np.sum(~unseen)
        times += unseen
        total += db.log_predictive(refit, data.take(unseen)).sum()
    assert (times == 1).all()
    assert (result.elpd, result.n_data_points, result.n_folds) == (pytest.approx(total), 201, 3)
    with pytest.raises(db.InputError, match="only 201 customers"):
        db.kfold(idata, 202)


def test_compare_takes_kfold_and_prefers_the_true_model():
    fits = {"groups": db.sample_groups(ORDERS, **BRIEF), "paper": db.sample_posterior(ORDERS, 2, **FEW)}
    scores = {name: db.kfold(idata, 2, progressbar=False) for name, idata in fits.items()}
    assert az.compare(scores).index.tolist() == ["groups", "paper"]
    assert all(score.p > 0 for score in scores.values())
    with pytest.warns(db.FitWarning, match="Use kfold"):
        db.loo(fits["groups"])
