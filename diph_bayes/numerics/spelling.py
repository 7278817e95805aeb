"""How alike labels are spelt."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.sparse import csr_array, diags_array

from diph_bayes.data.labels import Label

_WORD = re.compile(r"[^\W_]+")
# Scripts that need no spaces begin here, and two of their signs make a word.
_IDEOGRAPHS = "\u2e80"


def _is_wording(word: str) -> bool:
    return word.isalpha() and (len(word) >= 3 or word[0] >= _IDEOGRAPHS)


def _words(label: Label) -> list[str]:
    return _WORD.findall(label.casefold()) if isinstance(label, str) else []


def _named(words: list[list[str]]) -> np.ndarray:
    wording = [" ".join(filter(_is_wording, each)) for each in words]
    copies = Counter(wording)
    # A code's prefix is shared by many, and nothing but digits tells them apart.
    most = 1 if len(copies) <= max(len(words) / 5, 1) else max(12, len(words) / 200)
    return np.array([text != "" and copies[text] <= most for text in wording], bool)


def are_names(labels: Sequence[Label]) -> np.ndarray:
    """False for a code, such as 4011, `85123A` or `SKU-1042`, whose digits may follow any order at all."""
    return _named([_words(label) for label in labels])


def trigram_rows(labels: Sequence[Label]) -> csr_array:
    """Unit rows of letter trigrams, with rare ones weighing most; so a product is a cosine. A code's row is empty."""
    words = [_words(label) for label in labels]
    texts = [f" {' '.join(each)} " if named else "" for each, named in zip(words, _named(words))]
    letters = np.frombuffer("".join(texts).encode("utf-32-le"), np.uint32).astype(np.int64)
    owner = np.repeat(np.arange(len(texts)), [len(text) for text in texts])
    whole = owner[:-2] == owner[2:]
    # A letter takes 21 bits.
    column, trigrams = pd.factorize((letters[:-2] << 42 | letters[1:-1] << 21 | letters[2:])[whole])
    rows = csr_array((np.ones(len(column)), (owner[:-2][whole], column)), (len(labels), len(trigrams)))
    rows.data = np.log((len(labels) + 1) / np.bincount(rows.indices, minlength=len(trigrams)))[rows.indices]
    lengths = np.sqrt(rows.power(2).sum(axis=1))
    return csr_array(diags_array(1 / np.maximum(lengths, 1e-300)) @ rows)
