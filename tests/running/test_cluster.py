"""A Dask cluster on this machine, as a user's executor."""

import threading

import pytest
import xarray as xr

import diph_bayes as db
from diph_bayes.running import parallel
from diph_bayes.running.parallel import run_tasks


@pytest.fixture
def client(monkeypatch):
    from distributed import Client, LocalCluster

    for name, seconds in [("_WAKE_EVERY", 0.02), ("_NOTICE_AFTER", 0), ("_GIVE_UP_AFTER", 0.1)]:
        monkeypatch.setattr(parallel, name, seconds)
    places = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=0, threads_per_worker=1, processes=False, **places) as cluster, Client(cluster) as it:
        yield it


def test_work_is_taken_back_while_the_cluster_has_no_worker(client, recwarn):
    executor = client.get_executor(pure=False)

    def on_the_cluster():
        return "Dask" in threading.current_thread().name

    # A cluster that has never had a worker is waited for, past the time at which another is given up.
    threading.Timer(0.5, client.cluster.scale, [1]).start()
    assert run_tasks(on_the_cluster, [()] * 2, executor) == [True] * 2
    client.retire_workers(list(client.nthreads()))
    client.cluster.scale(0)
    recwarn.clear()
    assert run_tasks(on_the_cluster, [()] * 3, executor) == [False] * 3
    assert run_tasks(on_the_cluster, [()], executor) == [False]
    waiting, failed = (str(each.message) for each in recwarn if each.category is RuntimeWarning)
    assert "has no workers" in waiting and "its last worker has left" in failed
    client.cluster.scale(1)
    client.wait_for_workers(1, timeout=120)
    assert run_tasks(on_the_cluster, [()], executor) == [True]


def test_a_result_is_saved_while_a_client_is_open(client, tmp_path):
    tree = xr.DataTree.from_dict({"posterior": xr.Dataset({"beta": (("chain", "draw"), [[1.0, 2.0]])})})
    db.save(tree, tmp_path / "posterior.nc")
    assert db.load(tmp_path / "posterior.nc").equals(tree)
