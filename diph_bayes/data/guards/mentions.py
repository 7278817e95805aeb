"""Every mention of an item in what was read: its edge, its place there, and what kind of text it is."""

import re
from collections import defaultdict
from enum import IntEnum
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.special import bdtrc

from diph_bayes.data.incidences import Incidences
from diph_bayes.data.labels import Label, label_text, listing
from diph_bayes.data.values.amounts import is_money
from diph_bayes.data.values.dates import is_written_date

_AS_ZEROS = str.maketrans("123456789", "000000000")
_CLOCK = re.compile(r"0?0:00(:00)?( ?[AP]M)?", re.I)
# Dates are slow to parse, so these few labels speak for all that have their shape.
_TRIED = 5
# Fewer mentions show nothing. The chance allowed is small since many places and many files are tried.
_FEWEST = 5
_UNLIKELY = 1e-4


class Kind(IntEnum):
    WORD = 0
    # Letters and digits, as in a code or the name of a size.
    MIXED = 1
    WHOLE = 2
    # A price or a short date among words, but a code of a diagnosis or an enzyme among its like.
    AMOUNT = 3
    # A date, a time or a sum of money, which is hardly ever an item.
    FACT = 4


class Mentions:
    """Each array has an entry for each entry of `found.indices`."""

    def __init__(self, found: Incidences) -> None:
        self.found = found
        self.labels = found.indices
        self.edges = found.edge_numbers()
        self.sizes = found.sizes()

    @cached_property
    def places(self) -> NDArray[np.int64]:
        return np.arange(len(self.labels)) - self.found.indptr[self.edges]

    @cached_property
    def kinds(self) -> NDArray[np.int8]:
        shapes = defaultdict(list)
        for number, label in enumerate(self.found.labels):
            shapes[label_text(label).translate(_AS_ZEROS)].append(number)
        kinds = np.zeros(len(self.found.labels), dtype=np.int8)
        for shape, numbers in shapes.items():
            if "0" in shape:
                kinds[numbers] = _kind(shape, [self.found.labels[number] for number in numbers[:_TRIED]])
        return kinds[self.labels]

    @cached_property
    def is_lone(self) -> NDArray[np.bool_]:
        """Whether the label is in no other edge."""
        return self.keep_to_one(self.edges)

    def never_recur(self, chosen: NDArray[np.bool_], share: float) -> bool:
        """Whether this share of the chosen are lone, and that is more than the long tail of the rest would explain."""
        n_chosen = np.count_nonzero(chosen)
        n_lone = np.count_nonzero(self.is_lone[chosen])
        if not _FEWEST <= n_chosen < len(chosen) or n_lone < share * n_chosen:
            return False
        # One more of each keeps a few mentions that all recur from making any lone one a certainty.
        rate = (np.count_nonzero(self.is_lone[~chosen]) + 1) / (len(chosen) - n_chosen + 2)
        return bool(bdtrc(n_lone - 1, n_chosen, rate) < _UNLIKELY)

    def keep_to_one(self, values: NDArray[np.int64]) -> NDArray[np.bool_]:
        """Whether all the mentions of each one's label have the same value, such as the same edge or place."""
        any_one = np.zeros(len(self.found.labels), dtype=np.int64)
        any_one[self.labels] = values
        n_others = np.bincount(self.labels[any_one[self.labels] != values], minlength=len(any_one))
        return (n_others == 0)[self.labels]

    def per_edge(self, chosen: NDArray[np.bool_]) -> NDArray[np.int64]:
        return np.bincount(self.edges[chosen], minlength=len(self.sizes))

    def distinct(self, chosen: NDArray[np.bool_]) -> list[Label]:
        return [self.found.labels[number] for number in np.flatnonzero(np.bincount(self.labels[chosen])).tolist()]

    def examples(self, chosen: NDArray[np.bool_]) -> str:
        return listing(self.distinct(chosen)[:3])


def _kind(shape: str, labels: list[Label]) -> Kind:
    if re.fullmatch("-?0+", shape):
        return Kind.WHOLE
    if re.fullmatch("-?0+[.,]0+", shape):
        return Kind.AMOUNT
    if _CLOCK.fullmatch(shape) or is_money(shape):
        return Kind.FACT
    if not all(map(is_written_date, labels)):
        return Kind.MIXED
    return Kind.AMOUNT if re.fullmatch(r"0?0[-.]0?0[-.]00", shape) else Kind.FACT
