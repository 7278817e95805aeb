"""The overhead of running the chains of groups on a local Dask cluster of two processes, against two threads."""

import time
import warnings

from distributed import Client, LocalCluster

import diph_bayes as db
from benchmarks.common import chosen, timed
from benchmarks.real_data import DATA

OPTIONS = {"seed": 0, "progressbar": False}

if __name__ == "__main__":
    warnings.simplefilter("ignore", db.FitWarning)
    names = chosen(["chinese", "italian"])
    start = time.perf_counter()
    with (
        LocalCluster(2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):
        for executor in (client.get_executor(), None):
            db.sample_groups([[0, 1], [1, 2]], draws=8, tune=20, executor=executor, **OPTIONS)
        print(f"Starting the workers, and loading the compiled code: {time.perf_counter() - start:.0f} s")
        for name in names:
            data = DATA[name]()
            here, threads = timed(db.sample_groups, data, **OPTIONS)
            there, processes = timed(db.sample_groups, data, executor=client.get_executor(), **OPTIONS)
            print(
                f"{name}: threads {threads:.0f} s, Dask {processes:.0f} s ({processes / threads - 1:+.0%});"
                f" {'the same' if here.equals(there) else 'DIFFERENT'} draws",
                flush=True,
            )
