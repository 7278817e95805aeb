"""Whatever goes wrong around a run, the input and the finished draws survive."""

import errno
import fcntl
import os
import signal
import subprocess
import sys
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor

import pytest

import diph_bayes as db
from diph_bayes import storage
from diph_bayes.cli import main
from diph_bayes.commands.demo import bistro
from diph_bayes.grouping import run
from diph_bayes.running.parallel import run_tasks

pytestmark = pytest.mark.filterwarnings("ignore::diph_bayes.FitWarning")
DATA = bistro().sample(45, seed=0)
SHORT = {"themes": 2, "draws": 8, "tune": 8, "thin": 1, "chains": 2, "seed": 0}
FLAGS = [f"--{name}={value}" for name, value in SHORT.items()]
TEXT = "".join(",".join(edge) + "\n" for edge in DATA if edge)


@pytest.fixture
def orders(tmp_path):
    (tmp_path / "orders.csv").write_text(TEXT)
    return tmp_path / "orders.csv"


def launch(orders, before="", **streams):
    program = f"import sys; from diph_bayes.cli import launch\n{before}\nsys.exit(launch())"
    command = [sys.executable, "-c", program, "groups", orders, "--out", orders.parent / "out", *FLAGS]
    return subprocess.run(command, text=True, **streams or {"capture_output": True})


@pytest.mark.parametrize("command", ["groups", "fit"])
@pytest.mark.parametrize("name", ["nodes.csv", "report.html"])
@pytest.mark.parametrize("role", ["data", "link", "names"])
def test_overwriting_spares_every_input(orders, command, name, role, capsys):
    kept = orders.with_name(name)
    kept.write_text(TEXT)
    (link := orders.with_name("link.csv")).symlink_to(kept)
    inputs = {"data": [kept], "link": [link], "names": [orders, "--names", kept]}[role]
    assert main([command, *map(str, inputs), "--out", str(orders.parent), "--overwrite"]) == 2
    assert "is among the input" in capsys.readouterr().err
    assert kept.read_text() == TEXT


def test_a_write_that_fails_is_a_plain_error_and_leaves_no_part(orders):
    before = """
import resource, diph_bayes.storage as storage
save = storage.save
def on_a_full_disk(result, path, **options):
    if path.name == "posterior.nc":
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))
    save(result, path, **options)
storage.save = on_a_full_disk
"""
    ended = launch(orders, before)
    assert ended.returncode == 1
    assert ended.stderr.splitlines()[-1] == f"error: Cannot write {orders.parent}/out/posterior.nc: File too large."
    assert [path.name for path in (orders.parent / "out").iterdir()] == ["diph-unfinished"]
    assert main(["resume", str(orders.parent / "out")]) == 0
    assert db.load(orders.parent / "out" / "posterior.nc")["posterior"].sizes["draw"] == 8


def test_termination_keeps_the_draws_and_a_reader_may_leave(orders):
    before = """
import os, signal, diph_bayes.grouping.run as run
run._BLOCK_SECONDS = 0
advance = run.GroupRun._advance
def terminated(self, *arguments, **options):
    if self.finished == 5:
        os.kill(os.getpid(), signal.SIGTERM)
    return advance(self, *arguments, **options)
run.GroupRun._advance = terminated
"""
    reader, pipe = os.pipe()
    os.close(reader)
    ended = launch(orders, before, stdout=pipe, stderr=pipe)
    os.close(pipe)
    assert ended.returncode == 130
    saved = db.load(orders.parent / "out" / "posterior.nc")
    assert (saved["posterior"].sizes["draw"], saved.attrs["interrupted"]) == (5, 1)
    assert (orders.parent / "out" / "report.html").exists()


def test_a_library_call_takes_termination_for_ctrl_c_and_puts_the_handler_back(monkeypatch):
    advance = run.GroupRun._advance

    def terminated(self, *arguments, **options):
        if self.finished == 3:
            assert signal.getsignal(signal.SIGTERM) is not signal.SIG_DFL
            signal.raise_signal(signal.SIGTERM)
        return advance(self, *arguments, **options)

    monkeypatch.setattr(run, "_BLOCK_SECONDS", 0)
    monkeypatch.setattr(run.GroupRun, "_advance", terminated)
    assert db.sample_groups(DATA, progressbar=False, **SHORT)["posterior"].sizes["draw"] == 3
    assert signal.getsignal(signal.SIGTERM) is signal.SIG_DFL


def test_an_interrupt_waits_for_the_save(orders, monkeypatch):
    save = storage.save

    def interrupted(result, path, **options):
        if path.name == "posterior.nc":
            signal.raise_signal(signal.SIGINT)
        save(result, path, **options)

    monkeypatch.setattr(storage, "save", interrupted)
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    try:
        assert main(["groups", str(orders), "--out", str(orders.parent / "out"), *FLAGS]) == 130
    finally:
        signal.signal(signal.SIGINT, handler)
    assert db.load(orders.parent / "out" / "posterior.nc")["posterior"].sizes["draw"] == 8


class Failing(ThreadPoolExecutor):
    """From its 21st task on, it fails in the given way."""

    def __init__(self, way):
        super().__init__(1)
        self.way = way
        self.count = 0

    def submit(self, *task):
        self.count += 1
        if self.count <= 21:
            return super().submit(*task)
        if self.way == "refuses":
            raise RuntimeError("cannot schedule new futures after shutdown")
        future = Future()
        if self.way == "cancels":
            future.cancel()
        else:
            future.set_exception(BrokenExecutor())
        return future


@pytest.mark.parametrize("way", ["refuses", "cancels", "breaks"])
def test_a_run_outlives_its_executor(way, monkeypatch):
    monkeypatch.setattr(run, "_BLOCK_SECONDS", 0)
    with Failing(way) as executor, pytest.warns(RuntimeWarning, match="executor failed"):
        result = db.sample_groups(DATA, executor=executor, progressbar=False, **SHORT)
    assert result["posterior"].equals(db.sample_groups(DATA, progressbar=False, **SHORT)["posterior"])


def test_a_tasks_own_error_is_not_the_executors():
    calls = []

    def task():
        calls.append(1)
        raise ZeroDivisionError

    with ThreadPoolExecutor(1) as executor, pytest.raises(ZeroDivisionError):
        run_tasks(task, [()], executor)
    assert calls == [1]


@pytest.mark.parametrize("command", [["groups", "--themes=2"], ["groups", "--themes=2", "--unpooled=5"], ["fit"]])
def test_one_chain_of_one_draw_gets_its_report(orders, command):
    out = orders.parent / "out"
    assert main([*command, str(orders), "--out", str(out), "--chains=1", "--draws=1", "--tune=5", "--seed=0"]) == 0
    assert (out / "report.html").stat().st_size > 5000
    assert main(["complete", str(out), DATA.nodes[0]]) == 0
    assert command == ["fit"] or main(["lookup", str(out), DATA.nodes[0]]) == 0


@pytest.mark.parametrize("number", [errno.ENOLCK, errno.ENOTSUP])
def test_a_run_goes_on_where_files_cannot_be_locked(orders, number, monkeypatch, capsys):
    def refused(*_):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr("fcntl.flock", refused)
    assert main(["groups", str(orders), "--out", str(orders.parent / "out"), *FLAGS]) == 0
    assert "without locks" in capsys.readouterr().err
    assert not (orders.parent / "out" / "diph-unfinished").exists()


def test_loading_takes_no_lock(tmp_path):
    db.save(db.sample_groups(DATA, progressbar=False, **SHORT), tmp_path / "posterior.nc")
    with (tmp_path / "posterior.nc").open() as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        assert db.load(tmp_path / "posterior.nc")["posterior"].sizes["draw"] == 8
