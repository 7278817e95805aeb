"""Standard output and error on which text stays text, and which cannot stop a fit if their readers leave."""

import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from typing import Any, TextIO

from diph_bayes.errors import escaped


class _Wrapper:
    def __init__(self, stream: TextIO) -> None:
        self.stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self.stream, name)

    def writelines(self, lines: Iterable[str]) -> None:
        for line in lines:
            self.write(line)


class _Escaping(_Wrapper):
    """What must arrive as it is, such as a progress bar, is written to `unescaped`."""

    @property
    def unescaped(self) -> TextIO:
        return self.stream

    def write(self, text: str) -> int:
        self.stream.write(escaped(text))
        return len(text)


class _Lasting(_Wrapper):
    """After its first failure it writes to nowhere."""

    failure: OSError | None = None

    def write(self, text: str) -> int:
        with self._surviving():
            self.stream.write(text)
        return len(text)

    def flush(self) -> None:
        with self._surviving():
            self.stream.flush()

    @contextmanager
    def _surviving(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.failure = self.failure or error
            silence(self.stream)


def silence(stream: TextIO) -> None:
    """Or Python would fail again as it flushes the stream on exit."""
    with suppress(OSError), open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())


@contextmanager
def lasting_streams() -> Iterator[None]:
    """A reader that has left, as `head` does, is no fault. Any other failure of the output is raised at the end."""
    output: Any = _Lasting(sys.stdout)
    errors: Any = _Lasting(sys.stderr)
    with redirect_stdout(output), redirect_stderr(errors):
        yield
        output.flush()
    if output.failure and not isinstance(output.failure, BrokenPipeError):
        raise OSError(f"Cannot write to standard output: {output.failure.strerror}.")


@contextmanager
def escaping_streams() -> Iterator[None]:
    """Nothing that is printed in this block can command the terminal."""
    output: Any = _Escaping(sys.stdout)
    errors: Any = _Escaping(sys.stderr)
    with redirect_stdout(output), redirect_stderr(errors):
        yield
