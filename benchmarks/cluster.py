"""The chains of groups on a local Dask cluster of one process and of two, against two threads."""

import warnings

from distributed import Client, LocalCluster

import diph_bayes as db
from benchmarks.common import chosen, timed
from benchmarks.real_data import DATA

OPTIONS = {"seed": 0, "progressbar": False, "quick": True, "chains": 8}


def on_workers(count: int, data: db.Hypergraph):
    """Starting them, and loading the compiled code, is not timed."""
    with (
        LocalCluster(count, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):
        executor = client.get_executor(pure=False)
        db.sample_groups(data, draws=2, tune=20, executor=executor, **OPTIONS)
        return timed(db.sample_groups, data, executor=executor, **OPTIONS)


if __name__ == "__main__":
    warnings.simplefilter("ignore", db.FitWarning)
    for name in chosen(["chinese", "italian"]):
        data = DATA[name]()
        (_, one), (there, two) = (on_workers(count, data) for count in (1, 2))
        here, threads = timed(db.sample_groups, data, **OPTIONS)
        print(
            f"{name}: one worker {one:.0f} s, two {two:.0f} s ({one / two:.2f} times as fast), two threads"
            f" {threads:.0f} s; {'the same' if here.equals(there) else 'DIFFERENT'} draws",
            flush=True,
        )
