"""The folder of results that `diph fit` and `diph groups` write, and the other commands read."""

import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from diph_bayes.commands.written import Written, digests_in
from diph_bayes.errors import InputError
from diph_bayes.files import write_error

MLE, POSTERIOR, NODES, REPORT = RESULT_FILES = ("mle.nc", "posterior.nc", "nodes.csv", "report.html")
PAIRS = "pairs.csv"
ALTERNATIVES = "alternatives.csv"
SETS = "sets.csv"
COEFFICIENTS = "coefficients.csv"
UNFINISHED = "diph-unfinished"
# How the tables that only some fits write begin. A file of such a name that begins otherwise is the user's.
_OPENINGS = {
    PAIRS: "node,substitute,prevented,",
    ALTERNATIVES: "node,alternative,score,",
    SETS: "set,theme,theme_probability,",
    COEFFICIENTS: "term,node,estimate,",
}


def check_writable(folder: Path, overwrite: bool, *others: str) -> None:
    """Fail now, rather than after the fit. Nothing is left behind."""
    try:
        earlier = [name for name in (*RESULT_FILES, *others) if (folder / name).exists()]
        existing = next(path for path in (folder, *folder.absolute().parents) if path.exists() or path.is_symlink())
        with tempfile.TemporaryFile(dir=existing):
            pass
    except OSError as error:
        raise write_error(f"to the output folder {folder}", error) from None
    if blocked := [name for name in earlier if (folder / name).is_dir()]:
        raise InputError(f"Cannot write {folder / blocked[0]}: a folder has that name.")
    if earlier and not overwrite:
        raise InputError(
            f"{folder} already exists and holds {', '.join(earlier)}. Choose another --out, or add --overwrite."
        )


def check_inputs_are_safe(folder: Path, inputs: Iterable[Path], *others: str) -> None:
    """Refuse to replace or remove a file that the fit is to read."""
    names = (*RESULT_FILES, *others, *our_tables(folder), *Written(folder).names())
    ours = [folder / name for name in names if (folder / name).is_file()]
    for source in inputs:
        for path in ours:
            if path.samefile(source) or (source.is_dir() and path.resolve().is_relative_to(source.resolve())):
                raise InputError(f"{path} is among the input, but a result would take its place. Choose another --out.")


def to_overwrite(folder: Path, *others: str) -> dict[str, str]:
    """The digests of what `--overwrite` gives up. Whatever is put there or edited later is not among them."""
    return digests_in(folder, (*RESULT_FILES, *others, *our_tables(folder)))


def _is_ours(path: Path, opening: str) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(60).startswith(f"\ufeff{opening}".encode())


def our_tables(folder: Path) -> list[str]:
    """The tables that an earlier `diph groups` or regression wrote there."""
    names = ((name, opening) for usual, opening in _OPENINGS.items() for name in (usual, f"diph-{usual}"))
    return [name for name, opening in names if _is_ours(folder / name, opening)]


def load_result(path: Path) -> Any:
    """The posterior in a folder, or else its MLE; or the one file that `path` names."""
    from diph_bayes.storage import load

    for candidate in (path / POSTERIOR, path / MLE, path):
        if candidate.is_file():
            return load(candidate)
    raise InputError(f"There is no {POSTERIOR} or {MLE} in {path}. Give the --out folder of diph fit or diph groups.")
