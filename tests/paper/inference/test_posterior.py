import warnings

import numpy as np
import pymc as pm
import pytest
import xarray as xr

import diph_bayes as db
from diph_bayes.errors import FitWarning
from diph_bayes.paper.convergence import convergence
from diph_bayes.paper.draws import DiphDraws
from diph_bayes.paper.inference import methods, posterior
from diph_bayes.paper.law.simulate import uniform_model
from diph_bayes.paper.sampler import pilot
from diph_bayes.paper.sampler import run as sampling
from diph_bayes.results.tree import record_of
from tests import oracle

# Evenly spread, with enough edges that beta has no long tail, whose sd no short run could measure.
ANGLES = np.linspace(0, np.pi, 10, endpoint=False)
TRUTH = db.EdgeDistribution(np.c_[np.cos(ANGLES), np.sin(ANGLES)], 0.6, np.geomspace(0.05, 0.4, 10), list("abcdefghij"))
DATA = TRUTH.sample(8000, seed=0)
SHORT = {"draws": 40, "tune": 60, "chains": 2, "seed": 5, "progressbar": False}


@pytest.fixture(scope="module")
def idata():
    return db.sample_posterior(DATA, 2, draws=600, seed=1, thin=1, progressbar=False)


def invariants(idata):
    draws = DiphDraws.of(idata)
    return np.column_stack([draws.beta, draws.alpha, np.einsum("knd,kd->kn", draws.V[:, 1:], draws.V[:, 0]) ** 2])


def test_simulation_one_converges_at_the_defaults():
    truth = uniform_model(100, 3, seed=4)
    with warnings.catch_warnings(action="error", category=FitWarning):
        idata = db.sample_posterior(truth.sample(3000, seed=5), 3, seed=6, progressbar=False)
    verdict = convergence(idata)
    assert (verdict.max_rhat <= 1.01, verdict.min_ess >= 400, verdict.divergences) == (True, True, 0)
    low, high = idata.posterior["alpha"].quantile([0.05, 0.95], ("chain", "draw")).values
    assert 0.8 <= np.mean((low < truth.alpha) & (truth.alpha < high)) <= 0.98


def test_layout_and_alignment(idata):
    V = idata.posterior["V"]
    assert V.dims == ("chain", "draw", "node", "axis")
    assert list(V["node"].values) == list(DATA.nodes)
    assert np.linalg.norm(V, axis=-1) == pytest.approx(1)
    assert V.std(("chain", "draw")).max() < 0.2
    assert idata.posterior["inclusion"].values[0, 7] == pytest.approx(DiphDraws.of(idata).distribution(7).marginals())
    assert DiphDraws.of(idata).hypergraph.edges == DATA.edges
    assert record_of(idata).seed == 1


def test_nutpie_on_the_pymc_model_finds_the_same_posterior(idata):
    data = db.Hypergraph.from_indices(DATA.indptr, DATA.indices, [("item", k) for k in range(DATA.n_nodes)])

    def beta(name, dims):
        assert pm.modelcontext(None).coords["node"] == data.nodes
        pm.modelcontext(None).add_coord("part", ["first", "second"])
        pm.Normal("parts", dims="part")
        return pm.LogNormal(name, -1, 3)

    priors = db.Priors(beta=beta, concentration=pm.LogNormal.dist(2, 4))
    other = db.sample_posterior(data, 2, priors=priors, draws=700, tune=500, chains=2, seed=2, progressbar=False)
    assert other.posterior["parts"]["part"].values.tolist() == ["first", "second"]
    ours = invariants(idata)
    theirs = invariants(other)
    assert record_of(other).method == "nutpie"
    assert abs(ours.mean(axis=0) - theirs.mean(axis=0)) / ours.std(axis=0) == pytest.approx(0, abs=0.25)
    assert theirs.std(axis=0) / ours.std(axis=0) == pytest.approx(1, abs=0.2)


@pytest.mark.filterwarnings("error::diph_bayes.FitWarning")
def test_normal_approximation_is_close_and_labelled():
    data = uniform_model(40, 2, seed=1)
    data = db.EdgeDistribution(data.V, 0.3, 10 * data.alpha).sample(10_000, seed=2)
    exact = invariants(db.sample_posterior(data, 2, draws=400, tune=200, chains=2, seed=1, progressbar=False))
    idata = db.sample_posterior(data, 2, method="normal", draws=500, seed=1, progressbar=False)
    quick = invariants(idata)
    assert np.median(abs(quick.mean(axis=0) - exact.mean(axis=0)) / exact.std(axis=0)) < 0.2
    assert np.quantile(quick.std(axis=0) / exact.std(axis=0), [0.1, 0.9]) == pytest.approx(1, abs=0.2)
    assert quick[:, 0].std() / exact[:, 0].std() == pytest.approx(1, abs=0.2)
    assert idata.posterior.attrs["method"] == "normal"
    assert "approximation" in str(convergence(idata))


def test_normal_approximation_keeps_beta_in_place_among_rare_nodes_and_warns():
    popularity = oracle.fixed(1).lognormal(0, 1.5, 300)
    truth = db.EdgeDistribution(uniform_model(300, 2, oracle.fixed(0)).V, 0.3, 5 * popularity / popularity.sum())
    data = truth.sample(600, seed=oracle.fixed(2))  # so few edges pin beta down only roughly
    with pytest.warns(FitWarning, match="normal approximation will understate"):
        idata = db.sample_posterior(data, 2, method="normal", draws=100, seed=0, progressbar=False)
    assert 0.03 < idata.posterior["beta"].median() < 3
    assert np.isfinite(idata.posterior["inclusion"]).all()


def test_normal_approximation_warns_when_its_pilot_is_too_short(monkeypatch):
    monkeypatch.setattr(pilot, "_MOST_STEPS", 9)
    with pytest.warns(FitWarning, match="had not settled"):
        db.sample_posterior(DATA, 2, method="normal", draws=10, seed=0, progressbar=False)


def test_diagnostics_ignore_rotations_and_signs(idata):
    turned = idata.copy(deep=True)
    rng = np.random.default_rng(0)
    turned["posterior"]["V"].values[0] = idata.posterior["V"].values[0] @ np.array([[0.6, 0.8], [-0.8, 0.6]])
    turned["posterior"]["V"].values[:] *= rng.choice([-1, 1], (4, 1, 10, 1))
    assert convergence(idata).ok
    assert convergence(turned).max_rhat == pytest.approx(convergence(idata).max_rhat, abs=1e-6)


def test_diagnostics_name_chains_that_stay_apart_and_divergences(idata):
    apart = idata.copy(deep=True)
    V = apart["posterior"]["V"].values
    V[2, :, 3] = V[2, :, 3] @ np.array([[0, 1], [-1, 0]])
    verdict = convergence(apart)
    assert not verdict.ok
    assert verdict.modes == ((0, 1, 3), (2,))
    assert "separate modes" in str(verdict)
    divergent = idata.copy(deep=True)
    divergent["sample_stats"]["diverging"].values[0, :9] = True
    assert not convergence(divergent).ok


def test_a_dask_cluster_gives_the_same_results():
    distributed = pytest.importorskip("distributed")

    def results(executor):
        fit = db.fit_mle(DATA, 2, seed=3, executor=executor)
        table = db.select_dimension(DATA, [1, 2], seed=3, executor=executor)
        idata = db.sample_posterior(DATA, 2, executor=executor, **SHORT)
        return fit.distribution.V, table["aic"].to_numpy(), idata.posterior["V"].values

    local = results(None)
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        remote = results(client.get_executor())
    assert [np.array_equal(ours, theirs) for ours, theirs in zip(local, remote)] == [True] * 3


def test_an_interrupt_keeps_the_finished_draws(monkeypatch):
    run_tasks = sampling.run_tasks
    calls = iter(range(3))

    def interrupted_at_the_fourth_block(*args):
        if next(calls, None) is None:
            raise KeyboardInterrupt
        return run_tasks(*args)

    monkeypatch.setattr(sampling, "run_tasks", interrupted_at_the_fourth_block)
    with pytest.warns(FitWarning, match="interrupted"):
        idata = db.sample_posterior(DATA, 2, **SHORT | {"draws": 1000})
    assert idata.posterior.sizes["draw"] == 200
    assert record_of(idata).interrupted
    assert not any(values.isnull().any() for values in idata.posterior.data_vars.values())


def test_a_run_that_mixes_slowly_is_lengthened(monkeypatch):
    def judged_as_if_short(tree):
        return convergence(xr.DataTree.from_dict({"posterior": tree["posterior"].to_dataset().isel(draw=slice(20))}))

    for module in (methods, posterior):
        monkeypatch.setattr(module, "convergence", judged_as_if_short)
    monkeypatch.setattr(sampling, "_MOST_THINNING", 2)
    with pytest.warns(FitWarning, match="NOT converged"):
        idata = db.sample_posterior(DATA, 2, **SHORT | {"draws": 501})
    assert (record_of(idata).thin, idata.posterior.sizes["draw"]) == (2, 501)


def test_a_run_that_diverges_is_repeated_with_smaller_steps(monkeypatch):
    warm_up = sampling.Run.warm_up

    def leaving_the_steps_too_long(run, tune):
        warm_up(run, tune)
        for chain in run.chains:
            chain.adaptation.step_size *= 3

    monkeypatch.setattr(sampling.Run, "warm_up", leaving_the_steps_too_long)
    monkeypatch.setattr(sampling, "_MOST_THINNING", 1)
    options = SHORT | {"draws": 500, "tune": 200}
    with pytest.warns(FitWarning, match="Divergences"):
        db.sample_posterior(DATA, 2, thin=1, **options)
    assert convergence(db.sample_posterior(DATA, 2, **options)).divergences <= 1


def test_warns_before_a_posterior_too_large_for_memory(monkeypatch):
    monkeypatch.setattr(posterior, "physical_memory", lambda: 1e4)
    with warnings.catch_warnings(action="error"), pytest.raises(FitWarning, match="GB of memory"):
        db.sample_posterior(DATA, 2, **SHORT)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"priors": db.Priors.flat()}, "improper"),
        ({"draws": 0}, "draws"),
        ({"method": "gibbs"}, "method"),
        ({"seed": -1}, "seed"),
        ({"priors": db.Priors(beta=1.0), "method": "nuts"}, "nutpie"),
    ],
)
def test_bad_arguments_name_the_cause(options, message):
    with pytest.raises(db.InputError, match=message):
        db.sample_posterior(DATA, 2, **options)
