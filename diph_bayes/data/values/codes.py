"""One code in several spellings: 541, "541", "541.0" and "00541"."""

import re
from collections.abc import Collection

from diph_bayes.data.labels import Label, label_text, listing, twins
from diph_bayes.data.options import option

SPREADSHEET_ERRORS = {"#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!", "#NUM!", "#NULL!"}
_WHOLE = re.compile(r"(\d+)[.,]00?")


def without_decimals(code: Label) -> Label:
    """A gap makes pandas save the code 4664 as 4664.0."""
    whole = _WHOLE.fullmatch(code) if isinstance(code, str) else None
    return whole[1] if whole else code


def spellings(codes: Collection[Label]) -> list[list[Label]]:
    """The groups of codes that spell one whole number."""
    texts = [code for code in codes if isinstance(code, str)]
    is_plain = not any(text.startswith("0") or text.endswith((".0", ".00", ",0", ",00")) for text in texts)
    if not texts or (is_plain and len(texts) == len(codes)):
        return []
    return twins(list(codes), _number)


def _number(code: Label) -> Label:
    text = label_text(without_decimals(code))
    return text.lstrip("0").zfill(1) if text.isdecimal() else code


def fullest(groups: list[list[Label]]) -> dict[Label, Label]:
    """Each spelling to the one that kept its leading zeros, since a spreadsheet takes them away and never adds any."""
    return {code: max((label_text(without_decimals(c)) for c in group), key=len) for group in groups for code in group}


def kept_apart(what: str, groups: list[list[Label]], *, is_private: bool = False) -> str:
    """250.0 and 0389 are diagnoses of their own, so it is the caller who decides."""
    shown = f"{len(groups):,} in all" if is_private else listing(groups, 3)
    return (
        f"{what} that differ only in a final .0, leading zeros or type were kept apart: {shown}. "
        f"To merge them, give {option(integer_codes=True)}."
    )
