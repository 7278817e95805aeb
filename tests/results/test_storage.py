import datetime as dt
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import arviz as az
import h5py
import numpy as np
import pytest

import diph_bayes as db
from diph_bayes.paper.draws import DiphDraws
from diph_bayes.results.tree import record_of

FIXTURES = Path(__file__).parents[1] / "fixtures"
LABELS = [1, "1", "007", 2.5, ("a", 1), "é\0", dt.date(2020, 1, 2), b"x", 2**70]


def test_round_trips_are_exact_and_arviz_opens_the_posterior(cafe, tmp_path):
    db.save(cafe.idata, tmp_path / "posterior.nc")
    db.save(cafe.fit, tmp_path / "mle.nc")
    assert db.load(tmp_path / "posterior.nc").identical(cafe.idata)
    assert list(az.from_netcdf(tmp_path / "posterior.nc").posterior["node"].values) == list(cafe.data.nodes)
    fit = db.load(tmp_path / "mle.nc")
    assert (str(fit), fit.record, fit.hypergraph) == (str(cafe.fit), cafe.fit.record, cafe.data)
    assert np.array_equal(fit.distribution.L(), cafe.fit.distribution.L())


@pytest.mark.filterwarnings("ignore:The chains have NOT")
@pytest.mark.parametrize("labels", [LABELS, [10, 2, 33], [1.0, 2.0, 3.5], [(0, 1), (1, 0), (1, 1)]])
def test_labels_keep_their_types(labels, tmp_path):
    data = db.Hypergraph([[label] for label in labels] + [labels[:2], []], labels)
    for result in (
        db.fit_mle(data, 1, seed=0),
        db.sample_posterior(data, 1, draws=5, tune=5, seed=0, progressbar=False),
    ):
        db.save(result, tmp_path / "result.nc", overwrite=True)
        loaded = db.load(tmp_path / "result.nc")
        assert [(type(x), x) for x in DiphDraws.of(loaded).nodes] == [(type(x), x) for x in labels]
        assert list(db.complete(loaded, labels[:1]).index) == list(db.complete(result, labels[:1]).index)


def test_format_one_still_opens():
    fit = db.load(FIXTURES / "mle-format-1.nc")
    idata = db.load(FIXTURES / "posterior-format-1.nc")
    assert fit.hypergraph.nodes == DiphDraws.of(idata).nodes == ("tea", "café", "007", 7, "=1+1")
    assert (fit.hypergraph.n_edges, fit.d, fit.record["seed"], record_of(idata).seed) == (200, 2, 1, 2)
    assert fit.distribution.logp(fit.hypergraph).sum() == pytest.approx(fit.loglik)
    assert sum(next(DiphDraws.of(idata).edge_logp(fit.hypergraph))) == pytest.approx(idata.sample_stats["loglik"][0, 0])
    assert idata.posterior["V"].shape == (2, 10, 5, 2)


def test_nothing_is_replaced_unasked_or_by_a_failed_write(cafe, tmp_path, monkeypatch):
    path = tmp_path / "mle.nc"
    db.save(cafe.fit, path)
    with pytest.raises(db.InputError, match="already exists"):
        db.save(cafe.fit, path)

    def fail(self, _):
        self.write_text("half")
        raise OSError("disk full")

    monkeypatch.setattr(Path, "write_bytes", fail)
    with pytest.raises(OSError, match="disk full"):
        db.save(replace(cafe.fit, loglik=0.0), path, overwrite=True)
    assert db.load(path).loglik == cafe.fit.loglik
    assert list(tmp_path.iterdir()) == [path]


def test_a_program_outlives_a_failed_write(tmp_path):
    program = """
import gc, resource, sys
import diph_bayes as db

def attempt(fit):
    try:
        db.save(fit, sys.argv[2])
    except OSError as error:
        kept = error  # a cycle, as loggers and notebooks make
        print(kept)

fit = db.load(sys.argv[1])
resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))
attempt(fit)
gc.collect()
"""
    command = [sys.executable, "-c", program, FIXTURES / "mle-format-1.nc", tmp_path / "mle.nc"]
    ended = subprocess.run(command, capture_output=True, text=True)
    assert (ended.returncode, "File too large" in ended.stdout) == (0, True)


def test_unreadable_files_get_a_clear_message(cafe, tmp_path):
    path = tmp_path / "mle.nc"
    db.save(cafe.fit, path)
    whole = path.read_bytes()
    at = whole.index(cafe.fit.distribution.alpha.tobytes())
    for damaged in (b"", whole[:100], whole[: len(whole) // 2], whole[:at] + b"\1\2\3" + whole[at + 3 :]):
        path.write_bytes(damaged)
        with pytest.raises(db.InputError, match="truncated, damaged"):
            db.load(path)
    db.save(cafe.fit, path, overwrite=True)
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(db.InputError, match="newer"):
        db.load(path)
    with pytest.raises(db.InputError, match="not found"):
        db.load(tmp_path / "absent.nc")
