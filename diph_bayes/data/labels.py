"""Node labels: their order, and finding them by name."""

import unicodedata
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from difflib import get_close_matches
from itertools import islice
from numbers import Real
from typing import Any

import numpy as np

from diph_bayes.data.limits import check_counts
from diph_bayes.errors import InputError

Label = Hashable


def plain(label: Label) -> Label:
    """Turn a NumPy scalar, also within a tuple, into the Python value that it stands for."""
    if not isinstance(label, np.generic):
        return tuple(map(plain, label)) if type(label) is tuple else label
    value = label.item()
    if isinstance(value, int) and label.dtype.kind in "mM":  # Python's own times cannot hold nanoseconds
        import pandas as pd

        return pd.Timestamp(label) if label.dtype.kind == "M" else pd.Timedelta(label)
    return value


def tidy(label: Label) -> Label:
    """Remove what a reader cannot see: outer spaces, no-break spaces, and the way accents are stored."""
    if not isinstance(label, str):
        return label
    if label.isascii():
        return label.strip()
    return unicodedata.normalize("NFC", label).replace("\xa0", " ").strip().strip("\ufeff\u200b ")


def label_text(label: Label) -> str:
    """A label as the command line or a text file would give it."""
    label = plain(label)
    return str(int(label) if isinstance(label, float) and label.is_integer() else tidy(label))


def is_missing(value: Any) -> bool:
    """Whether a value is None, NaN, or one of pandas' own missing values."""
    if isinstance(value, (str, int)):
        return False
    return value is None or type(value).__name__ == "NAType" or (isinstance(value, Hashable) and bool(value != value))


def missing_label(label: Label) -> InputError:
    return InputError(f"A node label is missing ({plain(label)!r}). Remove the missing values, or give them a name.")


def unusable_label(error: TypeError) -> InputError:
    return InputError(f"A node label must be a string, a number or another hashable value: {error}.")


def listing(values: Iterable[Any], most: int = 8) -> str:
    """Quote the first few values for a message."""
    values = list(values)
    quoted = (text if len(text) <= 60 else text[:57] + "..." for text in map(repr, islice(values, most)))
    return ", ".join(quoted) + (f" and {len(values) - most:,} more" if len(values) > most else "")


def plural(noun: str, count: int) -> str:
    return f"{noun}s" if count > 1 else noun


def sort_labels(labels: Iterable[Label]) -> list[Label]:
    """Sort labels; where their types do not compare, numbers come first and the rest follow by type."""
    labels = list(labels)
    try:
        return sorted(labels)  # type: ignore[type-var]
    except TypeError:
        return sorted(labels, key=lambda x: ("", x) if isinstance(x, Real) else (type(x).__name__, str(x)))


def twins(labels: Sequence[Label], key: Callable[[Label], Label]) -> list[list[Label]]:
    """The groups of different labels that share a key."""
    distinct = dict.fromkeys(labels)
    keys = list(map(key, distinct))
    if len(set(keys)) == len(keys):
        return []
    groups = defaultdict(list)
    for label, shared in zip(distinct, keys):
        groups[shared].append(label)
    return [group for group in groups.values() if len(group) > 1]


def index_labels(nodes: Iterable[Label]) -> dict[Label, int]:
    """Map each label to its position, refusing repeats and missing values."""
    if isinstance(nodes, str | bytes) or not isinstance(nodes, Iterable):
        raise InputError(f"nodes must be a list of labels, not {nodes!r}.")
    if isinstance(nodes, range):
        check_counts(nodes=len(nodes))
    position: dict[Label, int] = {}
    for label in map(plain, sort_labels(nodes) if isinstance(nodes, set | frozenset) else nodes):
        if not isinstance(label, Hashable):
            raise unusable_label(TypeError(f"{label!r} is not"))
        if is_missing(label):
            raise missing_label(label)
        if label in position:
            raise InputError(f"The node {label!r} is listed twice in nodes.")
        position[label] = len(position)
    return position


def unknown_node(label: Label, nodes: Iterable[Label]) -> InputError:
    """Build the error for a label that is not a node, with the nearest names as suggestions."""
    by_text = {str(node).casefold(): node for node in nodes}
    text = str(label).casefold()
    close = get_close_matches(text, by_text, n=3) or [name for name in by_text if text and text in name][:3]
    hint = f" Did you mean {' or '.join(repr(by_text[name]) for name in close)}?" if close else ""
    return InputError(f"Unknown node {plain(label)!r}.{hint}")


def locate(labels: Iterable[Label], position: Mapping[Label, int]) -> list[int]:
    """Return the positions of a set of labels, each once, in the order given."""
    if isinstance(labels, str | bytes) or not isinstance(labels, Iterable):
        raise InputError(f"A set of nodes must be a list of labels; write [{labels!r}] rather than {labels!r}.")
    try:
        distinct = dict.fromkeys(labels)
        for label in distinct:
            # True equals 1, so a mask would otherwise pass for the nodes 0 and 1.
            if isinstance(label, bool | np.bool_) and not any(node is bool(label) for node in position):
                raise unknown_node(label, position)
        return [position[label] for label in distinct]
    except KeyError as error:
        raise unknown_node(error.args[0], position) from None
    except TypeError as error:
        raise unusable_label(error) from None


def locate_pair(first: Label, second: Label, position: Mapping[Label, int]) -> list[int]:
    pair = locate([first, second], position)
    if len(pair) < 2:
        raise InputError(f"A pair needs two different nodes, but both are {plain(first)!r}.")
    return pair
