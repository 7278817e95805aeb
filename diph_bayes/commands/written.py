"""Telling our own files in a folder of results from those that the user has put there or edited."""

import hashlib
import json
import os
import re
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import chain, count
from pathlib import Path
from typing import Any

from diph_bayes.files import atomic_path, with_retries

LEDGER = ".diph-written.json"
# The ledger may be a stranger's, so it is believed only about names that a result can have.
_RESULT_NAME = re.compile(
    r"(diph-(\d+-)?)?((mle|posterior)\.nc|(nodes|pairs|alternatives|sets|coefficients)\.csv|report\.html)"
)


def digest_of(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def digests_in(folder: Path, names: Iterable[str]) -> dict[str, str]:
    return {name: digest_of(folder / name) for name in names if (folder / name).is_file()}


class Written:
    """The ledger has a digest of each file that we wrote, and a file that still matches it may be replaced.

    So may one that matches `replaceable`, which has what `--overwrite` found there. `unfinished_fit` is what `diph fit`
    needs to know its own command again.
    """

    def __init__(self, folder: Path, replaceable: Mapping[str, str] | None = None) -> None:
        self.folder = folder
        self.replaceable = dict(replaceable or {})
        self.digests: dict[str, str] = {}
        self.unfinished_fit: dict[str, Any] = {}
        self.new: list[str] = []
        self.predates_ledger = (folder / "posterior.nc").exists()
        with suppress(OSError, ValueError, LookupError, TypeError):  # then no file is known to be ours
            ledger = json.loads((folder / LEDGER).read_text(encoding="utf-8"))
            self.digests = dict(ledger["files"])
            self.unfinished_fit = dict(ledger["unfinished_fit"])
            self.predates_ledger = False

    def names(self) -> list[str]:
        """Those that were ours, and may have been edited since."""
        return [name for name in self.digests | self.replaceable if _RESULT_NAME.fullmatch(name)]

    def is_ours(self, name: str) -> bool:
        known = self.digests.get(name), self.replaceable.get(name)
        return any(known) and (self.folder / name).is_file() and digest_of(self.folder / name) in known

    def add(self, name: str) -> None:
        from diph_bayes.running.interrupts import uninterrupted

        with uninterrupted():
            self.digests[name] = digest_of(self.folder / name)
            ledger = {"files": self.digests, "unfinished_fit": self.unfinished_fit}
            with atomic_path(self.folder / LEDGER, overwrite=True) as scratch:
                scratch.write_text(json.dumps(ledger, indent=1), encoding="utf-8")

    def remove_all_but(self, *kept: str) -> None:
        """Earlier results must not stand beside a new one."""
        for name in self.names():
            if name not in kept and self.is_ours(name):
                with suppress(PermissionError):  # a spreadsheet has it open, so the new one gets another name
                    with_retries((self.folder / name).unlink)
                    self.digests.pop(name, None)

    def _free_name(self, prefix: str, name: str) -> str:
        prefixes = chain([prefix], (f"{prefix}-{number}" for number in count(2)))
        return next(f"{each}-{name}" for each in prefixes if not os.path.lexists(self.folder / f"{each}-{name}"))

    def set_aside(self, name: str) -> None:
        """Make way for a file that must have this very name."""
        if os.path.lexists(self.folder / name) and not self.is_ours(name):
            aside = self._free_name("earlier", name)
            with_retries(lambda: (self.folder / name).rename(self.folder / aside))
            message = f"{self.folder / name} may hold work of yours, so it is kept as {aside}."
            warnings.warn(message, RuntimeWarning, stacklevel=1)

    @contextmanager
    def writing(self, usual: str) -> Iterator[Path]:
        """Yield a path that is free: the usual one, or else one with `diph-` before its name."""
        name = usual
        if os.path.lexists(self.folder / usual):
            name = self._free_name("diph", usual)
            message = f"{self.folder / usual} is yours, edited or in use, so it is left alone. The new one is {name}."
            warnings.warn(message, RuntimeWarning, stacklevel=1)
        yield self.folder / name
        self.add(name)
        self.new.append(name)
