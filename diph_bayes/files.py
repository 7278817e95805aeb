"""Writing a file so that a reader finds the old one or the new one, never half of either; and naming it to a shell."""

import errno
import os
import re
import shlex
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from diph_bayes.errors import InputError, escaped

ON_WINDOWS = os.name == "nt"
# Seconds between tries, about three in all. A virus scanner or an indexer is soon done, and a spreadsheet never is.
_PAUSES = 0.05, 0.1, 0.2, 0.4, 0.8, 1.6


def shell_word(text: str) -> str:
    """Quoted for this system's shell, so that a command in a message can be pasted."""
    if ON_WINDOWS:  # cmd.exe knows only double quotes, and PowerShell takes those too
        if re.fullmatch(r"[\w./:\\-]+", text):
            return text
        # Backslashes count as escapes only before a quote, such as the closing one.
        return '"' + re.sub(r'(\\+)(?="|$)', r"\1\1", text).replace('"', '""') + '"'
    if escaped(text) == text:
        return shlex.quote(text)
    # Control characters are never printed as they are, so the shell must be told to read their escapes.
    plain = set(range(ord(" "), ord("~") + 1)) - set(b"'\\")
    return "$'" + "".join(chr(byte) if byte in plain else f"\\x{byte:02x}" for byte in os.fsencode(text)) + "'"


def with_retries(action: Callable[[], object]) -> None:
    """Windows refuses to replace or remove a file while any program has it open."""
    for pause in _PAUSES if ON_WINDOWS else ():
        with suppress(PermissionError):
            action()
            return
        time.sleep(pause)
    action()


def write_error(where: str, error: OSError) -> Exception:
    """A full disk is the system's failure, and a place that cannot be written to is bad input."""
    message = f"Cannot write {where}: {error.strerror}."
    return OSError(error.errno, message) if error.errno in (errno.ENOSPC, errno.EDQUOT) else InputError(message)


@contextmanager
def atomic_path(path: str | os.PathLike[str], *, overwrite: bool = False) -> Iterator[Path]:
    """Yield a scratch path to write to; it takes the place of `path` only if the block succeeds."""
    path = Path(path)
    if path.is_dir():
        raise InputError(f"{path} is a folder; give the name of a file.")
    if path.exists() and path.stat().st_size > 0 and not overwrite:
        raise InputError(f"{path} already exists. Choose another name, or pass overwrite=True to replace it.")
    scratch = path.with_name(f".{uuid.uuid4().hex[:12]}.partial{path.suffix}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        scratch.touch()
    except OSError as error:
        raise write_error(f"to {path.parent}", error) from error
    try:
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        with_retries(lambda: scratch.replace(path))
    except OSError as error:
        raise OSError(error.errno, f"Cannot write {path}: {error.strerror or error}.") from error
    finally:
        scratch.unlink(missing_ok=True)
