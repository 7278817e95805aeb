from dataclasses import replace

import numpy as np
import pytest
from scipy.special import logit

import diph_bayes as db
from diph_bayes.inference import posterior
from diph_bayes.mcmc import masses
from diph_bayes.mcmc.bridge import Bridge, Survey, bennett
from diph_bayes.mcmc.log_posterior import hyperpriors
from diph_bayes.mcmc.starts import Rival, Start
from diph_bayes.results.convergence import convergence
from diph_bayes.results.record import WeighedMode
from diph_bayes.results.tree import record_of
from diph_bayes.studies import modes


def test_bennetts_method_recovers_the_ratio_when_some_crossings_fail():
    # Works that obey Crooks's theorem for a ratio of e^3. Losing half the crossings there makes it half of that.
    there, back = np.random.default_rng(0).normal([[2 - 3], [2 + 3]], 2, (2, 20_000))
    assert bennett(there, back) == pytest.approx(3, abs=0.05)
    there[::2] = np.inf
    assert bennett(there, back) == pytest.approx(3 - np.log(2), abs=0.05)


def test_the_bridge_agrees_with_parallel_tempering(monkeypatch):
    monkeypatch.setattr(modes, "_SWEEPS", 700)
    (likelihood, starts), rng = modes.two_competitions(700, seed=4), np.random.default_rng(0)
    hyper = hyperpriors(modes.PRIORS, likelihood.problem)
    first, second = (Survey.of(likelihood, hyper, start, rng) for start in starts)
    bridge = Bridge(likelihood, first, second, rng)
    bridge.refine(None)
    bridge.refine(None)
    tempered = logit(modes.tempered_sides(likelihood, hyper, first, second, rng).mean())
    assert bridge.log_ratio[0] == pytest.approx(tempered, abs=1.3)


@pytest.fixture(scope="module")
def tied():
    """Two competitions, in data that swapping them leaves unchanged, so that each mode holds exactly half."""
    V = np.c_[np.ones(24), np.zeros((24, 2))]
    V[:2, 1] = V[2:4, 2] = [0.45, -0.45]
    half = db.EdgeDistribution(V / np.linalg.norm(V, axis=1)[:, None], 3, np.full(24, 0.03)).sample(1500, seed=0)
    swap = {0: 2, 1: 3, 2: 0, 3: 1}
    data = db.Hypergraph([*half, *([swap.get(node, node) for node in edge] for edge in half)], range(24))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(masses, "_BUDGET", 20.0)
        return db.sample_posterior(data, 2, draws=300, tune=100, chains=2, seed=0, progressbar=False)


def test_tied_modes_are_drawn_in_proportion_and_judged_apart(tied, tmp_path):
    verdict, weighed = convergence(tied), record_of(tied).weighed_modes
    assert {frozenset(mode.nodes[:2]) for mode in weighed} == {frozenset("01"), frozenset("23")}
    assert weighed[0].share == pytest.approx(0.5, abs=0.2)
    labels, alpha = tied.sample_stats["mode"].values, tied.posterior["alpha"].values
    assert np.mean(labels == 0) == pytest.approx(weighed[0].share, abs=0.01)
    leader, other = (int(mode.nodes[0]) for mode in weighed)
    assert np.array_equal(labels == 0, alpha[..., leader] < alpha[..., other])
    assert verdict.ok and "diph groups" in str(verdict)
    db.save(tied, tmp_path / "posterior.nc")
    assert record_of(db.load(tmp_path / "posterior.nc")).weighed_modes == weighed


def test_shuffling_the_modes_does_not_hide_a_chain_that_creeps_within_one(tied):
    creeping = tied.copy(deep=True)
    in_second = tied.sample_stats["mode"].values == 1
    creeping["posterior"]["alpha"].values[..., 9][in_second] *= np.geomspace(1, 3, in_second.sum())
    assert not convergence(creeping).ok


def test_shares_that_stay_unsure_are_not_ok(tied):
    unsure = tied.copy()
    replace(record_of(tied), weighed_modes=[WeighedMode(["0"], 0.5, 0.3, 0.0)] * 2).attach(unsure)
    assert not convergence(unsure).ok and "too unsure" in str(convergence(unsure))


def test_a_close_mode_that_cannot_be_weighed_is_named_and_not_ok(monkeypatch):
    likelihood, (first, second) = modes.two_competitions(600, seed=0)
    monkeypatch.setattr(posterior, "dispersed_starts", lambda *_: [Start(first, [Rival((2, 3), 7.0, second)])])
    monkeypatch.setattr(masses, "_BUDGET", 0.0)
    with pytest.warns(db.FitWarning, match="among 2, 3. Its mean log-likelihood is only about 7 lower"):
        idata = db.sample_posterior(likelihood.problem.hypergraph, 2, draws=10, tune=10, chains=1, progressbar=False)
    assert convergence(idata).misses_a_mode
