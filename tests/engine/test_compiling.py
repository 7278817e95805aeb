import numba
import pytest
from numba.core import event

from diph_bayes.engine.compiling import NOTICE, announcing_compilation
from diph_bayes.engine.parallel import progress, run_tasks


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
