import warnings
from itertools import combinations

import numpy as np
import pytest

import diph_bayes as db
from diph_bayes.paper.narrow_sizes import independent_size_variance, sizes_only_loglik
from tests import oracle

pytestmark = pytest.mark.filterwarnings("ignore:The (chains have NOT|optimiser has not)")
V, _, ALPHA = oracle.random_parameters(10, 2, seed=oracle.fixed(1))
REPELLING = db.EdgeDistribution(V, 3, ALPHA).sample(2000, seed=oracle.fixed(0))
QUICK = {"draws": 30, "tune": 40, "chains": 1, "seed": 0, "progressbar": False}


def teams(sizes, n=12, count=600):
    """Each picks its size, and then its members by popularity alone."""
    rng = np.random.default_rng(0)
    popularity = 0.7 * rng.normal(size=n)
    return [np.argsort(-popularity - rng.gumbel(size=n))[: rng.choice(sizes)].tolist() for _ in range(count)]


def with_rare_node(data, count):
    return db.Hypergraph([[*edge, *["yak"] * (k < count)] for k, edge in enumerate(data)], [*data.nodes, "yak"])


@pytest.mark.parametrize("sizes", [[5], [2], [4, 5, 6], [1, 2, 3]])
def test_teams_draw_a_warning_that_names_the_other_model(sizes):
    with pytest.warns(db.FitWarning, match="sizes may be what looks like repulsion.*diph groups"):
        db.fit_mle(teams(sizes), 2, starts=1, seed=0)


def test_the_posterior_its_diagnosis_and_the_report_warn_of_teams_too(tmp_path):
    with pytest.warns(db.FitWarning, match="every edge has size 5"):
        idata = db.sample_posterior(teams([5]), 2, **QUICK)
    assert "diph groups" in db.diagnose(idata).narrow_sizes
    db.write_report(tmp_path / "report.html", db.fit_mle(teams([5]), 2, starts=1, seed=0, check=False), idata)
    assert "Better than independence? Not judged" in (page := (tmp_path / "report.html").read_text())
    assert page.count("sizes may be what looks like repulsion") == 1


def test_real_repulsion_and_harmless_rare_nodes_draw_no_warning(cafe):
    independent = db.EdgeDistribution(V, 0, ALPHA).sample(2000, seed=0)
    with warnings.catch_warnings(action="error", category=db.FitWarning):
        fits = [db.fit_mle(data, 2, starts=1, seed=0) for data in (REPELLING, with_rare_node(independent, 0))]
    assert [fit.cautions for fit in (*fits, cafe.fit)] == [[], [], []]


@pytest.mark.parametrize("nonempty", [False, True])
def test_the_variance_of_independent_sizes_is_that_of_their_law(nonempty):
    law = oracle.enumerate_law(np.diag(ALPHA[:5]), nonempty)
    data = db.Hypergraph([edge for edge, chance in law.items() for _ in range(round(20_000 * chance))])
    assert independent_size_variance(data, nonempty) == pytest.approx(data.sizes().var(), rel=0.005)


def test_the_model_of_sizes_alone_is_normalised():
    edges = [edge for size in (1, 3, 3) for edge in combinations(range(6), size)]
    assert sizes_only_loglik(db.Hypergraph(edges)) == pytest.approx(6 * np.log(1 / 46) + 40 * np.log(2 / 46))


@pytest.mark.parametrize(("count", "kind"), [(0, "Unseen"), (4, "Very rare")])
def test_a_node_that_caps_beta_is_named_with_the_cure(count, kind, tmp_path):
    with pytest.warns(db.FitWarning, match=rf"{kind} nodes \(yak\) cap .*--min-count {count + 1}"):
        fit = db.fit_mle(with_rare_node(REPELLING, count), 2, starts=1, seed=0)
    assert fit.distribution.beta < 0.1
    assert fit.record["beta_cap"]["beta"] == pytest.approx(3, rel=0.35)
    db.save(fit, tmp_path / "mle.nc")
    assert "(yak)" in str(db.load(tmp_path / "mle.nc"))


def test_the_posterior_and_the_choice_of_d_name_it_too():
    with pytest.warns(db.FitWarning, match=r"\(yak\)"):
        idata = db.sample_posterior(with_rare_node(REPELLING, 0), 2, **QUICK)
    assert "(yak)" in str(db.diagnose(idata))
    with pytest.warns(db.FitWarning, match=r"\(yak\)"):
        assert db.select_dimension(with_rare_node(REPELLING, 0), [2], seed=0).index[0] == 0
