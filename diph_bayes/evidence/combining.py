"""One score from all the evidence, and whether we stand behind it. docs/alternatives.md has the method."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from diph_bayes.data.hypergraph import Hypergraph
from diph_bayes.data.labels import listing
from diph_bayes.errors import InputError
from diph_bayes.evidence.customers import SharedCustomers
from diph_bayes.evidence.names import LikeNames
from diph_bayes.evidence.posterior import Posterior
from diph_bayes.evidence.sets import SharedSets
from diph_bayes.evidence.worth import learn_worth
from diph_bayes.grouping.draws import GroupDraws
from diph_bayes.numerics.jit import Array, Integers

KINDS = ("model", "sets", "customers", "names")
_AVOIDANCE = 0.6
# The more sets hold a node, the better the model knows it, and the less its meetings add: half, at about this count.
_WELL_KNOWN = 100
_LEAST_SETS_IF_COMMON = 0.08
_CUSTOMERS = 2.5
# Where the model's rivals tell the classes, names only break ties. Where they do not, names count for far more.
_LEAST_NAMES = 0.6
_MOST_NAMES = 3.0
# The model knows little of a pooled node, so its meetings always count for something.
_LEAST_SETS_IF_POOLED = 0.5
# A sure rival avoids this much; or less, as when some chains leave it to the themes, if the two plainly do not meet.
_RIVAL = 0.5
_SOME_AVOIDANCE = 0.2
_PLAIN_SHORTFALL = -5.0
# Shared customers, in standard errors, from which two nodes that do not meet are taken to be switched between.
_SWITCHING = 6.0
# A row is likely if its nodes are firm rivals on the same occasions; in a shop, less alike ones will do.
_FIRM_RIVAL = 0.6
_RIVALS_OVERLAP = 0.82
_RIVALS_OVERLAP_IN_A_SHOP = 0.6
# Or if its evidence is on the whole above these bars, and counts that have proved their worth are part of it.
_BARS = {"model": 0.87, "sets": 0.81, "customers": 0.5, "names": 0.25}
_LEAST_EXCESS = 1.0
_LEAST_WORTH = 0.5
_FEWEST_SETS = 10
_WORTH_NAMING = 0.06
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
    margin: Array  # of the evidence over its bars
    excess: Array


class Evidence:
    def __init__(self, draws: GroupDraws, kinds: list[str]) -> None:
        self.draws = draws
        self.kinds = kinds
        shop = draws.strata.shops.of_node
        self.posterior = Posterior(draws)
        self.sets = SharedSets(draws.hypergraph.incidence(), shop)
        self.customers = SharedCustomers(draws.all_sets, shop) if "customers" in kinds else None
        self.names = LikeNames(draws.nodes) if "names" in kinds else None
        if self.names is not None and not self.names.exist:
            self.names = None
        self.worth = learn_worth(self.posterior, self.sets, self.customers, self.names)
        found: dict[str, Any] = {"sets": self.sets, "customers": self.customers, "names": self.names}
        self.sources = {kind: source for kind, source in found.items() if kind in kinds and source is not None}
        self.pooled = ~np.isin(np.arange(len(draws.nodes)), draws.own)
        self.degrees = draws.hypergraph.degrees()
        self.weakest, self.strongest = self._rivals_scores()

    def _weights(self, first: Integers) -> dict[str, Any]:
        if "model" not in self.kinds:  # there is nothing else to rank by
            return {"sets": 1.0, "customers": _CUSTOMERS, "names": _MOST_NAMES}
        worth = self.worth
        sets = np.where(self.pooled[first], max(worth.sets, _LEAST_SETS_IF_POOLED), worth.sets)
        return {
            "sets": sets * (1 - worth.customers / 2),  # a shared set is a shared customer too
            "customers": _CUSTOMERS * worth.customers,
            "names": worth.names * (_LEAST_NAMES + (_MOST_NAMES - _LEAST_NAMES) * sets),
        }

    def _sum(self, first: Integers, second: Integers) -> Weighed:
        overlap = self.posterior.overlap(first, second)
        avoidance = self.posterior.avoidance(first, second)
        excess = self.sets.excess(first, second)
        weights = self._weights(first)
        parts = {kind: weights[kind] * source.strength(first, second) for kind, source in self.sources.items()}
        margin = (
            overlap.mean(axis=0) - _BARS["model"] + sum(parts[kind] - weights[kind] * _BARS[kind] for kind in parts)
        )
        score = np.zeros(overlap.shape)
        if "model" in self.kinds:
            score += overlap + _AVOIDANCE * avoidance
            if "sets" in parts:
                fading = 1 / (1 + (self.degrees[first] / _WELL_KNOWN) ** 2)
                parts["sets"] *= np.where(
                    self.pooled[first], 1, _LEAST_SETS_IF_COMMON + (1 - _LEAST_SETS_IF_COMMON) * fading
                )
        return Weighed(overlap, avoidance, score + sum(parts.values()), parts, margin, excess)

    def _rivals_scores(self) -> tuple[Array, Array]:
        """For each node, those of its weakest and its strongest sure rival; infinite if it has none."""
        weakest = np.full(len(self.draws.nodes), np.inf)
        strongest = -weakest
        if "model" in self.kinds:
            doubted = self.posterior.avoidances[:, 1:].mean(axis=0) < _SOME_AVOIDANCE
            pairs = np.array([self.posterior.first, self.posterior.second])[:, ~doubted]
            first, second = np.hstack([pairs, pairs[::-1]])
            found = self._sum(first, second)
            sure = _are_rivals(found)
            np.minimum.at(weakest, first[sure], found.score.mean(axis=0)[sure])
            np.maximum.at(strongest, first[sure], found.score.mean(axis=0)[sure])
        return weakest, np.where(strongest > -np.inf, strongest, np.inf)

    def weigh(self, first: Integers, second: Integers) -> Weighed:
        """Nodes that are often alongside may be complements, so they are squeezed in just below every sure rival.

        One that has only its occasions to show for itself goes below the strongest.
        """
        found = self._sum(first, second)
        score = found.score.mean(axis=0)
        unsupported = ~_are_rivals(found) & (sum(found.parts.values()) < _WORTH_NAMING)
        ceiling = np.select([_alongside(found), unsupported], [self.weakest[first], self.strongest[first]], np.inf)
        lowered = np.where(score >= ceiling - 0.02, ceiling - 0.01 - 0.01 / (1 + score), score)
        return found._replace(score=found.score + (lowered - score))

    def verdicts(self, first: Integers, second: Integers, found: Weighed) -> dict[str, np.ndarray]:
        """The columns `likely`, `relation` and `why`."""
        overlap = found.overlap.mean(axis=0)
        avoidance = found.avoidance.mean(axis=0)
        none = np.zeros(len(first))
        shared = none if self.customers is None else self.customers.excess(first, second)
        likely = np.zeros(len(first), bool)
        if self.worth.sets >= _LEAST_WORTH and "sets" in self.kinds:
            likely |= found.excess >= _LEAST_EXCESS
        if self.worth.customers >= _LEAST_WORTH:
            likely |= shared >= _LEAST_EXCESS
        likely &= found.margin >= 0
        # Likely rows are shown first, and what may be a complement must not pass a sure rival that way either.
        likely &= ~(_alongside(found) & np.isfinite(self.weakest[first]))
        likely &= np.minimum(self.degrees[first], self.degrees[second]) >= _FEWEST_SETS
        if "model" in self.kinds:
            needed = _RIVALS_OVERLAP + self.worth.sets * (_RIVALS_OVERLAP_IN_A_SHOP - _RIVALS_OVERLAP)
            likely |= (avoidance >= _FIRM_RIVAL) & (overlap >= needed)

        switched = (shared >= _SWITCHING) & (found.excess <= 0)
        relation = np.select([_are_rivals(found) | switched, _alongside(found)], ["instead of", "often alongside"], "")
        by_model = _AVOIDANCE * avoidance if "model" in self.kinds else none
        why = _reasons(np.array([by_model, *(found.parts.get(kind, none) for kind in KINDS[1:])]))
        why[why == ""] = "same occasions" if "model" in self.kinds else "nothing in common"
        return {"likely": likely, "relation": relation.astype(object), "why": why}


def _are_rivals(found: Weighed) -> np.ndarray:
    avoidance = found.avoidance.mean(axis=0)
    return np.asarray((avoidance >= _RIVAL) | ((avoidance >= _SOME_AVOIDANCE) & (found.excess <= _PLAIN_SHORTFALL)))


def _alongside(found: Weighed) -> np.ndarray:
    return np.asarray((found.excess >= 2) & ~_are_rivals(found))


def _reasons(parts: Array) -> np.ndarray:
    """The largest part of each score, and the next if it is half as large."""
    largest, second = np.argsort(-parts, axis=0, kind="stable")[:2]
    top, following = -np.sort(-parts, axis=0)[:2]
    words = np.array(_WORDS, object)
    both = np.where(
        following >= np.maximum(top / 2, _WORTH_NAMING), words[largest] + ", " + words[second], words[largest]
    )
    return np.where(top >= _WORTH_NAMING, both, "")
