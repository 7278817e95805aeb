"""Nodes that the same customers buy, as when they switch brands from one trip to the next."""

import numpy as np

from diph_bayes.data.hypergraph import Hypergraph
from diph_bayes.evidence.sets import SharedSets
from diph_bayes.numerics.jit import Integers
from diph_bayes.results.counts import number_customers, summing_matrix


class SharedCustomers(SharedSets):
    """All that a customer ever bought is one set, so each counts once, however often they repeat a basket."""

    def __init__(self, data: Hypergraph, shop: Integers) -> None:
        customer = number_customers(data)
        bought = summing_matrix(customer, int(customer.max()) + 1) @ data.incidence()
        bought.data[:] = 1
        self.share_returning = float(np.mean(np.bincount(customer)[customer] > 1))
        super().__init__(bought, shop)
