import inspect
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numba
import pytest
from numba.core import event

import diph_bayes as db
from diph_bayes.commands.demo import cafe
from diph_bayes.grouping.precompile import _compile_group_moves, compile_sweep
from diph_bayes.grouping.sampler.membership import update_memberships
from diph_bayes.grouping.sampler.popularity import update_popularity
from diph_bayes.grouping.sampler.regrouping import regroup
from diph_bayes.paper.law.likelihood import kernel
from diph_bayes.paper.objective import precompile
from diph_bayes.paper.objective.node_conditional import prepare
from diph_bayes.paper.objective.node_moves import move_nodes
from diph_bayes.paper.sampler.hyper_moves import update_hyperparameters
from diph_bayes.paper.sampler.nuts import transition
from diph_bayes.paper.sampler.precompile import _compile_hyper_moves, compile_sampler
from diph_bayes.running import second_process
from diph_bayes.running.compiling import NOTICE, announcing_compilation
from diph_bayes.running.parallel import run_tasks
from diph_bayes.running.progress import progress


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """Makes a function that is compiled anew, unless the same one was earlier in the test."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))

    def make(module="diph_bayes.errors"):
        def double(x):
            return 2 * x

        double.__module__ = module
        return numba.njit(cache=True)(double)

    return make


def test_compiling_is_announced_once_even_from_workers_and_not_when_cached(fresh, capsys):
    with announcing_compilation():
        for argument in (1, 1.0):
            with progress("Working", 1, True):
                run_tasks(fresh(), [(argument,)])
    assert capsys.readouterr().err.splitlines() == ["Working...", NOTICE, "Working..."]
    with progress("Working", 1, True):
        fresh()(1)
    assert NOTICE not in capsys.readouterr().err
    assert event._registered["numba:compile"] == []


def test_quiet_calls_and_other_peoples_code_are_not_announced(fresh, capsys):
    with progress("Working", 1, False):
        fresh()(1)
    with announcing_compilation():
        fresh("numpy")(1.0)
    assert capsys.readouterr().err == ""


def leave_a_mark(number):
    Path(os.environ["MARK"]).write_text(str(number))


@pytest.fixture
def second_job(tmp_path, monkeypatch):
    """A function that another process can import, and the file that it writes."""
    (tmp_path / "marking.py").write_text("import os\nfrom pathlib import Path\n" + inspect.getsource(leave_a_mark))
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("MARK", str(tmp_path / "mark"))
    monkeypatch.setattr(leave_a_mark, "__module__", "marking")
    monkeypatch.setattr(second_process, "available_cores", lambda: 2)
    return tmp_path / "mark"


def test_a_second_process_runs_only_when_something_is_compiled(fresh, second_job):
    with precompile.compiling_beside(leave_a_mark, 7):
        fresh()(1)
    assert second_job.read_text() == "7"
    with precompile.compiling_beside(leave_a_mark, 8):
        fresh()(1)
    assert second_job.read_text() == "7"
    assert event._registered["numba:compile"] == []


def test_a_second_process_that_cannot_start_does_no_harm(fresh, second_job, monkeypatch):
    monkeypatch.setattr(sys, "executable", str(second_job.parent / "absent"))
    with precompile.compiling_beside(leave_a_mark, 7):
        assert fresh()(2) == 4
    assert not second_job.exists()


def kinds_compiled_before_and_after_fits():
    precompile._compile_node_moves(3)
    compile_sampler(3)
    _compile_hyper_moves(3)
    compile_sweep()
    _compile_group_moves()
    functions = move_nodes, prepare, kernel, transition, update_hyperparameters
    functions += update_popularity, update_memberships, regroup
    before = [len(function.signatures) for function in functions]
    data = cafe().sample(200, seed=0)
    quick = {"draws": 4, "tune": 4, "chains": 1, "seed": 0, "progressbar": False}
    with pytest.warns(db.FitWarning):
        db.sample_posterior(data, 3, **quick)
        db.sample_groups(data, **quick)
    return before, [len(function.signatures) for function in functions]


def test_the_toy_problems_compile_the_very_code_that_fits_call():
    """With any other types, the second process's work would be thrown away. Earlier tests' fits would hide that."""
    with ProcessPoolExecutor(1, get_context("spawn")) as new_process:
        before, after = new_process.submit(kinds_compiled_before_and_after_fits).result()
    assert before == after == [1] * 8
