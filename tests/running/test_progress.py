import sys
from types import SimpleNamespace

import numba
import pytest

from diph_bayes.commands.streams import escaping_streams
from diph_bayes.running import progress


def lines_of(monkeypatch, capsys, steps, seconds_a_step, show=True):
    clock = [0.0]
    monkeypatch.setattr(progress, "monotonic", lambda: clock[0])
    with progress.progress("Sampling", steps, show) as report:
        clock[0] += 600  # compiling
        report(0)
        for _ in range(steps):
            clock[0] += seconds_a_step
            report(1)
    return capsys.readouterr().err.splitlines()


def test_a_log_gets_a_line_every_half_minute(monkeypatch, capsys):
    lines = lines_of(monkeypatch, capsys, 17 * 60, 1)
    assert len(lines) == 34
    assert (lines[0], lines[8]) == ("Sampling...", "  24% in 4 minutes; about 13 minutes to go")


def test_short_and_very_long_runs_do_not_fill_the_log(monkeypatch, capsys):
    assert lines_of(monkeypatch, capsys, 20, 1) == ["Sampling..."]
    assert 50 < len(lines_of(monkeypatch, capsys, 30_000, 10)) < 300
    assert lines_of(monkeypatch, capsys, 1000, 1, show=False) == []


@pytest.mark.parametrize(
    ("seconds", "words"),
    [(0.2, "1 second"), (80, "80 seconds"), (600, "10 minutes"), (31 * 3600, "31 hours"), (1e6, "12 days")],
)
def test_times_in_words(seconds, words):
    assert progress.in_words(seconds) == words


@pytest.mark.parametrize("slow_step", [0, 3], ids=["on a worker", "here"])
def test_compiling_is_not_taken_for_the_pace(slow_step, monkeypatch, capsys):
    clock = SimpleNamespace(seconds=0.0, events=0)
    monkeypatch.setattr(progress, "monotonic", lambda: clock.seconds)
    monkeypatch.setattr(progress, "compilation_events", lambda: clock.events)
    with progress.progress("Sampling", 100, True) as report:
        report(0)
        for step in range(100):
            clock.seconds += 35 if step == slow_step else 1
            clock.events += step == slow_step > 0
            report(1)
    lines = capsys.readouterr().err.splitlines()
    assert "to go" not in lines[1]
    assert lines[2].endswith(f"about {69 - slow_step} seconds to go")


def test_compiling_is_noticed():
    with progress.progress("Sampling", 1, True):
        before = progress.compilation_events()
        numba.njit(lambda: 1)()
        assert progress.compilation_events() > before


def test_a_terminal_gets_a_bar_though_all_else_is_escaped(monkeypatch, capsys):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    with escaping_streams(), progress.progress("Sampling", 2, True) as report:
        report(2)
    drawn = capsys.readouterr().err
    assert "100%" in drawn and "\x1b[" in drawn and "x1b" not in drawn
