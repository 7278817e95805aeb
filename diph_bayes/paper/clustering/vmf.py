"""A mixture of von Mises-Fisher distributions, each paired with its mirror image since signs mean nothing."""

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

_KAPPA_RANGE = (1e-3, 1e8)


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
    for _ in range(3):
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
    for _ in range(300):
        counts = shares.sum(axis=0)
        resultants = (shares * signs).T @ V
        if counts.min() < min(1.999, len(V)):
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
        if loglik - previous < 1e-6 * len(V):
            break
    return Mixture(counts / len(V), means, kappas, shares, loglik)


def vmf_mixture(
    V: ArrayLike, ks: int | Iterable[int] = range(1, 9), *, criterion: str = "bic", seed: Seed = None
) -> Mixture:
    """Fit a mixture with each number of components in `ks`, and return the best by "aic" or "bic"."""
    if criterion not in ("aic", "bic"):
        raise InputError(f"criterion must be 'aic' or 'bic', not {criterion!r}.")
    V = directions(V, 1)
    rng = checks.generator(seed)
    best = {}
    for k in ks if isinstance(ks, Iterable) else [ks]:
        if checks.whole_number(k, "k", 1) > max(1, len(V) // 2):
            continue
        # Lines find clusters that lie apart; shells around the main axis find those nested within one another.
        shells = np.argsort(np.argsort(abs(V @ np.linalg.eigh(V.T @ V)[1][:, -1]))) * k // len(V)
        starts = [shells, *(line_kmeans(V, k, seed=rng, starts=2) for _ in range(5))]
        fits = [fit for labels in starts if (fit := _expectation_maximisation(V, labels)) and fit.k == k]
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
