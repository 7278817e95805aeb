import numpy as np
import pandas as pd
import pytest

import diph_bayes as db
from diph_bayes.studies import verdicts
from tests import oracle


def test_posterior_matches_the_theory_on_twelve_nodes_and_many_edges():
    data = db.EdgeDistribution(*oracle.random_parameters(12, 2, seed=3)).sample(50_000, seed=0)
    fit = db.fit_mle(data, 2, seed=0)
    idata = db.sample_posterior(data, 2, seed=0, thin=1, progressbar=False)
    table = db.theory.compare(idata, fit)
    assert table["parameter"].value_counts().to_dict() == {"L": 78, "alpha": 12, "beta": 1}
    assert table["regular"].all()
    assert list(table["sd_ratio"].quantile([0.05, 0.95])) == pytest.approx([1, 1], abs=0.1)
    assert table["gap"].abs().max() < 1
    assert table["overlap"].median() > 0.85
    assert table.attrs["overall_sd_ratio"] == pytest.approx(1, abs=0.05)
    assert db.theory.verdict(table).agree
    assert not db.theory.verdict(table.assign(sd_ratio=2 * table["sd_ratio"])).agree
    with pytest.raises(db.InputError, match="differ"):
        db.theory.compare(idata, db.fit_mle(data, 1, seed=0))


@pytest.mark.filterwarnings("ignore:The chains have NOT")
def test_nothing_is_regular_when_beta_is_zero():
    data = [[0, 1, 2, 3, 4]] * 50 + [[]] * 50
    idata = db.sample_posterior(data, 2, draws=50, tune=50, chains=1, seed=0, progressbar=False)
    table = db.theory.compare(idata, db.fit_mle(data, 2, seed=0))
    assert not table["regular"].any()
    assert "does not apply" in str(db.theory.verdict(table))


@pytest.fixture(scope="module")
def agreeing():
    """A table in which all is well, with the usual excess of rows for L."""
    kinds = ["beta", *["alpha"] * 30, *["L"] * 900]
    same = dict.fromkeys(["asymptotic_sd", "posterior_sd", "sandwich_sd", "sd_ratio"], 1.0)
    table = pd.DataFrame({"parameter": kinds, "gap": 0.1, "regular": True} | same)
    table.attrs = {"converged": True, "overall_sd_ratio": 1.0}
    assert db.theory.verdict(table).agree
    return table


@pytest.mark.parametrize("kind", ["beta", "alpha"])
@pytest.mark.parametrize(
    ("column", "value"), [("sd_ratio", 3.0), ("gap", 2.0), ("regular", False), ("sandwich_sd", 1.5)]
)
def test_the_rows_of_l_do_not_swamp_the_others(agreeing, kind, column, value):
    table = agreeing.copy()
    table.loc[table["parameter"] == kind, column] = value
    verdict = db.theory.verdict(table)
    assert not verdict.agree
    assert (
        ("the model is wrong" in verdict.text) == (column == "sandwich_sd") != ("prefer its intervals" in verdict.text)
    )


def test_the_whole_covariance_must_agree_too(agreeing):
    table = agreeing.copy()
    table.attrs["overall_sd_ratio"] = 3.49
    assert not db.theory.verdict(table).agree


def test_a_run_that_has_not_converged_is_not_judged(cafe):
    verdict = db.theory.verdict(db.theory.compare(cafe.idata.isel(draw=slice(10)), cafe.fit))
    assert not verdict.agree and "converged run" in verdict.text


@pytest.mark.filterwarnings("ignore::diph_bayes.FitWarning")
def test_a_wrong_model_or_a_short_run_never_agrees():
    rows = {row["claim"]: row for row in verdicts.theory(np.random.default_rng(0))}
    assert rows["theory agrees"]["false"] == 0
    assert rows["sandwich is wider"]["false"] == 0
