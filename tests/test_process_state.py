import signal
import sys
import threading
import traceback
import warnings

import matplotlib
import numpy as np
import pytest
from threadpoolctl import threadpool_info

import diph_bayes as db
from diph_bayes.errors import FitWarning, ignoring
from diph_bayes.paper.convergence import convergence
from diph_bayes.paper.law.simulate import uniform_model
from diph_bayes.running import parallel


def state():
    threads = {library["filepath"]: library["num_threads"] for library in threadpool_info()}
    streams = sys.stdout, sys.stderr, warnings.showwarning, signal.getsignal(signal.SIGINT)
    return list(warnings.filters), threads, streams, np.geterr(), dict(matplotlib.rcParams)


def test_a_whole_analysis_leaves_the_process_as_it_was(cafe, tmp_path, monkeypatch):
    write_report = db.write_report
    data = uniform_model(60, 3, seed=0).sample(300, seed=0)
    enter = warnings.catch_warnings.__enter__
    swapped_in_workers = []

    def watched(manager):
        files = [frame.filename for frame in traceback.extract_stack()]
        # Numba compiles under a lock of its own.
        if threading.current_thread() is not threading.main_thread() and not any("numba" in file for file in files):
            swapped_in_workers.append(files[-2])
        return enter(manager)

    monkeypatch.setattr(warnings.catch_warnings, "__enter__", watched)
    monkeypatch.setattr(parallel, "available_cores", lambda whole_process=False: 4)
    with pytest.warns(FitWarning, match="NOT converged"):
        db.sample_posterior(data, 3, draws=20, tune=10, chains=2, seed=0)
    before = state()
    convergence(cafe.idata)
    write_report(tmp_path / "report.html", db.fit_mle(cafe.data, 3, starts=2, seed=0, progressbar=True))
    assert swapped_in_workers == []
    assert state() == before


def test_threads_that_ignore_warnings_leave_no_filter_behind():
    inside = threading.Event()
    left = threading.Event()

    def outlast():
        with ignoring():
            inside.set()
            left.wait()

    before = list(warnings.filters)
    thread = threading.Thread(target=outlast)
    with ignoring():
        thread.start()
        inside.wait(0.2)
    left.set()
    thread.join()
    assert warnings.filters == before
