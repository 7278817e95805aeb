"""The `diph` command."""

import gc
import io
import os
import signal
import sys
import threading
import warnings
from argparse import ArgumentParser
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from typing import Any, NoReturn

from diph_bayes._version import __version__
from diph_bayes.commands import demo, fit, groups, queries, reading, resume
from diph_bayes.commands.streams import escaping_streams, lasting_streams, silence
from diph_bayes.errors import InputError, escaped
from diph_bayes.running import STOP_SIGNALS

# Exit statuses, by convention: argparse's for a wrong command, and a shell's for Ctrl-C (128 + SIGINT).
BAD_INPUT = 2
INTERRUPTED = 130
# Long enough to leave the finaliser that dropped an interrupt, and too short for the user to notice.
_INTERRUPT_AGAIN_SECONDS = 0.05
# Allocations between collections. At Python's default, importing the libraries alone sets off a great many.
_GC_THRESHOLD = 100_000


class _Parser(ArgumentParser):
    def error(self, message: str) -> NoReturn:
        super().error(escaped(message))  # it may quote an argument


def build_parser() -> ArgumentParser:
    parser = _Parser(
        prog="diph", description="Which items in a list of sets stand in for one another, and how sure we are."
    )
    parser.add_argument("--version", action="version", version=f"diph {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def command(name: str, summary: str, run: Any) -> ArgumentParser:
        subparser = commands.add_parser(name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.")
        subparser.set_defaults(run=run)
        return subparser

    grouping = command("groups", "find the groups of substitutes and the themes in a file of sets", groups.run_groups)
    reading.add_reading_arguments(grouping)
    grouping.add_argument("--out", metavar="DIR", required=True, help="the folder for the results")
    groups.add_groups_arguments(grouping)

    resume.add_resume_arguments(command("resume", "finish a run of groups, or add chains to it", resume.run_resume))

    fitting = command("fit", "fit DiPH to a file of sets, and map its items", fit.run_fit)
    reading.add_reading_arguments(fitting)
    fitting.add_argument("--out", metavar="DIR", required=True, help="the folder for the results")
    fit.add_fit_arguments(fitting)
    fit.add_regression_arguments(fitting)

    demo.add_demo_arguments(command("demo", "try both models on small simulated data sets", demo.run_demo))

    inspecting = command("inspect", "show how a file is read", reading.run_inspect)
    reading.add_reading_arguments(inspecting)
    inspecting.add_argument("--json", action="store_true", help="print the nodes and edges themselves")

    queries.add_lookup_arguments(
        command("lookup", "show an item's group, alternatives and complements", queries.run_lookup)
    )
    queries.add_complete_arguments(command("complete", "rank the nodes that complete a set", queries.run_complete))
    queries.add_simulate_arguments(command("simulate", "draw new sets from a fitted model", queries.run_simulate))
    return parser


def _complain(text: str) -> None:
    try:
        print(escaped(text), file=sys.stderr, flush=True)
    except OSError:
        silence(sys.stderr)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    _complain(f"warning: {message}")


def _compilation_notice(run: Any) -> AbstractContextManager[None]:
    if run is reading.run_inspect:  # it compiles nothing, and need not wait for Numba to load
        return nullcontext()
    from diph_bayes.running.compiling import announcing_compilation

    return announcing_compilation()


def _interrupted() -> int:
    _complain("Interrupted.")
    return INTERRUPTED


def main(argv: Sequence[str] | None = None) -> int:
    args = build_parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    # A command that only prints may as well stop when its reader does.
    streams = lasting_streams() if "out" in args else nullcontext()
    try:
        with streams, escaping_streams(), warnings.catch_warnings(), _compilation_notice(args.run):
            warnings.showwarning = _show_warning
            args.run(args)
        sys.stdout.flush()
    except InputError as error:
        _complain(f"error: {error}")
        return BAD_INPUT
    except KeyboardInterrupt:
        return _interrupted()
    except BrokenPipeError:  # the reader, such as head, has seen enough
        silence(sys.stdout)
    except OSError as error:
        _complain(f"error: {error if error.filename else error.strerror or error}")
        return 1
    except MemoryError as error:
        _complain(f"error: {str(error) or 'out of memory'}")
        return 1
    return 0


def _main_until_interrupted() -> int:
    """Ctrl-C can land where Python drops exceptions, as in a finaliser, or in an import that disguises them."""
    pressed: list[int] = []
    report = sys.unraisablehook

    def interrupt(number: int, _: Any) -> None:
        pressed.append(number)
        raise KeyboardInterrupt

    def press_again(dropped: Any) -> None:
        if dropped.exc_type is KeyboardInterrupt and pressed:
            threading.Timer(_INTERRUPT_AGAIN_SECONDS, signal.raise_signal, pressed[-1:]).start()
        else:
            report(dropped)

    for number in STOP_SIGNALS:
        if signal.getsignal(number) in (signal.default_int_handler, signal.SIG_DFL):  # a background job ignores Ctrl-C
            signal.signal(number, interrupt)
    sys.unraisablehook = press_again
    try:
        status = main()
        return _interrupted() if pressed and status == 0 else status  # some library caught it, and went on
    except BaseException:
        if not pressed:
            raise
        return _interrupted()
    finally:
        for number in STOP_SIGNALS:  # only the exit is left
            signal.signal(number, signal.SIG_IGN if number == signal.SIGINT else signal.SIG_DFL)


def launch() -> int:
    """`main` in a process of its own, where the garbage collector can be spared the libraries' many lasting objects."""
    gc.set_threshold(_GC_THRESHOLD)
    status = _main_until_interrupted()
    if status == INTERRUPTED:
        with suppress(OSError):
            sys.stdout.flush()
        os._exit(status)  # or Python waits for threads that are still compiling
    gc.freeze()  # or Python goes through them all as it exits
    return status
