"""How alike labels are spelt."""

import re
from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array, diags_array

from diph_bayes.data.labels import Label

_WORD = re.compile(r"[^\W_]+")
# Scripts that need no spaces begin here, and two of their signs make a word.
_IDEOGRAPHS = "\u2e80"


def _is_wording(word: str) -> bool:
    return word.isalpha() and (len(word) >= 3 or word[0] >= _IDEOGRAPHS)


def _words(label: Label) -> list[str]:
    return _WORD.findall(label.casefold()) if isinstance(label, str) else []


def are_names(labels: Sequence[Label]) -> np.ndarray:
    """False for a code, such as 4011, `85123A` or `SKU-1042`, whose digits may follow any order at all."""
    words = [_words(label) for label in labels]
    wording = [" ".join(filter(_is_wording, each)) for each in words]
    _, where, copies = np.unique(wording, return_inverse=True, return_counts=True)
    # A code's prefix is shared by many, and nothing but digits tells them apart.
    prefixed = copies[where] > max(12, len(labels) / 200)
    if len(copies) <= max(len(labels) / 5, 1):
        prefixed |= copies[where] > 1
    return np.asarray((np.array(wording) != "") & ~prefixed)


def trigram_rows(labels: Sequence[Label]) -> csr_array:
    """Unit rows of letter trigrams, with rare ones weighing most; so a product is a cosine. A code's row is empty."""
    column: dict[str, int] = {}
    indices: list[int] = []
    starts = [0]
    for label, named in zip(labels, are_names(labels)):
        if named:
            text = f" {' '.join(_words(label))} "
            trigrams = dict.fromkeys(text[at : at + 3] for at in range(len(text) - 2))
            indices += [column.setdefault(trigram, len(column)) for trigram in trigrams]
        starts.append(len(indices))
    rarity = np.log((len(labels) + 1) / np.bincount(np.array(indices, np.int64), minlength=len(column)))
    rows = csr_array((rarity[indices], indices, starts), (len(labels), len(column)))
    lengths = np.sqrt(rows.power(2).sum(axis=1))
    return csr_array(diags_array(1 / np.maximum(lengths, 1e-300)) @ rows)
