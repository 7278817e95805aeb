"""The part of the study of claims that needs DiPH: `check_pairs` at d = 0, and the verdicts on a fit."""

from collections.abc import Callable
from typing import Any

import numpy as np

from diph_bayes.analysis.arviz_groups import compute_log_likelihood
from diph_bayes.analysis.cross_validation import loo
from diph_bayes.analysis.diagnosis import diagnose
from diph_bayes.analysis.pair_tests import check_pairs
from diph_bayes.analysis.prior_groups import compute_log_prior
from diph_bayes.analysis.scoring import log_predictive
from diph_bayes.analysis.substitutes import substitute_pairs
from diph_bayes.commands.demo import CAFE_SHAPE, cafe
from diph_bayes.data.hypergraph import Hypergraph
from diph_bayes.grouping.sampling import sample_and_judge
from diph_bayes.numerics.significance import ERROR_RATE
from diph_bayes.paper.inference.posterior import sample_posterior
from diph_bayes.paper.optimise.mle import fit_mle
from diph_bayes.paper.priors import Priors
from diph_bayes.paper.theory.comparison import Verdict, compare, verdict
from diph_bayes.studies.runner import Row

# Few enough for hundreds of fits, and more than the 2d that the theory needs.
_N_ITEMS = 12
# ArviZ's bar for a sensitivity that matters.
_SENSITIVE = 0.05
# A settled avoidance has an error of 0.05 at most, so two runs should differ by less than this.
_HOLDS = 0.15


def measure(claim: str, unit: str, false: Any = 0, chances: Any = 0, found: Any = 0, true: Any = 0) -> Row:
    counts = {"false": false, "chances": chances, "found": found, "true": true}
    return {"claim": claim, "unit": unit} | {name: float(count) for name, count in counts.items()}


def _independent(rng: np.random.Generator, n_sets: int, n_items: int = _N_ITEMS, varying: bool = False) -> np.ndarray:
    """If `varying`, each set has its own rate, from a gamma law and not the model's log-normal."""
    odds = rng.uniform(0.08, 0.3, n_items) * (rng.gamma(3, 1 / 3, (n_sets, 1)) if varying else np.ones((n_sets, 1)))
    return np.asarray(rng.random(odds.shape) < odds / (1 + odds))


def _with_substitutes(held: np.ndarray, n_pairs: int, rng: np.random.Generator) -> np.ndarray:
    """Items 0 and 1 are a pair, and so on. Where both would come, nine times in ten one gives way."""
    for first in range(0, 2 * n_pairs, 2):
        clashes = np.flatnonzero(held[:, first] & held[:, first + 1] & (rng.random(len(held)) < 0.9))
        held[clashes, first + rng.integers(2, size=len(clashes))] = False
    return held


def exclusive_pairs(rng: np.random.Generator, repeats: int = 20) -> list[Row]:
    """1,000 sets of 30 items, with sizes that vary, and either no exclusive pairs or five."""
    rows = []
    for n_pairs in repeats * [0, 5]:
        held = _with_substitutes(_independent(rng, 1000, 30, varying=True), n_pairs, rng)
        fit = fit_mle(Hypergraph.from_incidence(held), 0, size_spread=True)
        found = check_pairs(fit).query(f"q_value <= {ERROR_RATE}")
        right = np.sum((found["node"] // 2 == found["other"] // 2) & (found["node"] < 2 * n_pairs))
        if n_pairs:
            rows.append(measure("check_pairs, d = 0", "rows", len(found) - right, len(found), right, n_pairs))
        else:
            rows.append(measure("check_pairs, d = 0", "data sets", len(found) > 0, 1))
        named = len(diagnose(fit).avoiding_pairs) > 0
        counts = (0, 0, named, 1) if n_pairs else (named, 1, 0, 0)
        rows.append(measure("unexplained avoidance", "data sets", *counts))
    return rows


def repulsion(rng: np.random.Generator, repeats: int = 4) -> list[Row]:
    """2,000 sets with no repulsion; with two pairs of substitutes; and with those and four scarce items."""
    rows = []
    for _ in range(repeats):
        plain = _with_substitutes(_independent(rng, 2000), 2, rng)
        scarce = np.c_[plain, rng.random((2000, 4)) < rng.uniform(0.002, 0.03, 4)]
        none, some, hidden = (
            diagnose(fit_mle(Hypergraph.from_incidence(held), 2, seed=rng)).repulsion
            for held in (_independent(rng, 2000), plain, scarce)
        )
        rows.append(measure("repulsion was found", "data sets", none is True, 1, some is True, 1))
        rows.append(measure("no repulsion", "data sets", (some is False) + (hidden is False), 2, none is False, 1))
    return rows


def theory(rng: np.random.Generator) -> list[Row]:
    """The two can agree only under DiPH itself: here, 20,000 orders of the demo's cafe.

    They must not for a run cut short, or if one order in a hundred has everything on the menu.
    """
    data = cafe(*CAFE_SHAPE).sample(20_000, seed=rng)
    held = cafe().sample(10_000, seed=rng).incidence().toarray() > 0
    held[rng.random(len(held)) < 0.01] = True

    def judged(sets: Hypergraph, draws: int, tune: int) -> Verdict:
        idata = sample_posterior(sets, 3, draws=draws, tune=tune, chains=2, thin=1, seed=rng, progressbar=False)
        return verdict(compare(idata, fit_mle(sets, 3, seed=rng, starts=2)))

    right = judged(data, 700, 200)
    short = judged(data, 10, 5)
    wrong = judged(Hypergraph.from_incidence(held), 700, 200)
    blamed = ["the model is wrong" in each.text for each in (right, wrong)]
    return [
        measure("theory agrees", "data sets", short.agree + wrong.agree, 2, right.agree, 1),
        measure("sandwich is wider", "data sets", blamed[0], 1, blamed[1], 1),
    ]


def settled_pairs(rng: np.random.Generator) -> list[Row]:
    """Two seeds of a long run and of one cut short, on 1,000 sets with two pairs of substitutes."""
    data = Hypergraph.from_incidence(_with_substitutes(_independent(rng, 1000), 2, rng))
    rows = []
    runs: list[dict[str, Any]] = [{}, {"draws": 10, "tune": 5, "thin": 1}]
    for run in runs:
        one, other = (
            substitute_pairs(sample_posterior(data, 2, seed=rng, progressbar=False, **run), None) for _ in range(2)
        )
        for table in (one, other):
            table.index = [frozenset(pair) for pair in zip(table["node"], table["substitute"])]
        moved = (one["avoidance"] - other["avoidance"].reindex(one.index)).abs() > _HOLDS
        settled = one["settled"]
        found = (0, 0) if run else ((settled & ~moved).sum(), (~moved).sum())
        rows.append(measure("settled pair", "rows", (settled & moved).sum(), settled.sum(), *found))
    return rows


def habits(rng: np.random.Generator) -> list[Row]:
    """Half of the customers repeat one basket. LOO's winner is false if 20,000 new sets prefer the other model."""
    import arviz as az

    customers = np.repeat(np.arange(400), 5)
    held, new = np.split(_with_substitutes(_independent(rng, len(customers) + 20_000), 2, rng), [len(customers)])
    held[customers < 200] = held[5 * customers[customers < 200]]
    data = Hypergraph(Hypergraph.from_incidence(held), range(_N_ITEMS), customers=customers)
    results = {
        "groups": sample_and_judge(data, given_size=False, themes=8, chains=4, seed=rng, progressbar=False)[0],
        "DiPH": sample_posterior(data, 1, draws=250, seed=rng, progressbar=False),
    }
    table = az.compare({name: loo(result) for name, result in results.items()}, round_to="none")
    claimed = abs(table["elpd_diff"].iloc[1]) > 2 * table["dse"].iloc[1]
    best = max(results, key=lambda name: log_predictive(results[name], Hypergraph.from_incidence(new)).mean())
    right = table.index[0] == best
    return [measure("LOO's winner", "data sets", claimed and not right, 1, claimed and right, 1)]


def priors(rng: np.random.Generator) -> list[Row]:
    """A prior on log beta that is flat, and one that is narrow and far from the value in the demo's cafe."""
    import arviz as az

    data = cafe().sample(2000, seed=rng)
    blamed = []
    for log_beta in [(0.0, 100.0), (-2.0, 0.1)]:
        idata = sample_posterior(data, 3, priors=Priors(log_beta=log_beta), draws=500, seed=rng, progressbar=False)
        full = compute_log_prior(compute_log_likelihood(idata), unconstrained=True)
        blamed.append(az.psense(full, var_names=["beta"], group="prior", group_var_names=["beta"])["beta"] > _SENSITIVE)
    return [measure("the prior matters", "data sets", blamed[0], 1, blamed[1], 1)]


VERDICTS: dict[str, Callable[[np.random.Generator], list[Row]]] = {
    trial.__name__: trial for trial in (exclusive_pairs, repulsion, theory, settled_pairs, habits, priors)
}
