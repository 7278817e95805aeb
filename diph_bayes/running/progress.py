"""Saying how far a long piece of work has got: a bar on a terminal, and a line now and then in a log."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import monotonic

from diph_bayes.data.labels import plural
from diph_bayes.running.compiling import announcing_compilation, compilation_events

Advance = Callable[[float], None]
# The fewest seconds between lines: often enough to show that the run is alive, without filling the log.
_LINE_EVERY = 30.0
# The gap is also at least this share of the time taken, so that a run of days leaves a few hundred lines.
_GROWTH = 0.03
# A pace that was measured over less says little.
_FEWEST_TIMED_SECONDS = 3.0


def in_words(seconds: float) -> str:
    for unit, length, most in [("second", 1, 90), ("minute", 60, 90), ("hour", 3600, 72)]:
        count = max(round(seconds / length), 1)
        if count < most:
            return f"{count} {plural(unit, count)}"
    return f"{seconds / 86_400:,.0f} days"


def say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


class _Pace:
    """Leaves out the steps in which code was compiled, and the first, in which a cluster's workers may compile."""

    def __init__(self, total: float) -> None:
        self.total = total
        self.done = 0.0
        self.timed_work = 0.0
        self.timed_seconds = 0.0
        self.last = monotonic(), compilation_events()

    def add(self, amount: float) -> None:
        then, events = self.last
        self.last = monotonic(), compilation_events()
        if self.done and events == self.last[1]:
            self.timed_work += amount
            self.timed_seconds += self.last[0] - then
        self.done += amount

    def time_left(self) -> str:
        """Empty until it can be told."""
        if not self.timed_work or self.timed_seconds < _FEWEST_TIMED_SECONDS or self.done >= self.total:
            return ""
        return f"about {in_words((self.total - self.done) * self.timed_seconds / self.timed_work)} to go"


class _Log:
    def __init__(self, description: str, total: float) -> None:
        self.pace = _Pace(total)
        self.start = self.said = monotonic()
        say(f"{description}...")

    def __call__(self, amount: float) -> None:
        now = monotonic()
        pace = self.pace
        pace.add(amount)
        if not pace.done:  # the work begins only now
            self.start = self.said = now
        elif now - self.said >= max(_LINE_EVERY, _GROWTH * (now - self.start)) and pace.done < pace.total:
            self.said = now
            so_far = f"  {pace.done / pace.total:.0%} in {in_words(now - self.start)}"
            say("; ".join(filter(None, [so_far, pace.time_left()])))


@contextmanager
def progress(description: str, total: float, show: bool) -> Iterator[Advance]:
    """Yield a function that takes each amount of work done, out of `total`. Its reports go to standard error."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeElapsedColumn

    console = Console(file=getattr(sys.stderr, "unescaped", sys.stderr))
    if not show or not (console.is_terminal or console.is_jupyter):
        report: Advance = _Log(description, total) if show else lambda _: None
        with announcing_compilation(show):
            yield report
        return
    columns = "{task.description}", BarColumn(), TaskProgressColumn(), TimeElapsedColumn(), "{task.fields[left]}"
    pace = _Pace(total)
    # Redirecting swaps the process's streams, which the bars of two threads would not put back.
    with Progress(*columns, console=console, transient=True, redirect_stdout=False, redirect_stderr=False) as bar:
        task = bar.add_task(description, total=total, left="")

        def advance(amount: float) -> None:
            pace.add(amount)
            bar.update(task, advance=amount, left=pace.time_left())

        with announcing_compilation(output=console.print):
            yield advance
