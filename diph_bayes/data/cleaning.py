"""From labels as found to the final nodes: tidying, aliases, case, and rare nodes, in that order."""

import unicodedata
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from diph_bayes.data.aliases import alias_key
from diph_bayes.data.incidences import Incidences
from diph_bayes.data.labels import Label, listing, tidy
from diph_bayes.data.options import option
from diph_bayes.data.source import Findings, counted
from diph_bayes.errors import InputError

_SPREADSHEET_ERRORS = {"#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!", "#NUM!", "#NULL!"}


def tidy_labels(found: Incidences, findings: Findings) -> Incidences:
    names: list[Label | None]
    if findings.layout == "hif":  # its identifiers are exact, spaces included
        names = [unicodedata.normalize("NFC", name) if isinstance(name, str) else name for name in found.labels]
    else:
        names = [None if name == "" else name for name in map(tidy, found.labels)]
    try:
        "".join(name for name in names if isinstance(name, str)).encode()
    except UnicodeEncodeError as error:
        raise InputError(f"A label holds half of a character: {error.object[error.start]!a}.") from None
    if changed := [old for old, new in zip(found.labels, names) if old != new]:
        findings.notes.append(
            f"Tidied the spaces or accents of {counted(len(changed), 'label')}: {listing(changed, 3)}."
        )
    return found.renamed(names)


def merge_names(
    found: Incidences, aliases: dict[str, Label], fold_case: bool, findings: Findings
) -> tuple[Incidences, list[tuple[Label, Label]]]:
    """Apply aliases and case folding. Also return each changed label with its new name."""
    names = list(found.labels)
    if aliases:
        keys = [alias_key(label, fold_case) for label in names]
        numbers = {str(label): label for label in names if not isinstance(label, str)}
        names = [
            numbers.get(str(aliases[key]), aliases[key]) if key in aliases else old for key, old in zip(keys, names)
        ]
        unused = sorted(aliases.keys() - set(keys))
        if len(unused) == len(aliases):
            findings.warnings.append(
                f"No alias matches a node. They map old names to new, such as {listing(unused, 3)}."
            )
        elif unused:
            findings.notes.append(
                f"No node has the aliased {'name' if len(unused) == 1 else 'names'} {listing(unused)}."
            )
    if fold_case:
        names = [name.lower() if isinstance(name, str) else name for name in names]
        # Lower case alone leaves a few twins, such as "strasse" and its spelling with a sharp s.
        spelling = {twin: min(group, key=str) for group in _twins(names, _folded) for twin in group}
        names = [spelling.get(name, name) for name in names]
    merged = [(old, new) for old, new in zip(found.labels, names) if old != new]
    found = found.renamed(names)
    distinct = found.without_repeats()
    if repeats := len(found.indices) - len(distinct.indices):
        findings.notes.append(f"A node counts once in an edge, which removed {counted(repeats, 'repeat')}.")
    return distinct, sorted(merged, key=lambda pair: str(pair[0]))


def drop_rare(found: Incidences, min_count: int) -> tuple[Incidences, list[Label], int]:
    """Drop nodes in fewer than `min_count` edges, then the edges that this empties; also return both losses."""
    degrees = found.degrees()
    rare = [label for label, degree in zip(found.labels, degrees) if degree < min_count]
    if not rare:
        return found, [], 0
    if len(rare) == len(found.labels):
        raise InputError(
            f"{option(min_count=min_count)} leaves no node: the commonest is in {counted(int(degrees.max()), 'edge')}."
        )
    common = found.on_nodes([label for label, degree in zip(found.labels, degrees) if degree >= min_count])
    emptied = (common.sizes() == 0) & (found.sizes() > 0)
    return replace(common, indptr=np.delete(common.indptr, np.flatnonzero(emptied) + 1)), rare, int(emptied.sum())


def question_labels(labels: Sequence[Label], findings: Findings) -> None:
    """Warn of labels that are probably one node, or not a node at all."""
    if twins := _twins(labels, _folded):
        findings.warnings.append(
            f"Some labels differ only in case and were kept apart: {listing(twins, 3)}. "
            f"To merge them, give {option(fold_case=True)}."
        )
    if twins := _twins(labels, _bare):
        findings.warnings.append(
            f"Some labels differ only in type, spacing, width or a stop, and were kept apart: {listing(twins, 3)}. "
            f"To merge them, give {option(aliases=...)}."
        )
    if broken := [label for label in labels if isinstance(label, str) and "\n" in label]:
        findings.warnings.append(f"A label runs over several lines, as after a stray quote: {listing(broken, 3)}.")
    if errors := _SPREADSHEET_ERRORS.intersection(labels):
        findings.warnings.append(f"The spreadsheet error {listing(sorted(errors))} was read as a node.")


def _bare(label: Label) -> Label:
    return " ".join(unicodedata.normalize("NFKC", str(label)).split()).rstrip(".")


def _folded(label: Label) -> Label:
    return label.casefold() if isinstance(label, str) else label


def _twins(labels: Sequence[Label], key: Callable[[Label], Label]) -> list[list[Label]]:
    """The groups of different labels that share a key."""
    distinct = dict.fromkeys(labels)
    keys = list(map(key, distinct))
    if len(set(keys)) == len(keys):
        return []
    groups = defaultdict(list)
    for label, shared in zip(distinct, keys):
        groups[shared].append(label)
    return [group for group in groups.values() if len(group) > 1]
