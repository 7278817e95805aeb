"""Objects that earlier releases pickled, when their classes lay in other modules."""

import pickle
from importlib import import_module
from pathlib import Path

import pytest

import diph_bayes as db
from diph_bayes._moved import MOVED


def test_objects_pickled_by_the_release_of_format_4_still_answer():
    kept = pickle.loads((Path(__file__).parent / "fixtures" / "objects-format-4.pickle").read_bytes())
    answers = kept["answers"]
    assert type(kept["law"]) is db.EdgeDistribution
    assert kept["law"].logp([["a", "b"]]) == pytest.approx(answers["logp"])
    assert kept["groups"].logp([["x", "y"]]) == pytest.approx(answers["group_logp"])
    assert kept["fit"].aic == pytest.approx(answers["aic"])
    assert len(db.complete(kept["fit"], ["a"], top=2)) == 2
    assert kept["covariance"].standard_errors("beta").to_numpy() == pytest.approx(answers["errors"])
    assert kept["priors"].log_beta == pytest.approx(db.Priors().log_beta)
    assert kept["data"].take([2, 0]) == db.Hypergraph([["c"], ["a", "b"]], list("abc"), strata=[2, 1], ids=["r", "p"])


@pytest.mark.parametrize("old", MOVED)
def test_a_former_module_leads_to_the_same_objects(old):
    former = import_module(old)
    home = import_module(MOVED[old])
    names = [name for name in vars(home) if not name.startswith("__")]
    assert all(getattr(former, name) is getattr(home, name) for name in names)


def test_other_modules_are_still_missing():
    with pytest.raises(ModuleNotFoundError):
        import_module("diph_bayes.core.nothing")
