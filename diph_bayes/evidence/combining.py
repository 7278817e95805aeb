"""One score from all the evidence, and the words for what the tests found. docs/alternatives.md has the method.

The weights here only order the rows. They were chosen by trial, with the classes of the benchmarks' data in view.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from diph_bayes.data.hypergraph import Hypergraph
from diph_bayes.data.labels import listing
from diph_bayes.errors import InputError
from diph_bayes.evidence.claims import Claims
from diph_bayes.evidence.customers import SharedCustomers
from diph_bayes.evidence.names import LikeNames
from diph_bayes.evidence.posterior import Posterior
from diph_bayes.evidence.reliability import learn_reliability
from diph_bayes.evidence.sets import SharedSets
from diph_bayes.grouping.draws import GroupDraws
from diph_bayes.numerics.jit import Array, Integers
from diph_bayes.results.counts import number_customers

KINDS = ("model", "sets", "customers", "names")
# Against an overlap that runs from 0 to 1. Without it, a complement of the same themes would tie with a substitute.
_AVOIDANCE = 0.6
# The more sets hold a node, the better the model knows it, and the less its meetings add: half, at this count.
_WELL_KNOWN = 100
# On the whole supermarket, 3 and 4 did equally well.
_CUSTOMERS = 3.0
# Where the model's groups tell the classes, names only break ties. Where they do not, names count for far more.
_LEAST_NAMES = 0.6
# On Instacart, 5 gave fewer right answers.
_MOST_NAMES = 3.0
# The model knows little of a pooled node, so its meetings always count for something.
_LEAST_SETS_IF_POOLED = 0.5
# More than all the other parts of a score can add up to.
_AHEAD = 2 + _AVOIDANCE + _CUSTOMERS + _MOST_NAMES
# A pair that avoids this much is ranked with the proven ones, as it is often only too rare for the test.
_STRONG_AVOIDANCE = 0.5
# `why` leaves out a smaller part of the score, such as an avoidance under a tenth.
_SMALLEST_NAMED = 0.06
_WORDS = ("avoid each other", "shared sets", "shared customers", "like names")


def checked_kinds(evidence: Iterable[str] | None, data: Hypergraph) -> list[str]:
    if evidence is None:
        return [kind for kind in KINDS if kind != "customers" or data.customers is not None]
    kinds = [evidence] if isinstance(evidence, str) or not isinstance(evidence, Iterable) else list(evidence)
    if not kinds or any(kind not in KINDS for kind in kinds):
        raise InputError(f"evidence must be some of {listing(KINDS)}, not {evidence!r}.")
    if "customers" in kinds and data.customers is None:
        raise InputError("The data has no customers to use as evidence. Read it with customer= (--customer COLUMN).")
    return [kind for kind in KINDS if kind in kinds]


class Weighed(NamedTuple):
    """By pair. `overlap`, `avoidance` and `score` are by draw first, and only the model's part of the score varies."""

    overlap: Array
    avoidance: Array
    score: Array
    parts: dict[str, Array]


class Evidence:
    def __init__(self, draws: GroupDraws, kinds: list[str]) -> None:
        self.draws = draws
        self.kinds = kinds
        data = draws.hypergraph
        shop = draws.strata.shops.of_node
        self.posterior = Posterior(draws)
        self.sets = SharedSets(data.incidence(), shop, None if data.customers is None else number_customers(data))
        self.customers = SharedCustomers(draws.all_sets, shop) if "customers" in kinds else None
        self.names = LikeNames(draws.nodes) if "names" in kinds else None
        if self.names is not None and not self.names.exist:
            self.names = None
        self.claims = Claims(self.posterior, self.sets, self.customers)
        self.reliability = learn_reliability(self.posterior, self.claims, self.sets, self.customers, self.names)
        found: dict[str, Any] = {"sets": self.sets, "customers": self.customers, "names": self.names}
        self.sources = {kind: source for kind, source in found.items() if kind in kinds and source is not None}
        self.pooled = ~np.isin(np.arange(len(draws.nodes)), draws.own)
        self.degrees = data.degrees()

    def _weights(self, first: Integers) -> dict[str, Any]:
        if "model" not in self.kinds:  # there is nothing else to rank by
            return {"sets": 1.0, "customers": _CUSTOMERS, "names": _MOST_NAMES}
        reliability = self.reliability
        pooled = self.pooled[first]
        sets = np.where(pooled, max(reliability.sets, _LEAST_SETS_IF_POOLED), reliability.sets)
        fading = np.where(pooled, 1, 1 / (1 + (self.degrees[first] / _WELL_KNOWN) ** 2))
        return {
            "sets": sets * fading * (1 - reliability.customers / 2),  # a shared set is a shared customer too
            "customers": _CUSTOMERS * reliability.customers,
            "names": reliability.names * (_LEAST_NAMES + (_MOST_NAMES - _LEAST_NAMES) * sets),
        }

    def weigh(self, first: Integers, second: Integers) -> Weighed:
        """A node that comes instead of another goes ahead of any complement or namesake."""
        overlap = self.posterior.overlap(first, second)
        avoidance = self.posterior.avoidance(first, second)
        weights = self._weights(first)
        strengths = {kind: source.strength(first, second) for kind, source in self.sources.items()}
        parts = {kind: weights[kind] * strength for kind, strength in strengths.items()}
        score = np.zeros(overlap.shape)
        ahead = np.zeros(len(first), bool)
        if "model" in self.kinds:
            score += overlap + _AVOIDANCE * avoidance
            ahead |= self.claims.avoid(first, second) | (avoidance.mean(axis=0) > _STRONG_AVOIDANCE)
        if "customers" in strengths:
            ahead |= self.claims.switched_between(first, second, strengths["customers"])
        return Weighed(overlap, avoidance, score + sum(parts.values()) + _AHEAD * ahead, parts)

    def verdicts(self, first: Integers, second: Integers, found: Weighed) -> dict[str, np.ndarray]:
        """The columns `likely`, `relation` and `why`."""
        claims = self.claims
        avoid = claims.avoid(first, second)
        switched = claims.switched_between(first, second)
        alongside = claims.alongside(first, second) & ~avoid & ~switched
        # Beside a node's proven substitute, what comes along with it may well be a complement.
        meeting_counts = claims.substitutes_meet & ~(alongside & claims.has_substitute[first])
        grounds = {
            "avoid each other": avoid & ("model" in self.kinds),
            "customers switch": switched,
            "shared sets": claims.share_sets(first, second, meeting_counts & ("sets" in self.kinds)),
            "shared customers": claims.share_customers(first, second, meeting_counts & ~switched),
        }
        likely = np.any(list(grounds.values()), axis=0)
        why = self._guessed_from(found)
        for row in np.flatnonzero(likely):
            why[row] = ", ".join(words for words, passed in grounds.items() if passed[row])
        relations = {
            "instead of": grounds["avoid each other"] | switched,
            "often alongside": alongside,
            "at different times": self.draws.confounders.at_different_times(first, second),
        }
        relation = np.select(list(relations.values()), list(relations), "")
        return {"likely": likely, "relation": relation.astype(object), "why": why}

    def _guessed_from(self, found: Weighed) -> np.ndarray:
        """The largest part of each score, and the next if it is half as large."""
        none = np.zeros(found.score.shape[1])
        by_model = _AVOIDANCE * found.avoidance.mean(axis=0) if "model" in self.kinds else none
        parts = np.array([by_model, *(found.parts.get(kind, none) for kind in KINDS[1:])])
        largest, next_largest = np.array(_WORDS, object)[np.argsort(-parts, axis=0, kind="stable")[:2]]
        top, following = -np.sort(-parts, axis=0)[:2]
        words = np.where(following >= np.maximum(top / 2, _SMALLEST_NAMED), largest + ", " + next_largest, largest)
        words[top < _SMALLEST_NAMED] = "same occasions" if "model" in self.kinds else "nothing in common"
        return words
