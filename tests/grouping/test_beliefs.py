"""`GroupPriors` means what it says."""

import numpy as np
import pytest
from scipy.special import gammaln, logsumexp

import diph_bayes as db
from diph_bayes.grouping.planning.beliefs import believed_before, expected_groups, with_beliefs
from diph_bayes.grouping.problem import GroupProblem
from diph_bayes.grouping.simulate import planted_model
from diph_bayes.results.tree import record_of

DATA = planted_model(30, 2, 4, seed=0).sample(60, seed=0)
PROBLEM = GroupProblem.of(DATA, None, False)


def exact_share_and_size(priors, n):
    """Sum over all partitions, by the size of the group that holds the last node."""
    founding, joining, _ = priors.grouping_odds(n)
    sizes = np.arange(1, n + 1)
    weight = np.where(sizes == 1, 0, np.log(founding) + (sizes - 2) * np.log(joining))
    total = [0.0]
    for m in sizes:
        terms = gammaln(m) - gammaln(sizes[:m]) - gammaln(m - sizes[:m] + 1) + weight[:m] + total[::-1]
        total.append(logsumexp(terms))
    chance = np.exp(terms - total[-1])[1:]
    return chance.sum(), chance.sum() / (chance / sizes[1:]).sum()


@pytest.mark.parametrize(("share", "size"), [(None, None), (0.05, None), (0.8, 2.2), (None, 6)])
def test_the_share_and_size_are_those_of_the_prior(share, size):
    priors = with_beliefs(PROBLEM, db.GroupPriors(grouped_share=share, group_size=size))
    assert exact_share_and_size(priors, 1000) == pytest.approx((share or 0.31, size or 2.75), rel=0.03)
    assert expected_groups(priors) == pytest.approx((share or 0.31, size or 2.75), rel=0.02)


def test_the_avoidance_is_that_of_two_typical_members():
    strength = np.exp(with_beliefs(PROBLEM, db.GroupPriors(avoidance=0.4)).strength_mean[0])
    L = 1e-6 * (np.eye(2) + strength)
    K = L @ np.linalg.inv(np.eye(2) + L)
    assert 1 - np.linalg.det(K) / K.diagonal().prod() == pytest.approx(0.4, abs=1e-3)
    assert with_beliefs(PROBLEM, db.GroupPriors()) == PROBLEM.priors


@pytest.mark.filterwarnings("ignore::diph_bayes.FitWarning")
def test_beliefs_move_a_posterior_of_little_data_and_last_through_a_refit():
    shares = []
    for share in (0.02, 0.9):
        beliefs = db.GroupPriors(grouped_share=share)
        options = {"themes": 2, "draws": 20, "tune": 80, "thin": 10, "chains": 2, "seed": 0, "progressbar": False}
        idata = db.sample_groups(DATA, priors=beliefs, given_size=False, **options)
        shares.append(float((idata.posterior["group"] >= 0).mean()))
        assert believed_before(PROBLEM, record_of(idata)) == with_beliefs(PROBLEM, beliefs)
    assert shares[1] > shares[0] + 0.3


@pytest.mark.parametrize("field", [{"grouped_share": 1}, {"group_size": 2}, {"avoidance": np.nan}, {"avoidance": "a"}])
def test_a_bad_belief_is_refused_by_name(field):
    with pytest.raises(db.InputError, match=next(iter(field))):
        db.GroupPriors(**field)


def test_the_other_models_priors_are_refused():
    with pytest.raises(db.InputError, match="must be a GroupPriors, not Priors"):
        db.sample_groups(DATA, priors=db.Priors())
