"""`diph resume`, `--quick` and `--dask`, as a user runs them."""

import json
import shlex
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack

import pytest

import diph_bayes as db
from diph_bayes.cli import main
from diph_bayes.commands import cluster
from diph_bayes.commands.demo import bistro
from diph_bayes.commands.unfinished import UNFINISHED, Unfinished
from diph_bayes.commands.written import LEDGER
from diph_bayes.grouping import run
from diph_bayes.grouping.continuing import resuming

FLAGS = ["--quick", "--themes=3", "--draws=8", "--tune=24", "--thin=2"]
TABLES = "nodes.csv", "pairs.csv", "alternatives.csv", "sets.csv"
KILLING = """
import os, signal, sys
from diph_bayes.cli import launch
from diph_bayes.grouping import run
from diph_bayes.grouping.continuing import checkpoints
run._BLOCK_SECONDS = checkpoints._SECONDS_BETWEEN = 0
run.workers_of = lambda _: 2
advance = run.GroupRun._advance
def killed(self, *arguments, **options):
    if self.ended and self.finished == 3:
        os.kill(os.getpid(), signal.SIGKILL)
    return advance(self, *arguments, **options)
run.GroupRun._advance = killed
sys.exit(launch())
"""


def diph(*arguments):
    return main(list(map(str, arguments)))


def assert_same(folder, other):
    assert db.load(folder / "posterior.nc").identical(db.load(other / "posterior.nc"))
    assert [name for name in TABLES if (folder / name).read_bytes() != (other / name).read_bytes()] == []
    assert sorted(path.name for path in folder.iterdir()) == sorted([*TABLES, "posterior.nc", "report.html", LEDGER])


@pytest.fixture(scope="module")
def orders(tmp_path_factory):
    path = tmp_path_factory.mktemp("resume") / "orders.csv"
    path.write_text("".join(",".join(edge) + "\n" for edge in bistro().sample(200, seed=0)))
    return path


@pytest.fixture(scope="module")
def whole(orders):
    assert diph("groups", orders, "--out", orders.with_name("whole"), *FLAGS, "--seed=5") == 0
    return orders.with_name("whole")


@pytest.fixture(scope="module")
def killed_once(orders):
    command = [sys.executable, "-c", KILLING, "groups", orders, "--out", orders.with_name("killed"), *FLAGS, "--seed=5"]
    assert subprocess.run(command, capture_output=True).returncode == -signal.SIGKILL
    return orders.with_name("killed")


@pytest.fixture
def killed(killed_once, tmp_path):
    return shutil.copytree(killed_once, tmp_path / "moved since")


def test_a_killed_run_ends_as_it_would_have(killed, whole, monkeypatch, capsys):
    sweeps = []
    sweep = run.sweep
    monkeypatch.setattr(run, "sweep", lambda *arguments: sweeps.append(sweep(*arguments)))
    assert diph("resume", killed) == 0
    assert len(sweeps) == 2 * 5 * 2
    assert_same(killed, whole)
    assert diph("resume", killed) == 0
    assert "is finished" in capsys.readouterr().out


def test_the_same_command_goes_on_and_another_sets_the_run_aside(killed, orders, whole, tmp_path, capsys):
    again = shutil.copytree(killed, tmp_path / "again")
    assert diph("groups", orders, "--out", again, *FLAGS) == 0
    assert_same(again, whole)
    assert diph("groups", orders, "--out", killed, *FLAGS, "--seed=6") == 0
    assert "earlier-run-1" in capsys.readouterr().err
    assert diph("resume", killed / "earlier-run-1") == 0
    assert_same(killed / "earlier-run-1", whole)


def test_a_first_look_grows_by_the_command_that_it_prints(orders, tmp_path, capsys):
    assert diph("groups", orders, "--out", tmp_path / "a look", *FLAGS, "--seed=5") == 0
    said = capsys.readouterr().out
    assert "This is a first look" in said
    assert "only a first look" in (tmp_path / "a look" / "report.html").read_text()
    command = shlex.split(said.split("To settle more, run: diph ")[1].splitlines()[0])
    assert diph(*command) == 0
    assert "held-out sets" in capsys.readouterr().out
    total = 4 + int(command[-1])
    assert diph("groups", orders, "--out", tmp_path / "at once", *FLAGS, "--seed=5", "--chains", total) == 0
    assert_same(tmp_path / "a look", tmp_path / "at once")


def test_chains_are_added_once_though_the_command_is_cut_short(killed, monkeypatch):
    advance = run.GroupRun._advance

    def interrupted(self, *arguments, **options):
        if self.plan.chains == 5:
            raise KeyboardInterrupt
        return advance(self, *arguments, **options)

    with monkeypatch.context() as patch:
        patch.setattr(run.GroupRun, "_advance", interrupted)
        assert diph("resume", killed, "--chains=1") == 130
    assert db.load(killed / "posterior.nc").posterior.sizes["chain"] == 4
    assert diph("resume", killed, "--chains=1") == 0
    assert db.load(killed / "posterior.nc").posterior.sizes["chain"] == 5


def test_a_folder_that_does_not_match_is_refused_and_left_whole(killed, orders, whole, monkeypatch, capsys):
    def refusal():
        assert diph("resume", killed) == 2
        return capsys.readouterr().err

    text = orders.read_text()
    try:
        orders.write_text(text + "tea\n")
        assert "orders.csv has changed" in refusal()
    finally:
        orders.write_text(text)
    with monkeypatch.context() as patch:
        patch.setattr(resuming, "__version__", "99")
        assert "another version" in refusal()
    with Unfinished(killed).held():
        assert "still at work" in refusal()
    (killed / "mle.nc").touch()
    assert "results of diph fit" in refusal()
    (killed / "mle.nc").unlink()
    damaged = killed / UNFINISHED / "chains-000000.npz"
    damaged.write_bytes(damaged.read_bytes()[:-100])
    assert "is damaged" in refusal()
    damaged.unlink()
    assert diph("resume", killed) == 0
    assert_same(killed, whole)
    assert diph("resume", killed / "nowhere") == 2
    assert "no run to resume" in capsys.readouterr().err


def test_a_scheduler_that_does_not_answer_is_named(orders, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(cluster, "_CONNECTING_SECONDS", 0.3)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        assert diph("groups", orders, "--out", tmp_path / "out", "--dask", address) == 2
    assert f"No Dask scheduler answers at {address}" in capsys.readouterr().err


def test_a_cluster_that_loses_a_worker_gives_the_same_result(orders, whole, tmp_path, monkeypatch, capsys):
    from distributed import Client

    contact = tmp_path / "scheduler.json"
    with ExitStack() as stack:

        def start(*arguments):
            command = [sys.executable, "-m", "dask", *arguments, "--host=127.0.0.1", "--no-dashboard"]
            command += ["--dashboard-address=127.0.0.1:0", f"--scheduler-file={contact}"]
            process = stack.enter_context(subprocess.Popen(command, stderr=subprocess.DEVNULL))
            stack.callback(process.kill)
            return process

        scheduler = start("scheduler", "--port=0")
        workers = [start("worker", "--nthreads=1", "--no-nanny") for _ in range(2)]
        while not (contact.exists() and contact.read_text().endswith("}")):
            assert scheduler.poll() is None
            time.sleep(0.1)
        address = json.loads(contact.read_text())["address"]
        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=300)
        advance = run.GroupRun._advance

        def losing_one(self, *arguments, **options):
            if self.ended:
                workers[0].kill()
            return advance(self, *arguments, **options)

        monkeypatch.setattr(run.GroupRun, "_advance", losing_one)
        monkeypatch.setattr(run, "sweep", None)  # so none is made here
        assert diph("groups", orders, "--out", tmp_path / "out", *FLAGS, "--seed=5", "--dask", address) == 0
        assert workers[0].wait() == -signal.SIGKILL
    assert "executor failed" not in capsys.readouterr().err
    assert_same(tmp_path / "out", whole)
