"""Whether the sizes of the edges may be what looks like repulsion.

Only repulsion can make the model's sizes vary less than those of independent nodes. So it answers teams of a fixed size
by inventing substitutes.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.optimize import brentq, minimize_scalar
from scipy.special import xlogy

from diph_bayes.data.hypergraph import Hypergraph
from diph_bayes.paper.law.distribution import EdgeDistribution

# The standard errors added to the observed variance, so that chance alone seldom draws the warning.
_STANDARD_ERRORS = 4
# Shares of the variance under independence: above the first there is nothing to explain, and below the second the sizes
# are all but fixed.
_NARROW_SHARE = 0.9
_FIXED_SHARE = 0.1
# Below this share of the fitted variance, even the fitted repulsion cannot account for the sizes.
_UNEXPLAINED_SHARE = 0.8


def independent_size_variance(data: Hypergraph, nonempty: bool) -> float:
    """The variance of edge size if nodes as frequent as the data's were independent."""
    shares = data.degrees() / data.n_edges
    mean = shares.sum()
    occupied = 1.0
    if nonempty:
        if mean < 1 + 1e-6:
            return 0.0
        occupied = brentq(lambda q: 1 - np.prod(1 - q * shares) - q, 1e-7, 1.0)
    return float(mean - occupied * shares @ shares - (1 - occupied) * mean**2)


def sizes_only_loglik(data: Hypergraph) -> float:
    """What a model with no repulsion attains: each edge draws its size, and then that many nodes by popularity."""
    degrees = data.degrees()
    counts = np.bincount(data.sizes())
    log_odds = np.log((degrees + 0.5) / (data.n_edges - degrees + 0.5))

    def loss(power: float) -> float:
        # `sums[i]` is the log of the total weight of the sets of one size among the first i nodes.
        sums = np.zeros(len(degrees) + 1)
        total = -power * degrees @ log_odds
        for count in counts[1:]:
            sums = np.append(-np.inf, np.logaddexp.accumulate(power * log_odds + sums[:-1]))
            total += count * sums[-1]
        return float(total)

    best = minimize_scalar(loss, bounds=(0.5, 2), options={"xatol": 0.01})
    return float(xlogy(counts, counts / data.n_edges).sum() - best.fun)


def _size_variance(law: EdgeDistribution) -> float:
    pmf = law.size_pmf()
    sizes = np.arange(len(pmf))
    return float(pmf @ (sizes - pmf @ sizes) ** 2)


def narrow_sizes(data: Hypergraph, nonempty: bool, laws: Callable[[], Sequence[EdgeDistribution]]) -> str | None:
    """A warning, if sizes vary less than under independence and the fitted `laws` give no better reason for that.

    The variance must also be under a tenth of that under independence, or clearly under four fifths of the fitted one;
    or else drawing a size, and then that many nodes by popularity alone, must fit as well as the model.
    """
    sizes = data.sizes()
    independent = independent_size_variance(data, nonempty)
    squares = (sizes - sizes.mean()) ** 2
    # The second term keeps a handful of edges that happen to agree from passing for a rule.
    most = squares.mean() + _STANDARD_ERRORS * (squares.std() / np.sqrt(len(sizes)) + independent / len(sizes))
    if most >= _NARROW_SHARE * independent:
        return None
    fitted = [law for law in laws() if law.beta > 1e-9]
    if not fitted:
        return None
    sizes_vary = squares.mean() > _FIXED_SHARE * independent
    if sizes_vary and most > _UNEXPLAINED_SHARE * np.mean([_size_variance(law) for law in fitted]):
        # A draw from a posterior lies about half a nat a parameter below the maximum.
        slack = len(np.unique(sizes)) + 10 + (len(fitted) > 1) * fitted[0].V.size / 2
        if sizes_only_loglik(data) < np.mean([law.logp(data).sum() for law in fitted]) + slack:
            return None
    return _message(sizes, independent)


def fixed_sizes(data: Hypergraph, nonempty: bool) -> str | None:
    """The same warning for a regression. Covariates may narrow the sizes, but hardly to a constant."""
    independent = independent_size_variance(data, nonempty)
    is_fixed = data.sizes().var() + _STANDARD_ERRORS * independent / data.n_edges <= _FIXED_SHARE * independent
    return _message(data.sizes(), independent) if is_fixed and independent > 0 else None


def _message(sizes: np.ndarray, independent: float) -> str:
    seen = f"variance {sizes.var():.2g}, against {independent:.2g} for independent nodes"
    if np.ptp(sizes) == 0:
        seen = f"every edge has size {sizes[0]}"
    return (
        f"Edge sizes vary too little for this model ({seen}), so the sizes may be what looks like repulsion, and its"
        " substitutes may be false. Use `diph groups` (sample_groups), which can take the sizes as given."
    )
