from dataclasses import replace

from matplotlib.figure import Figure

from diph_bayes.studies import intervals, repulsion
from diph_bayes.studies.runner import run_study


def test_habits_fool_the_delta_method_and_not_the_sandwich(tmp_path, monkeypatch):
    monkeypatch.setattr(intervals, "_WITH_BOOTSTRAP", 1)
    monkeypatch.setattr(intervals, "_WITH_POSTERIOR", 0)
    study = replace(intervals.INTERVALS, settings=[{"model": "habits", "n_edges": 5000}])
    rows = run_study(study, tmp_path, replicates=8)
    coverage = study.summarise(rows, Figure())["coverage"].xs(("habits", "inclusion", 5000), level=[0, 1, 3])
    # These are of 192 intervals, and should be 0.74 and 0.9.
    assert 0.6 < coverage["delta"] < coverage["sandwich"] - 0.05
    assert 0.8 < coverage["sandwich"] < 0.99


def test_the_study_of_repulsion_tells_an_alternative_from_a_null(tmp_path):
    settings = [{"truth": "nonempty", "n_edges": 300}, {"truth": "moderate, scarce", "n_edges": 3000, "scale": True}]
    study = replace(repulsion.REPULSION, settings=settings)
    rejected = study.summarise(run_study(study, tmp_path, replicates=3), Figure())["rejected"]
    assert rejected["nonempty"].item() < 1 == rejected["moderate, scarce"].item()
