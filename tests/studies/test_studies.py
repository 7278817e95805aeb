from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.stats import kstest

from diph_bayes.paper.inference import posterior
from diph_bayes.paper.point import Point
from diph_bayes.paper.sampler import chain
from diph_bayes.paper.sampler.starts import Start
from diph_bayes.studies import calibration, paper
from diph_bayes.studies.runner import Study, run_study
from tests import oracle


@pytest.fixture
def without_the_search(monkeypatch):
    """Warm-up alone serves so small a model, and takes a fraction of the time."""
    start = Start(Point(*oracle.random_parameters(8, 3, seed=0), 0.0), competitors=[])
    monkeypatch.setattr(posterior, "dispersed_starts", lambda *_: [start])


def smallest_p_value(tmp_path):
    study = replace(calibration.RANKS, settings=[{"prior": "polar", "thin": 2, "tune": 60}])
    with ThreadPoolExecutor(1) as executor:
        rows = run_study(study, tmp_path, replicates=40, executor=executor)
    return min(kstest((group["rank"] + 0.5) / 100, "uniform").pvalue for _, group in rows.groupby("quantity"))


def test_ranks_are_uniform(tmp_path, without_the_search):
    assert smallest_p_value(tmp_path) > 0.002


def test_ranks_reveal_a_wrong_jacobian(tmp_path, monkeypatch, without_the_search):
    # Each extra Jacobian of log beta multiplies the density by beta, which shifts its normal prior by sd^2.
    target = chain.Target

    def counted_thrice(data, hyper, *rest):
        mean, sd = hyper.log_beta
        return target(data, hyper._replace(log_beta=(mean + 2 * sd**2, sd)), *rest)

    monkeypatch.setattr(chain, "Target", counted_thrice)
    assert smallest_p_value(tmp_path) < 0.002


def test_a_study_resumes_and_ignores_its_executor(tmp_path):
    calls = []

    def replicate(rng, number, size):
        calls.append(number)
        return [{"value": rng.normal(size=size)}]

    study = Study([{"size": 2}], 5, replicate, lambda rows, figure: rows)
    run_study(study, tmp_path / "a", replicates=3)
    resumed = run_study(study, tmp_path / "a")
    assert sorted(calls) == [0, 1, 2, 3, 4]
    with ThreadPoolExecutor(1) as executor:
        assert run_study(study, tmp_path / "b", executor=executor).equals(resumed)
    assert len(np.unique(resumed["value"].tolist())) == 10


@pytest.mark.parametrize(
    ("study", "setting", "column", "low", "high"),
    [
        (paper.ERRORS, {"d": 2, "n_edges": 3000}, "V", 0.05, 0.15),
        (paper.CLUSTERS, {"n_edges": 3000}, "accuracy", 0.7, 1),
    ],
)
def test_the_papers_studies_run(tmp_path, study, setting, column, low, high):
    rows = run_study(replace(study, settings=[setting]), tmp_path, replicates=1)
    assert rows[column].between(low, high).all()
    assert len(study.summarise(rows, Figure()))
