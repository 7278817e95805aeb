"""The folder of results that `diph fit` and `diph groups` write, and the other commands read."""

import tempfile
from pathlib import Path
from typing import Any

from diph_bayes.errors import InputError

MLE, POSTERIOR, NODES, REPORT = RESULT_FILES = ("mle.nc", "posterior.nc", "nodes.csv", "report.html")
PAIRS = "pairs.csv"


def check_writable(folder: Path, overwrite: bool, *others: str) -> None:
    """Fail now, rather than after the fit. Nothing is left behind."""
    try:
        earlier = [name for name in (*RESULT_FILES, *others) if (folder / name).exists()]
        existing = next(path for path in (folder, *folder.absolute().parents) if path.exists() or path.is_symlink())
        with tempfile.TemporaryFile(dir=existing):
            pass
    except OSError as error:
        raise InputError(f"Cannot write to the output folder {folder}: {error.strerror}.") from None
    if blocked := [name for name in earlier if (folder / name).is_dir()]:
        raise InputError(f"Cannot write {folder / blocked[0]}: a folder has that name.")
    if earlier and not overwrite:
        raise InputError(
            f"{folder} already exists and holds {', '.join(earlier)}. Choose another --out, or add --overwrite."
        )


def remove_all_but(folder: Path, kept: str, *others: str) -> None:
    """Earlier results must not stand beside a new one."""
    for name in {*RESULT_FILES, *others} - {kept}:
        (folder / name).unlink(missing_ok=True)


def holds_our_pairs(folder: Path) -> bool:
    """Whether `pairs.csv` came from `diph groups`, and so is no file of the user's that `diph fit` must spare."""
    if not (folder / PAIRS).is_file():
        return False
    with (folder / PAIRS).open("rb") as file:
        return file.read(40).startswith("\ufeffnode,substitute,prevented,".encode())


def load_result(path: Path) -> Any:
    """The posterior in a folder, or else its MLE; or the one file that `path` names."""
    from diph_bayes.results.storage import load

    for candidate in (path / POSTERIOR, path / MLE, path):
        if candidate.is_file():
            return load(candidate)
    raise InputError(f"There is no {POSTERIOR} or {MLE} in {path}. Give the --out folder of diph fit or diph groups.")
