import warnings

import numpy as np
import pandas as pd
import pytest

import diph_bayes as db
from tests.analysis.intervals import laws
from tests.analysis.intervals.laws import HOLDS, NODES, chances, kernel, ring

pytestmark = pytest.mark.filterwarnings("error::diph_bayes.FitWarning")
EFFECTS = np.array([0.6, 0.4, -0.5, 0.0, 0.3, -0.3])
SIZES = 40_000, 20_000


@pytest.fixture(scope="module")
def model():
    """Women, and then men, whose log-odds are higher by `EFFECTS`."""
    men = ring(alpha=laws.ALPHA * np.exp(EFFECTS), scale=np.exp(EFFECTS))
    data = db.Hypergraph([*ring().sample(SIZES[0], seed=0), *men.sample(SIZES[1], seed=1)], NODES)
    covariates = pd.DataFrame({"sex": np.repeat(["female", "male"], SIZES)})
    return db.fit_mle(data, 2, formula="sex", covariates=covariates, initial=ring(), check=False)


def settings(result):
    return [db.at_covariates(result, {"sex": sex}) for sex in ("female", "male")]


def by_sex(x):
    """The chance of each subset, from the women's parameters and then the effects."""
    L = kernel(x[:-6])
    return chances(L), chances(L * np.exp((x[-6:, None] + x[-6:]) / 2))


def dense(model, function):
    """The estimate and the delta method's sd, for a function of the two laws."""
    women, men = (each.distribution for each in settings(model))
    x = np.append(laws.flattened(women), np.log(men.alpha / women.alpha))
    parts = np.split(np.arange(sum(SIZES)), SIZES[:1])
    weights = np.concatenate([laws.counts(model.hypergraph.take(rows)) for rows in parts])
    sd = laws.delta_sd(lambda x: function(*by_sex(x)), lambda x: np.log(np.concatenate(by_sex(x))), x, weights, "delta")
    return np.column_stack([function(*by_sex(x)), sd])


def test_two_settings_share_their_covariance(model, tmp_path):
    women, men = settings(model)
    db.save(men, tmp_path / "men.nc")
    table = db.contrast(db.load(tmp_path / "men.nc"), women, "avoidance")
    expected = dense(model, lambda women, men: laws.avoidances(men) - laws.avoidances(women))
    np.testing.assert_allclose(table[["estimate", "sd"]], expected, rtol=5e-3, atol=1e-9)
    apart = np.hypot(*(db.estimate(each, "avoidance")["sd"] for each in (men, women)))
    assert table["sd"]["a", "b"] < 0.5 * apart["a", "b"]


def test_two_settings_share_their_refits(model):
    women, men = settings(model)
    table = db.contrast(men, women, "avoidance", "bootstrap", seed=0, n_resamples=59, progressbar=False)
    # An sd from 59 resamples has an error of 9%.
    assert table["sd"]["a", "b"] == pytest.approx(db.contrast(men, women, "avoidance")["sd"]["a", "b"], rel=0.4)


def test_a_function_at_one_setting_matches_dense_algebra(model):
    table = db.estimate(settings(model)[1], lambda p: p.inclusion(["a", "b"]) / p.inclusion(["a"]))
    np.testing.assert_allclose(table[["estimate", "sd"]], dense(model, lambda _, men: laws.b_given_a(men)), rtol=5e-3)


def test_with_no_setting_the_named_quantities_average_over_the_sets(model):
    shares = np.divide(SIZES, sum(SIZES))

    def avoidances(*both):
        by_chance = [np.outer(p @ HOLDS, p @ HOLDS)[np.triu_indices(6, 1)] for p in both]
        return shares @ (by_chance * np.array(list(map(laws.avoidances, both)))) / (shares @ by_chance)

    for name, function in [("inclusion", lambda *both: shares @ both @ HOLDS), ("avoidance", avoidances)]:
        table = db.estimate(model, name)
        np.testing.assert_allclose(table[["estimate", "sd"]], dense(model, function), rtol=5e-3, atol=1e-9)
    best = db.substitutes(model, ["a"], top=1, method="delta").iloc[0]
    ends = table.loc[("a", best["substitute"]), ["estimate", "lower", "upper"]]
    np.testing.assert_allclose(best[["avoidance", "avoidance_lower", "avoidance_upper"]].tolist(), ends.tolist())


def test_with_no_setting_a_function_is_refused(model):
    with pytest.raises(db.InputError, match="at_covariates"):
        db.estimate(model, lambda p: p.inclusion(["a"]))
    with pytest.raises(db.InputError, match="at_covariates"):
        db.estimate(model.distribution, "inclusion", n_edges=1000)


def test_two_settings_of_a_posterior_share_their_draws(model):
    rows = np.arange(0, sum(SIZES), 30)
    data = db.Hypergraph(model.hypergraph.take(rows).edges, NODES)
    sexes = pd.DataFrame({"sex": np.where(rows < SIZES[0], "female", "male")})
    with warnings.catch_warnings(action="ignore", category=db.FitWarning):  # so short a chain has not converged
        run = {"draws": 60, "tune": 100, "chains": 1, "size_spread": False, "seed": 0, "progressbar": False}
        idata = db.sample_posterior(data, 2, formula="sex", covariates=sexes, **run)
        both = settings(idata)
        table = db.contrast(*both, "inclusion")
        average = db.estimate(idata, "inclusion")["estimate"]
        with pytest.raises(db.InputError, match="at_covariates"):
            db.estimate(idata, lambda p: p.beta)
    women, men = (each.posterior["inclusion"].values[0] for each in both)
    np.testing.assert_allclose(table[["lower", "upper"]].T, np.quantile(women - men, [0.05, 0.95], axis=0), atol=1e-5)
    np.testing.assert_allclose(
        average, np.average([women, men], 0, sexes["sex"].value_counts()[["female", "male"]]).mean(axis=0), atol=1e-5
    )


def test_a_node_for_one_sex_is_on_a_boundary_only_for_the_other():
    sets = [["a"], ["a", "b"], [], ["b"]] * 25 + [["b"], []] * 50
    with warnings.catch_warnings(action="ignore", category=db.FitWarning):
        null = db.fit_mle(sets, 0, formula="sex", covariates=pd.DataFrame({"sex": np.repeat(["female", "male"], 100)}))
    women, men = settings(null)
    np.testing.assert_allclose(db.estimate(women, "inclusion")["sd"], 0.05, rtol=1e-3)
    with pytest.warns(db.FitWarning, match=r"odds\['a'\] is on a boundary"):
        assert db.estimate(men, "inclusion")["regular"].to_dict() == {"a": False, "b": True}
