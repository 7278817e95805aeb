"""Ctrl-C during the first compilation. Each child sends itself a real signal, at a chosen point."""

import os
import signal
import subprocess
import sys

import numba
import pytest
from numba.core import event

from diph_bayes.running.interrupts import interruptible_compilation

PRELUDE = """
import os, signal, subprocess, sys, threading
from numba.core.codegen import CPUCodeLibrary
from diph_bayes import cli
from diph_bayes.running import second_process

signal.signal(signal.SIGINT, signal.default_int_handler)
second_process.available_cores = lambda: 2
start, children = second_process._start, []
second_process._start = lambda *arguments: children.append(start(*arguments)) or print(children[-1].pid) or children[-1]

def press_in(hook):
    '''LLVM calls these hooks through ctypes, which drops what they raise. Wait until the second process has begun.'''
    real, pressed = getattr(CPUCodeLibrary, hook), []
    def pressing(*arguments):
        if children and not pressed:
            pressed.append(True)
            signal.raise_signal(signal.SIGINT)
        return real(*arguments)
    setattr(CPUCodeLibrary, hook, pressing)
"""


@pytest.fixture
def run(tmp_path):
    """Runs code with a cold cache, in a folder that holds sets.json."""
    (tmp_path / "sets.json").write_text(str([[k % 5, 5 + k % 3] for k in range(60)] + [[0], [1, 2, 6]]))
    cold = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONPATH": os.pathsep.join(sys.path)}

    def run(code, *arguments):
        command = [sys.executable, "-c", PRELUDE + code, *arguments]
        return subprocess.run(command, env=cold, cwd=tmp_path, capture_output=True, text=True, timeout=600)

    return run


def assert_clean_exit(child):
    assert (child.returncode, child.stderr.splitlines()[-1]) == (130, "Interrupted."), child.stderr
    assert "Traceback" not in child.stderr


# Unguarded, the first is swallowed, and the second becomes "RuntimeError: no compiled object yet".
@pytest.mark.parametrize(("command", "hook"), [("groups", "_object_getbuffer_hook"), ("fit", "_object_compiled_hook")])
def test_a_command_exits_with_130_and_leaves_no_process(run, tmp_path, command, hook):
    child = run(f"press_in({hook!r}); sys.exit(cli.launch())", command, "sets.json", "--out", "out")
    assert_clean_exit(child)
    assert not list(tmp_path.glob("out/*"))
    [second] = [int(line) for line in child.stdout.splitlines() if line.isdigit()]
    with pytest.raises(ProcessLookupError):
        os.kill(second, 0)


@pytest.mark.parametrize(
    ("call", "hook"), [("fit_mle(h, 1)", "_object_getbuffer_hook"), ("sample_groups(h)", "_object_compiled_hook")]
)
def test_a_library_call_raises_keyboard_interrupt(run, call, hook):
    code = f"""
import diph_bayes as db
h = db.read("sets.json")
press_in({hook!r})
try:
    db.{call}
except KeyboardInterrupt:
    print([child.poll() is None for child in children], signal.getsignal(signal.SIGINT) is signal.default_int_handler)
"""
    child = run(code)
    assert child.stdout.endswith("[False] True\n"), child.stderr
    assert "Traceback" not in child.stderr


@pytest.mark.parametrize(
    "body",
    [
        "type('Finalised', (), {'__del__': lambda _: press()})(); [time.sleep(0.01) for _ in range(3000)]",
        "try: press()\n    except KeyboardInterrupt: raise ImportError from None",
        "threading.Thread(target=threading.Event().wait).start(); press()",
        "try: signal.raise_signal(signal.SIGTERM)\n    except KeyboardInterrupt: pass",
    ],
    ids=["dropped", "disguised", "busy thread", "caught"],
)
def test_a_command_ends_wherever_the_signal_lands(run, body):
    code = f"""
import time
press = lambda: signal.raise_signal(signal.SIGINT)
def inspect(args):
    {body}
cli.reading.run_inspect = inspect
sys.exit(cli.launch())
"""
    assert_clean_exit(run(code, "inspect", "sets.json"))


def test_the_next_pass_does_not_run_and_the_function_compiles_afterwards():
    class Pressing(event.Listener):
        def on_start(self, started):
            pass

        def on_end(self, ended):
            passes.append(ended)
            signal.raise_signal(signal.SIGINT)

    passes = []
    double = numba.njit(lambda x: 2 * x)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        pressing = event.install_listener("numba:run_pass", Pressing())
        with pytest.raises(KeyboardInterrupt), interruptible_compilation(), pressing:
            double(1)
    finally:
        signal.signal(signal.SIGINT, before)
    assert not double.signatures
    assert len({ended.data["name"] for ended in passes if not ended.is_failed}) == 1
    assert double(2) == 4
