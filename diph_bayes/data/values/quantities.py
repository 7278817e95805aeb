"""Counts that a till writes into the names of items, as in `2 x Flapjack`."""

import re
from collections.abc import Sequence

from diph_bayes.data.incidences import Incidences
from diph_bayes.data.labels import Label, listing
from diph_bayes.data.source import Findings, counted

_NOTATIONS = (
    re.compile(r"(?P<count>\d+(\.\d+)?) ?[xX\xd7*] +(?P<name>.+)"),
    re.compile(r"(?P<name>.+?) +[xX\xd7*] ?(?P<count>\d+)"),
    re.compile(r"(?P<name>.+?) *\([xX\xd7] ?(?P<count>\d+)\)"),
)
_SIGN = re.compile(r"\d ?[xX\xd7*] |[xX\xd7*] ?\d")


def without_quantities(found: Incidences, findings: Findings) -> Incidences:
    """A notation is a count only if its items are also sold singly. `Eggs x6` and `Eggs x12` alone are two packs."""
    texts: dict[Label, str] = {label: label.strip() for label in found.labels if isinstance(label, str)}
    signed = [text for text in texts.values() if _SIGN.search(text)]
    for notation in _NOTATIONS if signed else ():
        if names := _names(notation, signed, set(texts.values())):
            example = listing([next(iter(names))])
            findings.notes.append(f"Took the count off {counted(len(names), 'label')}, such as {example}.")
            renamed: list[Label] = [names.get(texts.get(label, ""), label) for label in found.labels]
            return found.renamed(renamed)
    return found


def _names(notation: re.Pattern[str], signed: Sequence[str], texts: set[str]) -> dict[str, str]:
    matches = [match for match in map(notation.fullmatch, signed) if match]
    single = texts.union(match["name"] for match in matches if float(match["count"]) == 1)
    # `2 x 4 Timber` is a size, unless `4 Timber` is sold too.
    names = {m[0]: m["name"] for m in matches if m["name"] in single or not m["name"][0].isdecimal()}
    stems = set(names.values())
    return names if 2 * len(stems & single) >= len(stems) else {}
