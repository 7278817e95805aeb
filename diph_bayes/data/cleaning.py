"""From labels as found to the final nodes: tidying, dropping, aliases, case, and rare nodes."""

import unicodedata
from collections.abc import Hashable, Iterable

from diph_bayes.data.aliases import alias_key
from diph_bayes.data.checks import folded
from diph_bayes.data.conditions import as_tuple
from diph_bayes.data.incidences import Incidences
from diph_bayes.data.labels import Label, label_text, listing, plural, tidy, twins
from diph_bayes.data.options import option
from diph_bayes.data.source import BLANK_ROWS, Findings, counted
from diph_bayes.data.values.codes import fullest, kept_apart, spellings, without_decimals
from diph_bayes.errors import InputError

Drop = Label | Iterable[Label]


class Dropper:
    """Removes the labels that are not items, and the edges that held nothing else.

    It is applied before and after renaming, so that a label may be given by its id or by its name.
    """

    def __init__(self, drop: Drop | None, fold_case: bool, findings: Findings) -> None:
        labels = () if drop is None else as_tuple(drop)
        if not all(isinstance(label, Hashable) for label in labels):
            raise InputError(f"{option(drop=...)} must be a label or a list of labels, not {drop!r}.")
        self.fold_case = fold_case
        self.findings = findings
        self.unwanted = {self._key(label): label for label in labels}
        self.met = {""}

    def _key(self, label: Label) -> str:
        return label_text(label).casefold() if self.fold_case else label_text(label)

    def apply(self, found: Incidences) -> Incidences:
        if not self.unwanted:
            return found
        keys = list(map(self._key, found.labels))
        self.met.update(self.unwanted.keys() & keys)
        kept = found.on_nodes([label for label, key in zip(found.labels, keys) if key not in self.unwanted])
        if not kept.labels:
            raise InputError(f"{option(drop=...)} leaves no node.")
        # Without one of its columns, a one-hot row may be all zeros, and that is an edge like any other.
        held_something = (found.sizes() > 0) & (self.findings.layout != "onehot")
        emptied = (kept.sizes() == 0) & (held_something | ("" in self.unwanted))
        gone = [label for label, key in zip(found.labels, keys) if key in self.unwanted]
        if gone or emptied.any():
            edges = counted(int(emptied.sum()), "edge")
            self.findings.notes.append(f"Dropped {listing(gone or [''])}, and {edges} with nothing else.")
        return kept.without_edges(emptied)

    def finish(self) -> None:
        if "" in self.unwanted:
            self.findings.warnings[:] = [text for text in self.findings.warnings if BLANK_ROWS not in text]
        if unmet := [label for key, label in self.unwanted.items() if key not in self.met]:
            self.findings.warnings.append(f"{option(drop=...)} names {listing(unmet)}, which is not in the data.")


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
        findings.notes.append(f"Tidied spaces or accents in {counted(len(changed), 'label')}: {listing(changed, 3)}.")
    return found.renamed(names)


def whole_codes(found: Incidences, merge: bool, findings: Findings) -> Incidences:
    """Give each whole number one spelling if asked to, and otherwise point out those that have several."""
    groups = spellings(found.labels)
    if not merge:
        if groups:
            findings.warnings.append(kept_apart("Codes", groups))
        return found
    merged = fullest(groups)
    names = [merged.get(label, without_decimals(label)) for label in found.labels]
    n_changed = sum(old != new for old, new in zip(found.labels, names))
    findings.notes.append(f"Read {counted(n_changed, 'label')} as whole numbers.")
    return found.renamed(names)


def fold_codes(found: Incidences) -> Incidences:
    """Merge codes that differ only in case into the commonest, before their names can set them apart."""
    counts = dict(zip(found.labels, found.degrees().tolist()))
    commonest = {twin: max(group, key=counts.__getitem__) for group in twins(found.labels, folded) for twin in group}
    return found.renamed([commonest.get(label, label) for label in found.labels])


def merge_names(
    found: Incidences, aliases: dict[str, Label], fold_case: bool, findings: Findings
) -> tuple[Incidences, list[tuple[Label, Label]]]:
    """Apply aliases and case folding. Also return each changed label with its new name."""
    names = list(found.labels)
    if aliases:
        keys = [alias_key(label, fold_case) for label in names]
        numbers = {str(label): label for label in names if not isinstance(label, str)}
        names = [numbers.get(str(aliases[k]), aliases[k]) if k in aliases else old for k, old in zip(keys, names)]
        unused = sorted(aliases.keys() - set(keys))
        if len(unused) == len(aliases):
            findings.warnings.append(f"No alias matches a node. The old names include {listing(unused, 3)}.")
        elif unused:
            findings.notes.append(f"No node has the aliased {plural('name', len(unused))} {listing(unused)}.")
    if fold_case:
        names = [name.lower() if isinstance(name, str) else name for name in names]
        # Lower case alone leaves a few twins, such as "strasse" and its spelling with a sharp s.
        spelling = {twin: min(group, key=str) for group in twins(names, folded) for twin in group}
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
        most = counted(int(degrees.max()), "edge")
        raise InputError(f"{option(min_count=min_count)} leaves no node: the commonest is in {most}.")
    common = found.on_nodes([label for label, degree in zip(found.labels, degrees) if degree >= min_count])
    emptied = (common.sizes() == 0) & (found.sizes() > 0)
    return common.without_edges(emptied), rare, int(emptied.sum())
