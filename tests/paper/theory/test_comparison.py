import pytest

import diph_bayes as db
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
