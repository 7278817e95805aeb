"""A mixture of von Mises-Fisher distributions, each paired with its mirror image since signs mean nothing.

It is fitted by expectation-maximisation (Banerjee, Dhillon, Ghosh and Sra, 2005), with each row's sign as a further
latent variable. That climbs to a local maximum of the likelihood, so the best of several starts is kept.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ive, logsumexp

from diph_bayes.errors import InputError
from diph_bayes.numerics import checks
from diph_bayes.numerics.checks import Seed
from diph_bayes.numerics.jit import Array
from diph_bayes.paper.clustering.lines import Labels, directions, line_kmeans
from diph_bayes.paper.law.simulate import normalise_rows

# From all but uniform to all but a point. The bounds keep the logarithms and the Bessel functions finite.
_KAPPA_RANGE = (1e-3, 1e8)
# Corrections to the closed form for kappa, which is close to begin with.
_KAPPA_CORRECTIONS = 3
# A run ends when an iteration gains less than this many nats a row, far below what AIC could notice; or at the cap.
_TOLERANCE = 1e-6
_MOST_ITERATIONS = 300
# Two rows, less a margin for responsibilities that fall just short of 1.
_FEWEST_ROWS = 1.999
# Starts from `line_kmeans`, and the runs behind each. Few runs leave the starts varied.
_LINE_STARTS = 5
_RUNS_A_START = 2


@dataclass(frozen=True, eq=False)
class Mixture:
    """`responsibilities` is rows x components. `table` has the log-likelihood, AIC and BIC of every k tried."""

    weights: Array
    means: Array
    kappas: Array
    responsibilities: Array
    loglik: float
    table: pd.DataFrame | None = None

    @property
    def k(self) -> int:
        return len(self.weights)

    @property
    def labels(self) -> Labels:
        return self.responsibilities.argmax(axis=1)


def _kappas(mean_lengths: Array, d: int) -> Array:
    """Solve `I_{d/2}(kappa) / I_{d/2-1}(kappa) = mean length`, by correcting a closed-form approximation."""

    def approximate(length: Array) -> Array:
        length = np.clip(length, 1e-9, 1 - 1e-12)
        return length * (d - length**2) / (1 - length**2)

    kappas = np.clip(approximate(mean_lengths), *_KAPPA_RANGE)
    for _ in range(_KAPPA_CORRECTIONS):
        reached = ive(d / 2, kappas) / ive(d / 2 - 1, kappas)
        kappas = np.clip(kappas * approximate(mean_lengths) / approximate(reached), *_KAPPA_RANGE)
    return kappas


def _expectation_maximisation(V: Array, labels: Labels) -> Mixture | None:
    """None if a component shrinks onto fewer than two rows, where the likelihood has no bound."""
    d = V.shape[1]
    shares = np.eye(labels.max() + 1)[labels]
    axes = np.array([np.linalg.eigh((V.T * share) @ V)[1][:, -1] for share in shares.T])
    signs = np.sign(V @ axes.T)
    loglik = -np.inf
    for _ in range(_MOST_ITERATIONS):
        counts = shares.sum(axis=0)
        resultants = (shares * signs).T @ V
        if counts.min() < min(_FEWEST_ROWS, len(V)):
            return None
        means = normalise_rows(resultants)
        kappas = _kappas(np.linalg.norm(resultants, axis=1) / counts, d)
        projections = kappas * (V @ means.T)
        constants = (d / 2 - 1) * np.log(kappas) - d / 2 * np.log(2 * np.pi) - np.log(ive(d / 2 - 1, kappas)) - kappas
        joint = np.log(counts / len(V) / 2) + constants + np.logaddexp(projections, -projections)
        totals = logsumexp(joint, axis=1, keepdims=True)
        previous = loglik
        loglik = float(totals.sum())
        shares = np.exp(joint - totals)
        signs = np.tanh(projections)
        if loglik - previous < _TOLERANCE * len(V):
            break
    return Mixture(counts / len(V), means, kappas, shares, loglik)


def vmf_mixture(
    V: ArrayLike, ks: int | Iterable[int] = range(1, 9), *, criterion: str = "bic", seed: Seed = None
) -> Mixture:
    """Cluster rows by a mixture of von Mises-Fisher laws that ignores their signs, and choose the number of clusters.

    Parameters
    ----------
    V
        A row for each node, such as `fit.distribution.V`. Only the directions count, and no row may be zero.
    ks
        The number of components, or the numbers to try. One that leaves a component fewer than two rows is passed over.
    criterion
        "aic" or "bic", by which the best is chosen.
    seed
        The seed of the starts.

    Returns
    -------
    Mixture
        The best mixture. It has `k` components, with their `weights`, unit `means` and concentrations `kappas`, and the
        log-likelihood `loglik`. `responsibilities` is rows x components, and `labels` gives each row's likeliest
        component. `table` has the log-likelihood, AIC and BIC of every k that was fitted, best first.

    Notes
    -----
    The density of a unit row v is `sum_c w_c C(kappa_c) cosh(kappa_c mu_c' v)`, where C is the von Mises-Fisher
    normaliser. Each k is fitted by expectation-maximisation from six starts.

    References
    ----------
    Banerjee, Dhillon, Ghosh and Sra (2005). Clustering on the unit hypersphere using von Mises-Fisher distributions.
    Journal of Machine Learning Research 6.

    Examples
    --------
    >>> import diph_bayes as db
    >>> V = [[1, 0], [-1, 0.1], [1, 0.1], [0, 1], [0.1, -1], [0.1, 1]]
    >>> mixture = db.vmf_mixture(V, [1, 2], seed=0)
    >>> mixture.k, mixture.weights.round(2).tolist()
    (2, [0.5, 0.5])
    """
    if criterion not in ("aic", "bic"):
        raise InputError(f"criterion must be 'aic' or 'bic', not {criterion!r}.")
    V = directions(V, 1)
    rng = checks.generator(seed)
    best = {}
    for k in ks if isinstance(ks, Iterable) else [ks]:
        if checks.whole_number(k, "k", 1) > max(1, len(V) // 2):
            continue
        # Lines find clusters that lie apart; shells around the main axis find those nested within one another.
        main_axis = np.linalg.eigh(V.T @ V)[1][:, -1]
        shells = np.argsort(np.argsort(abs(V @ main_axis))) * k // len(V)
        starts = [shells, *(line_kmeans(V, k, seed=rng, starts=_RUNS_A_START) for _ in range(_LINE_STARTS))]
        attempts = [_expectation_maximisation(V, labels) for labels in starts]
        fits = [fit for fit in attempts if fit is not None and fit.k == k]
        if fits:
            best[k] = max(fits, key=lambda fit: fit.loglik)
    if not best:
        raise InputError("No mixture could be fitted: each component needs at least two rows. Try a smaller k.")
    table = pd.DataFrame({"loglik": [fit.loglik for fit in best.values()]}, pd.Index(best, name="k"))
    n_parameters = table.index.to_numpy() * (V.shape[1] + 1) - 1
    table = table.assign(
        aic=2 * n_parameters - 2 * table["loglik"], bic=np.log(len(V)) * n_parameters - 2 * table["loglik"]
    )
    table = table.sort_values(criterion, kind="stable")
    return replace(best[table.index[0]], table=table)
