"""One look at a result, for what is plainly not an item. It only warns: the edges stay as they were read."""

import re
import unicodedata
from collections.abc import Iterator, Sequence

import numpy as np

from diph_bayes.data.incidences import Incidences
from diph_bayes.data.labels import Label, listing, tidy, twins
from diph_bayes.data.options import Options, option
from diph_bayes.data.values.codes import spellings

_SPREADSHEET_ERRORS = {"#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!", "#NUM!", "#NULL!"}
_ALWAYS_MISSING = {"nan", "NaN", "NAN", "NULL", "null", "None", "NONE", "<NA>", "N/A", "n/a", "NaT", "\\N", "(blank)"}
# These can be names too, so they are questioned only where they behave like padding.
_OFTEN_MISSING = {"NA", "na", "none", "Null", "nil", "-", "--", "?", "."}
_NUMERALS = {"0", "0.0", "-1", "-1.0"}
# What a phone or a word processor puts in place of a plain quote or hyphen.
_TYPED_AS = str.maketrans("\u2018\u2019\u02bc\xb4\u201c\u201d\u2010\u2011\u2013\u2014", "''''\"\"----")
_INDEXED = re.compile(r"\d+:\d(\.\d+)?")
_VOIDED = re.compile(r"\((void(ed)?|refund(ed)?|cancell?ed)\)$", re.I)
_CAPITALS = re.compile("[A-Z]{3}")
_ANSWER = re.compile(r"[-+.,\de]+|yes|no|y|n|true|false|t|f|na|x", re.I)
# In fewer edges than this, real items too may never recur.
_EDGES_TO_EXPECT_RECURRENCE = 20
# A running number is sought in this many edges, since more would only take time.
_LONGEST_RUN = 1000
# Real items are most unlikely to count up by chance through this many edges.
_CONVINCING_RUN = 10


def question_edges(found: Incidences, layout: str, options: Options) -> Iterator[str]:
    """Doubts about the edges of a file or a frame, which must still hold their repeats."""
    sizes = found.sizes()
    degrees = found.degrees()
    if layout in ("sets", "list") and _are_answers(found):
        yield (
            f"The items, such as {listing(found.labels, 4)}, repeat within rows, as counts or answers do. "
            f"If each column is an item, give {option(format='onehot')} for counts, or {option(present=...)} for codes."
        )
    elif layout != "hif":
        yield from _question_placeholders(found, in_rows=layout in ("sets", "list"))
    if alike := twins(found.strata or (), lambda name: folded(_bare(name))):
        yield f"Strata that differ only in case, type, spacing or a stop were kept apart: {listing(alike, 3)}."
    if layout in ("sets", "list"):
        yield from _running_numbers(found, layout)
    # Any column of numbers passes for counts, but an age or a price gives itself away by never being zero.
    always = [found.labels[i] for i in np.flatnonzero(degrees == len(sizes)).tolist()]
    if always and (options.format == "onehot" or options.marks) and options.items is None and len(sizes) > 2:
        if len(always) == len(found.labels):
            advice = f"If the cells are codes, give {option(present=...)}"
        else:
            advice = f"If it is not an item, give {option(drop=always[:8])}"
        yield f"{listing(always)} is {'present' if options.marks else 'above zero'} in every row. {advice}."
    if np.count_nonzero(sizes) > 1 and sizes.max() == 1:
        advice = f"Check the columns, or give the {option(item_delimiter=...)} that separates the items."
        yield f"No edge holds more than one node, as in {listing(found.labels, 3)}. {advice}"
    elif len(sizes) >= _EDGES_TO_EXPECT_RECURRENCE and degrees.max(initial=0) == 1:
        yield f"No node is in two edges, so {listing(found.labels, 3)} may be identifiers or measurements."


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
    if errors := sorted(_SPREADSHEET_ERRORS.intersection(words)):
        yield f"The spreadsheet error {listing(errors)} was read as a node. To drop it, give {option(drop=errors)}."


def _question_placeholders(found: Incidences, in_rows: bool) -> Iterator[str]:
    if fillers := _placeholders(found, in_rows=in_rows):
        advice = option(drop=fillers if len(fillers) > 1 else fillers[0])
        yield f"{listing(fillers)} was read as an item, but looks like a missing value. To leave it out, give {advice}."


def _placeholders(found: Incidences, in_rows: bool) -> list[Label]:
    """`in_rows` says that the edges were rows of cells, which may have been filled to one width by any word."""
    texts = list(map(str, found.labels))
    sizes = found.sizes()
    padded = in_rows and len(sizes) > 2 and sizes.min() == sizes.max()
    if not padded and _ALWAYS_MISSING.isdisjoint(texts) and _OFTEN_MISSING.isdisjoint(texts):
        return []
    degrees = found.degrees()
    doubled, followed = _successors(found)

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


def _successors(found: Incidences) -> tuple[np.ndarray, np.ndarray]:
    """How often each label is followed within its edge by itself, and how often by another."""
    inner = np.ones(len(found.indices), dtype=bool)
    inner[found.indptr[1:][found.sizes() > 0] - 1] = False
    same = found.indices == np.roll(found.indices, -1)
    doubled, followed = (np.bincount(found.indices[inner & m], minlength=len(found.labels)) for m in (same, ~same))
    return doubled, followed


def _are_answers(found: Incidences) -> bool:
    sizes = found.sizes()
    if len(sizes) < 3 or sizes.min() != sizes.max() or not all(_ANSWER.fullmatch(str(x)) for x in found.labels):
        return False
    is_padded = found.labels and not _successors(found)[1][found.degrees().argmax()]
    # Items seldom repeat within a row, so a fifth of repeats points to answers.
    return not is_padded and 5 * len(found.without_repeats().indices) < 4 * len(found.indices)


def _running_numbers(found: Incidences, layout: str) -> Iterator[str]:
    if len(found.indptr) <= 5 or not found.sizes().all():
        return
    for verb, places in {"starts": found.indptr[:-1], "ends": found.indptr[1:] - 1}.items():
        advice = option(id_column=True) if (verb, layout) == ("starts", "sets") else f"{option(items=...)} without it"
        members = found.indices[places[:_LONGEST_RUN]]
        texts = [str(found.labels[i]) for i in members]
        counting = all(re.fullmatch(r"\d{1,15}", text) for text in texts) and (np.diff([*map(int, texts)]) == 1).all()
        # A few edges can count up by chance, unless those numbers are found nowhere else.
        if counting and (len(members) >= _CONVINCING_RUN or (found.degrees()[members] == 1).all()):
            yield f"Each edge {verb} with a running number ({listing(texts[:3])}). If it is no item, give {advice}."
            return


def _bare(label: Label) -> Label:
    return " ".join(unicodedata.normalize("NFKC", str(label)).split()).rstrip(".;")


def folded(label: Label) -> Label:
    if not isinstance(label, str):
        return label
    return label.casefold() if label.isascii() else label.casefold().translate(_TYPED_AS)
