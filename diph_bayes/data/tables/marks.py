"""What a cell of a one-hot table says: yes, no, or neither."""

import re
from collections.abc import Iterable
from typing import Any

from diph_bayes.data.labels import is_missing, listing
from diph_bayes.data.options import Options, option
from diph_bayes.data.source import Findings
from diph_bayes.errors import InputError

# A table keeps to one of these, so the items x, y and n do not pass for marks.
_YES_NO = ["yes/no", "y/n", "checked/unchecked", "selected/not selected", "wahr/falsch", "vrai/faux", "verdadero/falso"]
_SPELLINGS: list[dict[str, bool | None]] = [dict(zip(pair.split("/"), (True, False))) for pair in _YES_NO]
_SPELLINGS += [{"1": True, "0": False, "true": True, "false": False}, {"t": True, "f": False, "?": None}, {"x": True}]
MEANING = {word: truth for spelling in _SPELLINGS for word, truth in spelling.items()}
GAPS = {"", "na", "nan", "null", "n/a", "#n/a", "<na>", "?", ".", "not profiled", "not measured", "not tested"}
_WHOLE = re.compile(r"(?:-(?=0))?(\d+)(?:\.0+|,0|,00|(?<=\b0),0+)?(?:e[-+]?0+)?")
_NUMBER = re.compile(r"-?(\d+([.,]\d{3})*([.,]\d*)?|\.\d+)(e[-+]?\d+)?")


def word_of(cell: Any) -> str:
    word = "" if is_missing(cell) else str(cell).strip().lower()
    whole = _WHOLE.fullmatch(word) if len(word) > 2 else None
    return whole[1] if whole else word


def words_of(cells: Iterable[Any]) -> set[str]:
    return set(map(word_of, set(map(str, cells))))


def is_number(cell: Any) -> bool:
    return bool(_NUMBER.fullmatch(word_of(cell)))


def are_marks(cells: Iterable[Any]) -> bool:
    words = words_of(cells)
    # Where nothing says no, NA may as well pad a row of items.
    words -= GAPS if False in map(MEANING.get, words) else set()
    return any(words <= spelling.keys() for spelling in _SPELLINGS)


class Marks(dict[Any, bool | None]):
    """The meaning of each distinct cell, worked out once. None is a gap, and a cell that is no mark is a KeyError."""

    def __init__(self, options: Options) -> None:
        self.options = options
        self.present, self.absent = (set(map(word_of, options.asked(name))) for name in ("present", "absent"))
        if both := self.present & self.absent:
            raise InputError(f"{listing(both)} is in both of {option(present=..., absent=...)}.")

    def __missing__(self, cell: Any) -> bool | None:
        key = "" if is_missing(cell) else cell  # no two NaNs are equal
        if key not in self:
            self[key] = self._meaning(word_of(cell))
        return self[key]

    def _meaning(self, word: str) -> bool | None:
        if word in self.present or word in self.absent:
            return word in self.present
        if word in GAPS or (self.present and self.absent and self.options.unmeasured):
            return None
        if self.present and self.absent:
            raise KeyError(word)
        if self.present or self.absent:
            return not self.present
        if self.options.format == "onehot" and is_number(word):
            return None if word.startswith("-") else bool(word.partition("e")[0].strip("0.,"))
        return MEANING[word]

    def report(self, findings: Findings) -> None:
        """Say how the cells were taken, once all have been seen."""
        yes, no, gaps = ([cell for cell in self if self[cell] is meaning] for meaning in (True, False, None))
        for name, stated, cells in (("present", self.present, yes), ("absent", self.absent, no)):
            if stated and not cells:
                raise InputError(f"No cell holds {listing(sorted(stated))}, as {option(**{name: ...})} expects.")
        if self.present or self.absent:
            findings.notes.append(f"Took {listing(yes)} as present, and {listing(no or gaps)} as absent.")
        denials = [] if self.present else [cell for cell in yes if MEANING.get(word_of(cell)) is False]
        if denials:
            findings.warnings.append(f"{listing(denials)} was taken as present. If not, add {option(absent=denials)}.")
        if self.options.unmeasured and not no:
            raise InputError(f"{option(unmeasured=True)} needs cells that say no, but all say yes or nothing.")
        if self.options.unmeasured:
            findings.notes.append(f"Took {listing(gaps) or 'no cell'} as not measured.")
        elif gaps and (no or any(map(is_number, gaps))):
            findings.warnings.append(
                f"The cells that hold {listing(gaps, 3).replace(repr(''), 'nothing')} were taken as absent, so items "
                f"that were never measured together will seem to avoid each other. If they mean not measured, give "
                f"{option(unmeasured=True)}; if they mean no, {option(absent=[*no, *gaps])} confirms it."
            )
