import warnings

import numpy as np
import pytest

import diph_bayes as db
from diph_bayes.analysis.intervals.posteriors import law_of_draw, posterior_of
from tests import oracle

pytestmark = pytest.mark.filterwarnings("ignore:This posterior has not converged")
MENU = ["tea", "coffee", "cake", "soup", "bread", "seasonal"]


@pytest.fixture(scope="module")
def shops():
    """The north has more tea, and only the south stocks the last item."""
    alphas = {"north": [0.6, 0.1, 0.3, 0.3, 0.3, 0], "south": [0.1, 0.6, 0.3, 0.3, 0.3, 0.4]}
    edges = []
    for seed, alpha in enumerate(alphas.values()):
        edges += db.GroupDistribution([0, 0, -1, -1, -1, -1], [5, 5, 0, 0, 0, 0], [alpha], [1], MENU).sample(
            1500, seed=seed
        )
    data = db.Hypergraph(edges, MENU, np.repeat(list(alphas), 1500).tolist(), unmeasured={"north": ["seasonal"]})
    with warnings.catch_warnings(action="ignore"):
        return data, db.sample_groups(data, themes=3, chains=2, draws=60, tune=200, thin=2, seed=0, progressbar=False)


def test_a_posterior_gives_the_quantiles_of_its_draws(cafe):
    idata = cafe.idata.isel(draw=slice(None, None, 10))
    draws = idata.posterior.to_dataset().stack(sample=("chain", "draw")).transpose("sample", ...)
    kernels = map(oracle.kernel, *(draws[name].values for name in ("V", "beta", "alpha")))
    K = np.array([L @ np.linalg.inv(np.eye(len(L)) + L) for L in kernels])
    values = K[:, 0, 1] ** 2 / (K[:, 0, 0] * K[:, 1, 1])
    expected = [values.mean(), values.std(ddof=1), *np.quantile(values, [0.1, 0.9])]
    pair = cafe.data.nodes[:2]
    assert not cafe.fit.distribution.size_spread
    for quantity, nodes in [("avoidance", pair), (lambda p: p.avoidance(*pair), None)]:
        table = db.estimate(idata, quantity, level=0.8, nodes=nodes)
        np.testing.assert_allclose(table[["estimate", "sd", "lower", "upper"]].iloc[0], expected, rtol=1e-5)
    planned = db.estimate(idata, "avoidance", nodes=pair, n_edges=4 * cafe.data.n_edges)
    assert planned["sd"].iloc[0] == pytest.approx(expected[1] / 2, rel=1e-5)
    assert db.estimate(idata, "inclusion", max_draws=30).attrs["n_draws"] == 30


def test_a_posterior_refuses_what_is_not_for_it(cafe, shops):
    with pytest.raises(db.InputError, match="is for a fit"):
        db.estimate(cafe.idata, "inclusion", "delta")
    with pytest.raises(db.InputError, match="V is rotated"):
        db.estimate(cafe.idata, lambda p: p.V[0, 0])
    with pytest.raises(db.InputError, match="themes or groups are renumbered"):
        db.estimate(shops[1], lambda p: p.alpha[0, 0])
    with pytest.raises(db.InputError, match=r"Unknown stratum 'east'. This result has 'north', 'south'"):
        db.estimate(shops[1], "inclusion", stratum="east")
    with pytest.raises(db.InputError, match="no large-sample theory"):
        db.estimate(law_of_draw(posterior_of(shops[1], None), 0), "inclusion", n_edges=100)


@pytest.mark.parametrize(
    ("stratum", "rows"), [(None, slice(None)), ("north", slice(1500)), ("south", slice(1500, None))]
)
def test_groups_reproduce_the_counts_of_each_stratum(shops, stratum, rows):
    data, idata = shops
    table = db.estimate(idata, lambda p: p.marginals(), stratum=stratum)
    np.testing.assert_allclose(table["estimate"], data.incidence().toarray()[rows].mean(axis=0), atol=0.03)


def test_named_quantities_of_groups_are_those_of_the_distribution(shops):
    idata = shops[1]
    named = db.estimate(idata, "avoidance", nodes=["tea", "coffee"], stratum="south")
    np.testing.assert_allclose(named, db.estimate(idata, lambda p: p.avoidance("tea", "coffee"), stratum="south"), 1e-4)
    named = db.estimate(idata, "inclusion", stratum="north")
    assert named.index.tolist() == MENU[:-1]
    np.testing.assert_allclose(named, db.estimate(idata, lambda p: p.marginals()[:-1], stratum="north"), 1e-4)


def test_strata_of_one_result_share_their_draws(shops):
    idata = shops[1]
    tea = {"north": [], "south": []}
    for stratum, values in tea.items():
        draws = posterior_of(idata, stratum)
        values += [law_of_draw(draws, k).inclusion(["tea"]) for k in range(len(draws))]
    differences = np.subtract(*tea.values())
    with pytest.warns(db.DataWarning, match="Only one of the two has 'seasonal'"):
        row = db.contrast(idata, idata, "inclusion", strata=("north", "south")).loc["tea"]
    np.testing.assert_allclose(row[["lower", "upper"]], np.quantile(differences, [0.05, 0.95]), rtol=1e-4)
    assert row["lower"] > 0


def test_one_run_is_known_after_saving_and_thinning(cafe, tmp_path):
    db.save(cafe.idata, tmp_path / "run.nc")
    table = db.contrast(cafe.idata, db.load(tmp_path / "run.nc").isel(draw=slice(None, None, 7)), "inclusion")
    assert abs(table[["estimate", "sd"]].to_numpy()).max() < 1e-6


def test_other_draws_of_the_same_data_are_paired_at_random_with_a_warning(cafe):
    first, second = (cafe.idata.isel(chain=[chain]) for chain in (0, 1))
    with pytest.warns(db.FitWarning, match="different results of the same data"):
        table = db.contrast(first, second, "inclusion", seed=0)
    sd = np.hypot(*(db.estimate(each, "inclusion")["sd"] for each in (first, second)))
    np.testing.assert_allclose(table["sd"], sd)
    np.testing.assert_allclose(table["upper"] - table["lower"], 3.29 * sd, rtol=0.25)
