"""The files from which a killed run goes on: one for each batch of chains that ran side by side."""

import warnings
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from time import monotonic
from typing import NamedTuple

import numpy as np

from diph_bayes.errors import InputError
from diph_bayes.files import atomic_path
from diph_bayes.grouping.continuing.snapshot import restored, snapshot
from diph_bayes.grouping.sampler.chain import Chain

# A kill loses at most this much work. More frequent writes would slow a large shop's run.
_SECONDS_BETWEEN = 20.0
_DRAWS = "draws."


class Batch(NamedTuple):
    """The chains from number `first` on, and their draws so far by chain and draw. If they have ended, only those."""

    first: int
    thin: int
    chains: list[Chain]
    columns: dict[str, np.ndarray]


class Checkpoints:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.written = monotonic()
        self.failed = False

    @property
    def due(self) -> bool:
        return monotonic() - self.written >= _SECONDS_BETWEEN

    def files(self) -> list[Path]:
        return sorted(self.folder.glob("chains-*.npz"))

    def write(self, batch: Batch, stamp: str) -> None:
        """A failure ends the checkpoints, and not the run. Those before it still hold."""
        arrays = {"head": np.array([batch.first, batch.thin, len(batch.chains)]), "stamp": np.array(stamp)}
        arrays |= {_DRAWS + name: values for name, values in batch.columns.items()}
        for number, chain in enumerate(batch.chains):
            arrays |= snapshot(chain, str(number))
        try:
            if not self.failed:
                with atomic_path(self.folder / f"chains-{batch.first:06}.npz", overwrite=True) as scratch:
                    np.savez(scratch, allow_pickle=False, **arrays)
        except (OSError, InputError) as error:
            self.failed = True
            warnings.warn(f"The run goes on without checkpoints. {error}", RuntimeWarning, stacklevel=1)
        self.written = monotonic()

    def read(self, start: Callable[[int], Chain], stamp: str) -> Iterator[Batch]:
        """`start` makes the chain of a given number afresh. `stamp` tells one run from another."""
        for path in self.files():
            try:
                with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
                    arrays = dict(stored)
                ours = arrays["stamp"] == stamp
                first, thin, count = arrays["head"].tolist()
                chains = [restored(start(first + k), str(k), arrays) for k in range(count if ours else 0)]
            except (zipfile.BadZipFile, EOFError, KeyError, ValueError) as error:
                raise InputError(f"{path} is damaged ({error}). Delete it, and its work is done again.") from None
            if not ours:
                raise InputError(f"{path} is of a run with other data, options or version. Delete it, or put it back.")
            columns = {name.removeprefix(_DRAWS): values for name, values in arrays.items() if name.startswith(_DRAWS)}
            yield Batch(first, thin, chains, columns)
