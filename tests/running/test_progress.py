import pytest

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
