"""Node labels: their order, and finding them by name."""

from collections.abc import Hashable, Iterable, Mapping
from difflib import get_close_matches
from numbers import Real

import numpy as np

from diph_bayes.errors import InputError

Label = Hashable


def plain(label: Label) -> Label:
    """Turn a NumPy scalar into the Python value that it stands for."""
    return label.item() if isinstance(label, np.generic) else label


def sort_labels(labels: Iterable[Label]) -> list[Label]:
    """Sort labels; where their types do not compare, numbers come first and the rest follow by type."""
    labels = list(labels)
    try:
        return sorted(labels)  # type: ignore[type-var]
    except TypeError:
        return sorted(labels, key=lambda x: ("", x) if isinstance(x, Real) else (type(x).__name__, str(x)))


def index_labels(nodes: Iterable[Label]) -> dict[Label, int]:
    """Map each label to its position, refusing repeats."""
    position: dict[Label, int] = {}
    for label in map(plain, nodes):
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
        return [position[label] for label in dict.fromkeys(labels)]
    except KeyError as error:
        raise unknown_node(error.args[0], position) from None
    except TypeError as error:
        raise InputError(f"A node label must be a string, a number or another hashable value: {error}.") from None
