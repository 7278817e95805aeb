"""Nodes that the same customers buy, as when they switch brands from one trip to the next."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from diph_bayes.data.hypergraph import Hypergraph
from diph_bayes.evidence.posterior import Posterior, padded, pair_products
from diph_bayes.evidence.sets import SharedSets
from diph_bayes.numerics.jit import Array, Integers
from diph_bayes.results.confounders import Blocks
from diph_bayes.results.counts import number_customers, summing_matrix

# Only the average over customers of their mixes is needed, so a sample of them will do.
_SAMPLED_CUSTOMERS = 600
# The first draw and the last, which are of different chains.
_SAMPLED_DRAWS = 2
# More steps would fit each customer's few purchases ever more closely, and so predict the very pair that is tested.
_EM_STEPS = 8


class SharedCustomers(SharedSets):
    """All that a customer ever bought is one set, so each counts once, however often they repeat a basket."""

    # Customers span so many nodes that chance alone gives a rare one's best partner an excess of 3 or 4.
    half_strength = 8.0

    def __init__(self, data: Hypergraph, shop: Integers) -> None:
        self._data = data
        self._customer = number_customers(data)
        self.bought = summing_matrix(self._customer, int(self._customer.max()) + 1) @ data.incidence()
        self.bought.data[:] = 1
        self.share_returning = float(np.mean(np.bincount(self._customer)[self._customer] > 1))
        super().__init__(self.bought, shop)

    @cached_property
    def trips(self) -> tuple[Blocks, SharedSets]:
        """Each customer's sets as a block, and the meetings in all the sets."""
        return Blocks(self._data, self._customer), SharedSets(self._data.incidence(), np.zeros(self._data.n_nodes, int))


def _own_mixes(purchases: np.ndarray, profiles: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """(customer, theme), by EM. `purchases` is (customer, kind), and `profiles` each kind's lift in each theme."""
    mixes = np.tile(shares, (len(purchases), 1))
    for _ in range(_EM_STEPS):
        mixes *= (purchases / np.maximum(mixes @ profiles.T, 1e-20)) @ profiles
        mixes /= np.maximum(mixes.sum(axis=1, keepdims=True), 1e-20)
    return mixes


class CustomerMixes:
    """How far two nodes share customers merely because each customer has their own mix of themes."""

    def __init__(self, posterior: Posterior, bought: csr_array) -> None:
        bought = bought[:: -(-bought.shape[0] // _SAMPLED_CUSTOMERS)]
        sizes = np.diff(bought.indptr)
        # A customer counts by their number of pairs.
        weights = (sizes**2 / max(sizes @ sizes, 1)).astype(np.float32)
        chosen = np.linspace(0, len(posterior.roots) - 1, _SAMPLED_DRAWS).astype(int)
        self._kinds = posterior.kinds[chosen]
        tables = []
        for at, kinds in zip(chosen, self._kinds):
            theme_given_kind = posterior.roots[at] ** 2
            purchases = (bought @ summing_matrix(kinds, len(theme_given_kind)).T).astype(np.float32).toarray()
            shares = np.maximum(purchases.sum(axis=0) @ theme_given_kind, 1e-6)
            shares /= shares.sum()
            profiles = theme_given_kind / shares
            mixes = _own_mixes(purchases, profiles, shares)
            spread = np.linalg.qr(np.sqrt(weights)[:, None] * mixes, "r")
            tables.append(profiles @ spread.T / np.maximum(profiles @ (weights @ mixes), 1e-20)[:, None])
        self._tables = padded(np.array(tables))

    def lift(self, first: Integers, second: Integers) -> Array:
        return np.asarray(pair_products(self._tables, self._kinds, first, second).mean(axis=0, dtype=float))
