from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

import diph_bayes as db
from diph_bayes.paper.regression.hyperpriors import Families
from diph_bayes.paper.regression.problem import RegressionProblem
from diph_bayes.paper.regression.sampler.chain import Posterior, parameters_of, start_near
from diph_bayes.paper.regression.tree import draw_of, scale_deviations
from diph_bayes.studies.regression import rank_replicate
from tests.regression_oracle import FORMULA

pytestmark = pytest.mark.filterwarnings("ignore:.*not converged")
SHORT = {"draws": 20, "tune": 20, "chains": 2, "seed": 0, "progressbar": False}


@pytest.fixture(scope="module")
def few(clinic):
    return clinic.data.take(np.arange(300)), {"formula": FORMULA, "covariates": clinic.people[:300]}


def random_states(clinic, few, count):
    data, options = few
    problem = RegressionProblem.of(data, 2, False, True, FORMULA, options["covariates"])
    posterior = Posterior(problem, Families.of(db.Priors(), problem))
    rng = np.random.default_rng(0)
    start = start_near(clinic.fit.regression.parameters, posterior.families, True, rng)
    states = []
    for _ in range(count):
        V = rng.normal(size=start.V.shape)
        moved = {
            "values": rng.normal(start.values, 0.5),
            "means": rng.normal(start.means),
            "sds": rng.lognormal(size=4),
        }
        states.append(start._replace(V=V / np.linalg.norm(V, axis=1)[:, None], log_spread=rng.normal(-1, 0.3), **moved))
    return posterior, states


def test_the_samplers_density_is_the_models(clinic, few, interpreted):
    posterior, states = random_states(clinic, few, 4)
    model = pm.model.transform.conditioning.remove_value_transforms(
        db.build_model(few[0], 2, size_spread=True, **few[1])
    )
    logp = model.compile_logp()
    gaps = []
    for state in states:
        values = draw_of(parameters_of(state, True), posterior.problem) | posterior.families.named(
            state.means, state.sds
        )
        values |= {"V": state.V, "scale_deviation": scale_deviations(values["alpha"], values["scale"])}
        theirs = logp({rv.name: values[rv.name] for rv in model.free_RVs})
        # The sampler works on logarithms, and has the mean of the logits as an auxiliary variable.
        positive = ("alpha", "beta", "size_spread", "alpha_sigma", "scale_sigma", "effect_sigma")
        theirs += sum(np.log(values[name]).sum() for name in positive)
        theirs += norm.logpdf(state.means[0], state.values[0].mean(), state.sds[0] / np.sqrt(7))
        gaps.append(posterior.value(state) - theirs)
    assert np.ptp(gaps) < 0.01


def test_the_samplers_gradient_is_that_of_its_density(clinic, few):
    posterior, [state] = random_states(clinic, few, 1)
    gradient = posterior.gradient(state)[1]
    rng = np.random.default_rng(1)
    for name in gradient._fields:
        step = 1e-4 * rng.normal(size=np.shape(getattr(state, name)))
        up, down = (posterior.value(state._replace(**{name: getattr(state, name) + sign * step})) for sign in (1, -1))
        assert (up - down) / 2 == pytest.approx(np.sum(step * getattr(gradient, name)), rel=0.01, abs=2e-5)


def test_the_truth_has_a_uniform_rank():
    """A short run of the study. Each mean rank, and mean distance from the middle, is within 4.5 standard errors."""
    rows = [
        row for k in range(30) for row in rank_replicate(np.random.default_rng([7, k]), k, "plain", thin=1, tune=60)
    ]
    for name in {row["quantity"] for row in rows}:
        ranks = np.array([row["rank"] for row in rows if row["quantity"] == name]) / 99
        assert abs(ranks.mean() - 0.5) < 4.5 * np.sqrt(1 / 12 / 30)
        assert abs(abs(ranks - 0.5).mean() - 0.25) < 4.5 * np.sqrt(1 / 48 / 30)


def test_the_prior_does_not_depend_on_units(few):
    data, options = few
    people = options["covariates"]
    runs = [
        db.sample_posterior(data, 0, formula=FORMULA, covariates=each, **SHORT)
        for each in (people, people.assign(age=1024 * people["age"]))
    ]
    years, other = (db.coefficients(run).query("term == 'age'")["estimate"] for run in runs)
    assert_allclose(years, 1024 * other, rtol=1e-6)


def test_coefficients_of_a_term_with_no_effect_are_pooled():
    rng = np.random.default_rng(2)
    data = [np.flatnonzero(row).tolist() for row in rng.random((500, 30)) < 0.05]

    options = {"formula": "noise", "covariates": pd.DataFrame({"noise": rng.integers(5, size=500)}), "nonempty": False}
    idata = db.sample_posterior(data, 0, **options, **SHORT | {"draws": 200, "tune": 100})
    pooled, alone = (db.coefficients(x).query("term == 'noise'") for x in (idata, db.fit_mle(data, 0, **options)))
    assert pooled["estimate"].std() < 0.7 * alone["estimate"].std()


def test_the_result_does_not_depend_on_the_executor(few):
    data, options = few
    with ThreadPoolExecutor(1) as executor:
        runs = [db.sample_posterior(data, 1, executor=each, **options, **SHORT) for each in (None, executor)]
    assert runs[0]["posterior"].equals(runs[1]["posterior"])


@pytest.mark.parametrize("d", [0, 2])
def test_log_prior_is_pymcs(few, interpreted, d):
    data, options = few
    options = options | {"size_spread": True}
    idata = db.sample_posterior(data, d, **options, **SHORT | {"draws": 3})
    model = db.build_model(data, d, **options)
    ours = db.compute_log_prior(idata)["log_prior"]
    theirs = pm.stats.compute_log_prior(idata, model=model, extend_inferencedata=False, progressbar=False)
    assert set(ours.data_vars) == set(theirs.data_vars)
    for name, values in theirs.data_vars.items():
        assert_allclose(ours[name].transpose(*values.dims), values, atol=1e-6)


def test_prior_draws_follow_the_priors_and_the_covariates(few):
    data, options = few
    priors = db.Priors(effect_mu=(1.5, 0), log_effect_sigma=(-3, 0), alpha_mu=(-2, 0.1), log_beta=(-2, 0.1))
    full = db.sample_prior_predictive(db.sample_posterior(data, 1, priors=priors, **options, **SHORT), draws=100)
    assert float(full["prior"]["effect"].mean()) == pytest.approx(1.5, abs=0.01)
    assert_allclose(full["prior"]["scale"].mean("node"), 1)
    sizes = full["prior_predictive"]["edge_size"].mean(["chain", "draw"]).values
    is_male = options["covariates"]["sex"] == "male"
    assert sizes[is_male].mean() > sizes[~is_male].mean() + 1


def test_what_a_regression_cannot_do_is_refused(few):
    data, options = few
    with pytest.raises(db.InputError, match="for the plain model"):
        db.sample_posterior(data, 1, method="normal", **options)
    with pytest.raises(db.InputError, match="effect_mu needs scale=True or a formula"):
        db.sample_posterior(data, 1, priors=db.Priors(effect_mu=(0, 1)))


@pytest.mark.slow
def test_nutpie_and_pymc_agree_with_the_own_sampler(few):
    data, options = few
    lengths = {"draws": 600, "tune": 400, "chains": 2, "seed": 0, "progressbar": False}
    ours, theirs = (db.sample_posterior(data, 1, method=method, **options, **lengths) for method in ("nuts", "nutpie"))
    ours, theirs = map(db.coefficients, (ours, theirs))
    assert np.max(abs(ours["estimate"] - theirs["estimate"]) / ours["sd"]) < 0.4
    assert_allclose(ours["sd"], theirs["sd"], rtol=0.25)


def test_draws_from_pymc_become_a_regression(few, interpreted):
    data, options = few
    idata = db.sample_posterior(data, 2, **options, **SHORT)
    model = db.build_model(data, 2, **options)
    bare = idata.drop_nodes("constant_data").copy()
    bare.attrs = {}
    bare["posterior"] = idata["posterior"].to_dataset()[[rv.name for rv in model.free_RVs]]
    result = db.from_pymc(bare, model)
    assert_allclose(db.coefficients(result)["estimate"], db.coefficients(idata)["estimate"], atol=1e-9)
    assert_allclose(result["posterior"]["inclusion"], idata["posterior"]["inclusion"], atol=1e-9)
