"""Every query on a regression heeds the covariates, or asks for them."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import diph_bayes as db
from tests import regression_oracle as oracle
from tests.oracle import enumerate_law

OLD_MAN = {"age": 70, "sex": "male"}
pytestmark = pytest.mark.filterwarnings("ignore:.*not converged")


@pytest.fixture(params=["fit", "idata"])
def result(request, clinic):
    return getattr(clinic, request.param)


def marginal_kernel(L):
    return np.eye(len(L)) - np.linalg.inv(np.eye(len(L)) + L)


def test_at_covariates_gives_the_law_there(clinic, result):
    there = db.at_covariates(result, OLD_MAN)
    assert type(there) is type(result)
    K = marginal_kernel(clinic.truth.kernel(70, "male"))
    inclusion = (
        there["posterior"]["inclusion"].mean(["chain", "draw"])
        if isinstance(there, xr.DataTree)
        else there.distribution.marginals()
    )
    assert_allclose(inclusion, np.diag(K), atol=0.025)
    for row in db.substitute_pairs(there).itertuples():
        i, j = row.node, row.substitute
        assert row.avoidance == pytest.approx(K[i, j] ** 2 / K[i, i] / K[j, j], abs=0.05)
    law = enumerate_law(clinic.truth.kernel(70, "male"))
    odds = np.array([law[0, other] for other in range(1, 7)])
    chances = db.complete(there, [0], top=6)["probability"].sort_index()
    assert_allclose(chances / chances.sum(), odds / odds.sum(), atol=0.03)


def test_choosing_covariates_again_loses_nothing(result):
    twice = db.at_covariates(db.at_covariates(result, {"age": 20, "sex": "female"}), OLD_MAN)
    once = db.at_covariates(result, OLD_MAN)
    assert_allclose(db.complete(twice, [0])["probability"], db.complete(once, [0])["probability"])
    assert_allclose(db.coefficients(twice)[["estimate", "sd"]], db.coefficients(result)[["estimate", "sd"]], atol=1e-9)


def test_a_query_that_needs_one_law_asks_for_it(clinic, result):
    with pytest.raises(db.InputError, match="at_covariates"):
        db.complete(result, [0])
    with pytest.raises(db.InputError, match="covariates="):
        db.log_predictive(result, [[0, 1]])
    with pytest.warns(db.DataWarning, match="at_covariates"):
        clinic.fit.distribution.inclusion([0])


def test_a_result_with_no_formula_has_no_coefficients(cafe):
    for query in (db.coefficients, lambda result: db.at_covariates(result, OLD_MAN)):
        with pytest.raises(db.InputError, match="no covariates"):
            query(cafe.fit)


def test_avoidance_and_expected_meetings_are_adjusted(clinic, result):
    kernels = [
        (count, marginal_kernel(clinic.truth.kernel(*key))) for key, count in clinic.people.value_counts().items()
    ]
    by_chance = sum(count * np.outer(np.diag(K), np.diag(K)) for count, K in kernels)
    prevented = sum(count * K**2 for count, K in kernels)
    for table in (db.substitute_pairs(result), db.substitutes(result, top=2)):
        pairs = table["node"], table["substitute"]
        assert_allclose(table["avoidance"], (prevented / by_chance)[pairs], atol=0.05)
        assert_allclose(table["expected"], by_chance[pairs], rtol=0.07)


def test_new_sets_are_scored_with_their_own_covariates(clinic, result):
    rng = np.random.default_rng(1)
    people = oracle.people(1500, rng)
    edges = clinic.truth.sample(people, rng)
    assert_allclose(db.log_predictive(result, edges, covariates=people), clinic.truth.logp(edges, people), atol=0.4)
    swapped = people.assign(sex=np.where(people["sex"] == "male", "female", "male"))
    right, wrong = (db.score(result, edges, covariates=each) for each in (people, swapped))
    assert "independent, covariates" in right.index
    assert right.iloc[0, 0] > wrong.iloc[0, 0] + 0.01


def test_the_checks_find_no_misfit_in_the_true_model(result):
    diagnosis = db.diagnose(result)
    assert diagnosis.repulsion
    assert diagnosis.attracting_pairs.empty
    assert diagnosis.avoiding_pairs.empty
    assert db.check_pairs(result)["q_value"].min() > 0.001


def test_arviz_groups_give_each_set_its_covariates(clinic):
    thinned = db.at_covariates(clinic.idata.isel(draw=slice(None, None, 15)), OLD_MAN)
    logp = db.compute_log_likelihood(thinned)["log_likelihood"]["edges"]
    assert_allclose(logp.sum("edge"), thinned["sample_stats"]["loglik"], atol=1e-3)
    sizes = db.sample_posterior_predictive(thinned)["posterior_predictive"]["edge_size"].mean(["chain", "draw"]).values
    for key, rows in clinic.people.groupby(["age", "sex"]).indices.items():
        assert sizes[rows].mean() == pytest.approx(np.trace(marginal_kernel(clinic.truth.kernel(*key))), abs=0.07)


def test_loo_and_kfold_give_each_set_its_covariates():
    """The sex decides which node a set holds, so pooled sets would score log(1/2) or less."""
    rng = np.random.default_rng(2)
    people = oracle.people(300, rng).assign(site=["rare"] + 299 * ["usual"])
    is_flipped = rng.random(300) < 0.03
    data = [["ab"[int(kind)]] for kind in (people["sex"] == "male") ^ is_flipped]
    lengths = {"draws": 150, "tune": 100, "chains": 2, "seed": 0, "progressbar": False}
    idata = db.sample_posterior(data, 0, formula="sex + site", covariates=people, **lengths)
    folded = db.kfold(idata, 3, progressbar=False)
    assert folded.elpd / 300 > -0.4
    assert folded.elpd_i.values[is_flipped].max(initial=-3) < -2
    assert db.loo(idata).elpd == pytest.approx(folded.elpd, abs=10)


@pytest.mark.parametrize("values", [None, OLD_MAN])
def test_a_saved_regression_opens_whole(result, values, tmp_path):
    result = result if values is None else db.at_covariates(result, values)
    db.save(result, tmp_path / "result.nc")
    with xr.open_datatree(tmp_path / "result.nc", engine="h5netcdf") as stored:
        assert stored.attrs["format_version"] == 6
    loaded = db.load(tmp_path / "result.nc")
    assert db.coefficients(loaded).equals(db.coefficients(result))
    assert db.substitute_pairs(loaded).equals(db.substitute_pairs(result))
    young = {"age": 20, "sex": "female"}
    assert db.complete(db.at_covariates(loaded, young), [0]).equals(db.complete(db.at_covariates(result, young), [0]))


@pytest.mark.parametrize(("kind", "tolerance"), [("mle", 1e-5), ("posterior", 0.12)])
def test_files_of_format_6_open(kind, tolerance):
    """Soup was in 30 of the 50 sets of winter, and in 10 of summer's."""
    result = db.load(Path(__file__).parents[1] / "fixtures" / f"regression-{kind}-format-6.nc")
    for season, share in [("winter", 0.6), ("summer", 0.2)]:
        inclusion = db.estimate(db.at_covariates(result, {"season": season}), "inclusion")
        assert inclusion.loc["soup", "estimate"] == pytest.approx(share, abs=tolerance)


def test_directions_need_no_covariates(clinic):
    assert db.co_clustering(clinic.idata, 2, max_draws=5).shape == (7, 7)
