"""One look at a result, for what is plainly not an item. It only warns: the edges stay as they were read."""

import re
import unicodedata
from collections.abc import Iterator, Sequence

from diph_bayes.data.guards.garbage import question_garbage
from diph_bayes.data.incidences import Incidences
from diph_bayes.data.labels import Label, listing, tidy, twins
from diph_bayes.data.options import Options, option
from diph_bayes.data.source import Findings
from diph_bayes.data.values.codes import SPREADSHEET_ERRORS, spellings

_ALWAYS_MISSING = {"nan", "NaN", "NAN", "NULL", "null", "None", "NONE", "<NA>", "N/A", "n/a", "NaT", "\\N", "(blank)"}
# These can be names too, so they are questioned only where they behave like padding.
_OFTEN_MISSING = {"NA", "na", "none", "Null", "nil", "-", "--", "?", "."}
_NUMERALS = {"0", "0.0", "-1", "-1.0"}
# What a phone or a word processor puts in place of a plain quote or hyphen.
_TYPED_AS = str.maketrans("\u2018\u2019\u02bc\xb4\u201c\u201d\u2010\u2011\u2013\u2014", "''''\"\"----")
_INDEXED = re.compile(r"\d+:\d(\.\d+)?")
_VOIDED = re.compile(r"\((void(ed)?|refund(ed)?|cancell?ed)\)$", re.I)
_CAPITALS = re.compile("[A-Z]{3}")


def question_edges(found: Incidences, options: Options, findings: Findings) -> None:
    """Doubts about the edges of a file or a frame, which must still hold their repeats."""
    fillers = [] if findings.layout == "hif" else _placeholders(found, in_rows=findings.layout in ("sets", "list"))
    question_garbage(found, fillers, options, findings)
    if fillers and not findings.is_garbage:
        advice = option(drop=fillers if len(fillers) > 1 else fillers[0])
        findings.warnings.append(
            f"{listing(fillers)} was read as an item, but looks like a missing value. To leave it out, give {advice}."
        )
    if alike := twins(found.strata or (), lambda name: folded(_bare(name))):
        findings.warnings.append(
            f"Strata that differ only in case, type, spacing or a stop were kept apart: {listing(alike, 3)}."
        )


def question_lists(found: Incidences) -> Iterator[str]:
    """Doubts about lists in memory, whose labels are never altered."""
    if fillers := [label for label in _placeholders(found, in_rows=False) if isinstance(label, str)]:
        yield f"{listing(fillers)} was taken as a node, but looks like a missing value. If it is one, remove it."
    yield from question_spaces(found.labels)


def question_spaces(labels: Sequence[Label]) -> Iterator[str]:
    words = [label for label in labels if isinstance(label, str)]
    if blank := [word for word in words if not tidy(word)]:
        yield f"The blank label {listing(blank, 3)} was taken as a node. If it is a missing value, remove it."
    if padded := [word for word in words if word.strip() not in ("", word)]:
        yield f"Labels with outer spaces were kept as nodes of their own: {listing(padded, 3)}. Strip them first."


def question_labels(labels: Sequence[Label]) -> Iterator[str]:
    """Doubts about the final labels of a file: those that are probably one node, or not a node at all."""
    if groups := twins(labels, folded):
        shapes = " or the shape of a quote or dash" if len({str(x).casefold() for x in groups[0]}) > 1 else ""
        fault = f"differ only in case{shapes} were kept apart: {listing(groups, 3)}"
        yield f"Labels that {fault}. To merge them, give {option(fold_case=True)}."
    # The spellings of a whole number have a warning of their own.
    if groups := [group for group in twins(labels, _bare) if spellings(group) != [group]]:
        fault = f"differ only in type, spacing, width or a stop were kept apart: {listing(groups, 3)}"
        yield f"Labels that {fault}. To merge them, give {option(aliases=...)}."
    words = dict.fromkeys(label for label in labels if isinstance(label, str))
    if broken := [word for word in words if "\n" in word]:
        yield f"A label runs over several lines, as after a stray quote: {listing(broken, 3)}."
    if voided := [word for word in words if _VOIDED.search(word)]:
        advice = option(drop=voided) if len(voided) <= 12 else option(where=...)
        yield f"Labels such as {listing(voided, 2)} seem to mark undone lines. To leave them out, give {advice}."
    opened = [word for word in words if "(" in word and ")" not in word]
    closed = [word for word in words if ")" in word and "(" not in word]
    if opened and closed:
        halves = listing([opened[0], closed[0]])
        yield f"{halves} may be halves of one name, split within its brackets. Put such names in double quotes."
    if amounts := [word for word in words if "=" in word and word.rpartition("=")[0] in words]:
        yield f"{listing(amounts, 3)} may hold amounts, as Orange's baskets do. If so, give {option(format='basket')}."
    if words and 2 * sum(":" in word and bool(_INDEXED.fullmatch(word)) for word in words) > len(labels):
        yield f"Labels such as {listing([[*words][-1]])} may be LIBSVM's index:value pairs, which were not taken apart."
    if errors := sorted(SPREADSHEET_ERRORS.intersection(words)):
        yield f"The spreadsheet error {listing(errors)} was read as a node. To drop it, give {option(drop=errors)}."


def _placeholders(found: Incidences, in_rows: bool) -> list[Label]:
    """`in_rows` says that the edges were rows of cells, which may have been filled to one width by any word."""
    texts = list(map(str, found.labels))
    sizes = found.sizes()
    padded = in_rows and len(sizes) > 2 and sizes.min() == sizes.max()
    if not padded and _ALWAYS_MISSING.isdisjoint(texts) and _OFTEN_MISSING.isdisjoint(texts):
        return []
    degrees = found.degrees()
    doubled, followed = found.successors()

    # Among names that are all in capitals, capitals are no sign of a missing value: NAN is a bread.
    others = [text for text in texts if text not in _ALWAYS_MISSING]
    in_capitals = any(map(_CAPITALS.search, others)) and all(text == text.upper() for text in others)

    def is_placeholder(i: int, text: str) -> bool:
        if in_capitals and text == "NAN":
            return bool(padded and not followed[i])
        if text in _OFTEN_MISSING or (in_capitals and text == "NONE"):
            return bool(doubled[i] or not followed[i] or (padded and 2 * degrees[i] > len(sizes)))
        fills_ends = padded and not followed[i] and degrees[i] > 1 and (doubled[i] or text in _NUMERALS)
        return text in _ALWAYS_MISSING or bool(fills_ends)

    return [found.labels[i] for i, text in enumerate(texts) if degrees[i] and is_placeholder(i, text)]


def _bare(label: Label) -> Label:
    return " ".join(unicodedata.normalize("NFKC", str(label)).split()).rstrip(".;")


def folded(label: Label) -> Label:
    if not isinstance(label, str):
        return label
    return label.casefold() if label.isascii() else label.casefold().translate(_TYPED_AS)
