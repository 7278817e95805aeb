"""The chains of groups on a local Dask cluster of one process and of two, against two threads."""

import warnings
from contextlib import contextmanager

import numpy as np
from distributed import Client, LocalCluster

import diph_bayes as db
from benchmarks.common import chosen, timed
from benchmarks.real_data import DATA
from diph_bayes.running.parallel import workers_of

ROUNDS = 3
OPTIONS = {"seed": 0, "progressbar": False, "quick": True, "chains": 8}


@contextmanager
def workers(count: int, data: db.Hypergraph):
    """Starting them, and loading the compiled code, is not timed."""
    with (
        LocalCluster(n_workers=count, threads_per_worker=1, dashboard_address="127.0.0.1:0") as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        executor = client.get_executor(pure=False)
        assert workers_of(executor) == count
        db.sample_groups(data, draws=2, tune=20, executor=executor, **OPTIONS)
        yield executor


if __name__ == "__main__":
    warnings.simplefilter("ignore", db.FitWarning)
    for name in chosen(["chinese", "italian"]):
        data = DATA[name]()
        with workers(1, data) as one, workers(2, data) as two:
            # They take turns, so that a busy spell slows each alike.
            runs = [timed(db.sample_groups, data, executor=each, **OPTIONS) for each in ROUNDS * [one, two, None]]
        single, double, threads = np.median(np.reshape([seconds for _, seconds in runs], (ROUNDS, 3)), axis=0)
        same = all(idata.equals(runs[0][0]) for idata, _ in runs)
        print(
            f"{name}: one worker {single:.1f} s, two {double:.1f} s ({single / double:.2f} times as fast), two threads"
            f" {threads:.1f} s; {'the same' if same else 'DIFFERENT'} draws",
            flush=True,
        )
