"""Saying how far a long piece of work has got: a bar on a terminal, and a line now and then in a log."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import monotonic

from diph_bayes.data.labels import plural
from diph_bayes.running.compiling import announcing_compilation

Advance = Callable[[float], None]
# The fewest seconds between lines: often enough to show that the run is alive, without filling the log.
_LINE_EVERY = 30.0
# The gap is also at least this share of the time taken, so that a run of days leaves a few hundred lines.
_GROWTH = 0.03


def in_words(seconds: float) -> str:
    for unit, length, most in [("second", 1, 90), ("minute", 60, 90), ("hour", 3600, 72)]:
        count = max(round(seconds / length), 1)
        if count < most:
            return f"{count} {plural(unit, count)}"
    return f"{seconds / 86_400:,.0f} days"


def say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


class _Log:
    def __init__(self, description: str, total: float) -> None:
        self.description = description
        self.total = total
        self.done = 0.0
        self.start = self.said = monotonic()
        say(f"{description}...")

    def __call__(self, amount: float) -> None:
        now = monotonic()
        self.done = self.done + amount
        if not self.done:  # what came before the work, such as compiling, says nothing of its pace
            self.start = self.said = now
        elif now - self.said >= max(_LINE_EVERY, _GROWTH * (now - self.start)) and self.done < self.total:
            taken = now - self.start
            share = self.done / self.total
            self.said = now
            say(f"  {share:.0%} in {in_words(taken)}; about {in_words(taken / share - taken)} to go")


@contextmanager
def progress(description: str, total: float, show: bool) -> Iterator[Advance]:
    """Yield a function that takes each amount of work done, out of `total`. Its reports go to standard error."""
    from rich.console import Console
    from rich.progress import Progress, TimeElapsedColumn

    console = Console(file=getattr(sys.stderr, "unescaped", sys.stderr))
    if not show or not (console.is_terminal or console.is_jupyter):
        report: Advance = _Log(description, total) if show else lambda _: None
        with announcing_compilation(show):
            yield report
        return
    columns = *Progress.get_default_columns(), TimeElapsedColumn()
    # Redirecting swaps the process's streams, which the bars of two threads would not put back.
    with Progress(*columns, console=console, transient=True, redirect_stdout=False, redirect_stderr=False) as bar:
        task = bar.add_task(description, total=total)
        with announcing_compilation(output=console.print):
            yield lambda amount: bar.advance(task, amount)
