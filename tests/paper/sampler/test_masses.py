from dataclasses import replace

import numpy as np
import pytest
from scipy.special import logit

import diph_bayes as db
from diph_bayes.errors import ignoring
from diph_bayes.paper.convergence import convergence
from diph_bayes.paper.inference import posterior
from diph_bayes.paper.sampler import masses
from diph_bayes.paper.sampler.bridge import Survey, bennett
from diph_bayes.paper.sampler.log_posterior import hyperpriors
from diph_bayes.paper.sampler.starts import CompetingMode, Start
from diph_bayes.results.record import WeighedMode
from diph_bayes.results.tree import record_of
from diph_bayes.studies import modes
from tests import oracle

# In these edges the two modes have similar mass. In many others, one has it all.
LIKELIHOOD, STARTS = modes.two_competitions(700, seed=oracle.fixed(4))


def test_bennetts_method_recovers_the_ratio_when_some_crossings_fail():
    # Works that obey Crooks's theorem for a ratio of e^3. Losing half the crossings there makes it half of that.
    there, back = np.random.default_rng(0).normal([[2 - 3], [2 + 3]], 2, (2, 200_000))
    assert bennett(there, back) == pytest.approx(3, abs=0.05)
    there[::2] = np.inf
    assert bennett(there, back) == pytest.approx(3 - np.log(2), abs=0.05)


def sample_two_modes(budget, **options):
    """The search is skipped, and says that the pair's mode leads by 7."""
    start = Start(STARTS[0], [CompetingMode((2, 3), 7.0, STARTS[1])])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(posterior, "dispersed_starts", lambda *_: [start, start])
        patch.setattr(masses, "_BUDGET", budget)
        return db.sample_posterior(
            LIKELIHOOD.problem.hypergraph, 2, priors=modes.PRIORS, chains=2, seed=0, progressbar=False, **options
        )


@pytest.fixture(scope="module")
def idata():
    with ignoring(db.FitWarning):
        return sample_two_modes(8.0, draws=200, tune=60)


def test_the_odds_agree_with_parallel_tempering(idata):
    # The mean of `modes.tempered_sides` on these edges, over ten runs of 4,000 sweeps, with a standard error of 0.03.
    # One run short enough for a test misses the log-odds by about 1.
    tempered = logit(0.79)
    triple, pair = record_of(idata).weighed_modes
    assert (set(triple.nodes), set(pair.nodes[:2])) == (set("234"), set("01"))
    assert -pair.log_odds == pytest.approx(tempered, abs=1.3)


def test_modes_are_drawn_in_proportion_and_judged_apart(idata, tmp_path):
    verdict = convergence(idata)
    weighed = record_of(idata).weighed_modes
    labels = idata.sample_stats["mode"].values
    alpha = idata.posterior["alpha"].values
    assert np.mean(labels == 0) == pytest.approx(weighed[0].share, abs=0.01)
    assert np.array_equal(labels == 0, alpha[..., 2] < alpha[..., 0])
    assert verdict.max_rhat < 1.15 and "diph groups" in str(verdict)
    db.save(idata, tmp_path / "posterior.nc")
    assert record_of(db.load(tmp_path / "posterior.nc")).weighed_modes == weighed


def test_chains_that_disagree_within_the_lesser_mode_are_noticed(idata):
    apart = idata.copy(deep=True)
    apart["posterior"]["alpha"].values[0, :, 9][idata.sample_stats["mode"].values[0] == 1] *= 10
    assert convergence(apart).table.loc["alpha[9]", "rhat"] > 1.1 > convergence(idata).table.loc["alpha[9]", "rhat"]


@pytest.mark.parametrize(("error", "unsure"), [(0.05, False), (0.3, True)])
def test_shares_must_be_sure_enough(idata, error, unsure):
    copy = idata.copy()
    replace(record_of(idata), weighed_modes=[WeighedMode(["0"], 0.5, error, 0.0)] * 2).attach(copy)
    assert convergence(copy).misses_a_mode == ("too unsure" in str(convergence(copy))) == unsure


@pytest.mark.parametrize(("share", "tied"), [(0.4, True), (0.01, False)])
def test_a_tie_is_called_one_and_its_items_are_named(idata, share, tied):
    copy = idata.copy()
    weighed = [WeighedMode(["tea"], 1 - share, 0.01, 0.0), WeighedMode(["soup"], share, 0.01, -1.0)]
    replace(record_of(idata), weighed_modes=weighed).attach(copy)
    said = str(convergence(copy))
    assert ("modes tie" in said) == tied
    assert f"{share:.0%} for more repulsion among soup" in said


@pytest.mark.parametrize("rival", [0, 1])
def test_a_rival_without_a_bridge_is_dropped_only_if_its_pairs_agree(rival, monkeypatch):
    monkeypatch.setattr(Survey, "apart", lambda *_: False)
    likelihood, points = modes.two_competitions(5000, seed=0)
    hyper = hyperpriors(modes.PRIORS, likelihood.problem)
    start = Start(points[0], [CompetingMode((2, 3), 7.0, points[rival])])
    weighed = masses.weigh_modes(likelihood, hyper, [start], np.random.default_rng(0), None, False)
    assert len(weighed.unweighed) == rival


def test_a_close_mode_that_cannot_be_weighed_is_named_and_not_ok():
    with pytest.warns(db.FitWarning, match="among 2, 3. Its mean log-likelihood is only about 7 lower"):
        assert convergence(sample_two_modes(0.0, draws=10, tune=10)).misses_a_mode
