"""The subfolder in which `diph groups` keeps a run until its results are written, so that `diph resume` can end it."""

import errno
import hashlib
import shutil
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any

import xarray as xr
from filelock import FileLock, Timeout

from diph_bayes import storage
from diph_bayes.commands.folder import ALTERNATIVES, MLE, PAIRS, RESULT_FILES, SETS, UNFINISHED, check_writable
from diph_bayes.commands.written import digest_of
from diph_bayes.data.readers.unpacking import is_data_file
from diph_bayes.errors import InputError
from diph_bayes.files import write_error
from diph_bayes.grouping.continuing.checkpoints import Checkpoints
from diph_bayes.grouping.run import GroupRun
from diph_bayes.results.stored_edges import edges_dataset
from diph_bayes.results.tree import record_of

_RUN = "run.nc"
_LOCK = "lock"
_SAVED = "saved"
_NOTES = "unfinished"
# How a file system without locks answers, as Lustre and NFS may.
_NO_LOCKS = errno.ENOLCK, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP


def input_digest(path: Path) -> str:
    """Of a file; or of the names and contents of the data in a folder, which may hold the results too."""
    if not path.is_dir():
        return digest_of(path)
    digest = hashlib.sha256()
    for entry in sorted(path.iterdir()):
        is_result = entry.name.endswith((*RESULT_FILES, PAIRS, ALTERNATIVES, SETS)) and (path / UNFINISHED).exists()
        is_partition = entry.is_dir() and "=" in entry.name and not entry.is_symlink()
        is_read = is_data_file(entry.name) and entry.name[0] not in "_~" and (entry.is_file() or is_partition)
        if is_read and not is_result:
            digest.update(repr((entry.name, input_digest(entry))).encode())
    return digest.hexdigest()


class Unfinished:
    """It holds the data and the record, and the checkpoints of the chains and of the held-out refit."""

    def __init__(self, results: Path) -> None:
        self.results = results
        self.folder = results / UNFINISHED
        self.keeping = False

    @property
    def exists(self) -> bool:
        return (self.folder / _RUN).is_file()

    def checkpoints(self, part: str = "") -> Checkpoints | None:
        return Checkpoints(self.folder / part) if self.keeping else None

    @contextmanager
    def held(self) -> Iterator[None]:
        """Keep other processes out. Afterwards the subfolder goes, unless it holds a run."""
        lock = FileLock(self.folder / _LOCK)
        try:
            lock.acquire(blocking=False)
        except Timeout:
            raise InputError(f"Another diph process is still at work in {self.results}.") from None
        except (NotImplementedError, OSError) as error:
            if isinstance(error, OSError) and error.errno not in _NO_LOCKS:
                raise write_error(f"to {self.folder}", error) from None
            message = f"{self.results} is on a file system without locks. See that no other diph process works in it."
            warnings.warn(message, RuntimeWarning, stacklevel=1)
        try:
            yield
        finally:
            lock.release()
            if not self.exists:
                self.clear()
                with suppress(OSError):
                    (self.folder / _LOCK).unlink(missing_ok=True)
                    self.folder.rmdir()

    @property
    def has_work(self) -> bool:
        return self.exists and (bool(Checkpoints(self.folder).files()) or (self.folder / _SAVED).exists())

    def note_saved(self) -> None:
        """The run has a posterior in the folder, which may come before its first checkpoint."""
        with suppress(OSError):
            (self.folder / _SAVED).touch()

    def check_no_fit(self, notes: dict[str, Any]) -> None:
        if (self.results / MLE).exists() and not notes["replaces_a_fit"]:
            raise InputError(
                f"{self.results} now holds the results of diph fit, which this run would replace. Move them first."
            )

    def _contents(self) -> list[Path]:
        """The record comes first: without it the rest is no run."""
        return sorted((x for x in self.folder.glob("*") if x.name != _LOCK), key=lambda path: path.name != _RUN)

    def clear(self) -> None:
        for path in self._contents():
            if path.is_dir():
                shutil.rmtree(path)
            else:
                path.unlink()

    def read(self) -> tuple[xr.DataTree, dict[str, Any]]:
        """The data with its record, and the notes that `begin` was given."""
        tree = storage.load(self.folder / _RUN)
        if not isinstance(tree, xr.DataTree) or _NOTES not in record_of(tree).extra:
            raise InputError(f"{self.folder / _RUN} is not the record of an unfinished run.")
        return tree, record_of(tree).extra[_NOTES]

    def take_up(self, run: GroupRun) -> None:
        self.keeping = True
        run.keep_in(Checkpoints(self.folder))

    def begin(self, run: GroupRun, notes: dict[str, Any]) -> None:
        """A failure costs the run its checkpoints, and no more."""
        self.take_up(run)  # first, so that no record is without the chains that its run began with
        problem = run.problem
        data = problem.hypergraph if problem.thinned_from is None else problem.thinned_from[0]
        tree = xr.DataTree.from_dict({"constant_data": edges_dataset(data)})
        replace(run.record(), extra={_NOTES: notes | {"stamp": run.stamp}}).attach(tree)
        try:
            storage.save(tree, self.folder / _RUN, overwrite=True)
        except (OSError, InputError) as error:
            warnings.warn(f"The run goes on without checkpoints. {error}", RuntimeWarning, stacklevel=1)
            self.keeping = False
            run.checkpoints = None

    def notes_if_same(self, run: GroupRun, any_seed: bool) -> dict[str, Any] | None:
        """Those of the run that is kept here, if it is this very one, which then takes its seed if `any_seed`."""
        if not self.has_work:
            return None
        with suppress(InputError):
            tree, notes = self.read()
            record = record_of(tree)
            seed = record.seed if any_seed and record.seed is not None else run.seed
            if notes["stamp"] == run.stamp_at(seed) and record.options["chains"] == run.plan.chains:
                run.seed = seed
                return notes
        return None

    def make_room(self, overwrite: bool) -> None:
        """For another run. The one that is kept here is moved."""
        check_writable(self.results, overwrite, PAIRS)
        if overwrite or not self.has_work:
            return self.clear()
        places = (self.results / f"earlier-run-{k}" for k in count(1))
        aside = next(path for path in places if not path.exists())
        (aside / UNFINISHED).mkdir(parents=True)
        for path in reversed(self._contents()):
            path.rename(aside / UNFINISHED / path.name)
        message = f"Another run was left unfinished here. It is now in {aside}, where diph resume can finish it."
        warnings.warn(message, RuntimeWarning, stacklevel=1)
