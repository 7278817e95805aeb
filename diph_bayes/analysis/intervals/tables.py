"""What each method finds, the difference of two such findings, and their tables."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import csr_array, hstack
from scipy.special import ndtri

from diph_bayes.analysis.intervals.quantities import Limits
from diph_bayes.numerics import checks
from diph_bayes.numerics.jit import Array
from diph_bayes.paper.theory.factor import Factor
from diph_bayes.results.summaries import monte_carlo_error


class Loadings(NamedTuple):
    """The errors of some entries are `outer @ factor.root` times independent standard normals."""

    outer: csr_array
    factor: Factor

    def minus(self, other: Loadings) -> Loadings:
        """For errors that come from the same normals."""
        root = np.vstack([self.factor.root, other.factor.root])
        flat = np.vstack([self.factor.flat, other.factor.flat])
        return Loadings(hstack([self.outer, -other.outer], format="csr"), self.factor._replace(root=root, flat=flat))

    def sd(self) -> Array:
        return self.factor.standard_deviations(self.outer)


@dataclass(frozen=True)
class Normal:
    """An estimate with a standard error. `regular` is false where the normal approximation fails."""

    estimate: Array
    sd: Array
    limits: Limits
    regular: np.ndarray
    loadings: Loadings | None = None

    def table(self, level: float) -> pd.DataFrame:
        margin = ndtri(checks.interval_tails(level)[1]) * self.sd
        lower, upper = _wald_interval(self.estimate, margin, self.limits)
        columns = {"estimate": self.estimate, "sd": self.sd, "lower": lower, "upper": upper, "regular": self.regular}
        return pd.DataFrame(columns)


@dataclass(frozen=True)
class Replicates:
    """An estimate with a row of `values` for each resample, or for each draw of `n_chains` chains."""

    estimate: Array
    values: Array
    limits: Limits
    n_chains: int | None = None

    @cached_property
    def sd(self) -> Array:
        return np.asarray(self.values.std(axis=0, ddof=1))

    def scaled(self, factor: float, limits: Limits) -> Replicates:
        """As if from other data, whose errors are `factor` times as large."""
        values = self.estimate + factor * (self.values - self.estimate)
        return Replicates(self.estimate, values, limits.allowing(self.values))

    def table(self, level: float) -> pd.DataFrame:
        # The k-th of B resamples has k / (B + 1) of their law below it, on average.
        method = "weibull" if self.n_chains is None else "linear"
        ends = np.quantile(self.values, checks.interval_tails(level), axis=0, method=method)  # type: ignore[call-overload]
        lower, upper = np.clip(ends, *self.limits)
        table = pd.DataFrame({"estimate": self.estimate, "sd": self.sd, "lower": lower, "upper": upper})
        if self.n_chains is not None:
            table["mcse"] = monte_carlo_error(self.values, self.n_chains)
        return table


Finding = Normal | Replicates


def _wald_interval(estimate: Array, margin: Array, limits: Limits) -> tuple[Array, Array]:
    """Symmetric in the root of a non-negative quantity, and in the arcsine of the root of a probability.

    Those scales steady the variance of a count. Avoidance is a square, so near zero it is its root that is normal.
    """
    lowest, highest = np.broadcast_arrays(*limits, estimate)[:2]
    margins = np.array([-margin, margin])
    positive = (lowest == 0) & (estimate > 0)
    with np.errstate(invalid="ignore", divide="ignore"):
        root = np.sqrt(estimate)
        by_root = np.maximum(root + margins / (2 * root), 0) ** 2
        angles = np.arcsin(root) + margins / (2 * root * np.sqrt(1 - estimate))
        by_angle = np.sin(np.clip(angles, 0, np.pi / 2)) ** 2
    scales = [margin == 0, positive & (highest == 1) & (estimate < 1), positive & (highest == np.inf)]
    lower, upper = np.clip(np.select(scales, [estimate, by_angle, by_root], estimate + margins), lowest, highest)
    return lower, upper


def shared_difference(a: Finding, b: Finding) -> Finding:
    """For findings from the same draws, resamples or covariance."""
    estimate = a.estimate - b.estimate
    limits = a.limits.minus(b.limits)
    if isinstance(a, Replicates) and isinstance(b, Replicates):
        return replace(a, estimate=estimate, values=a.values - b.values, limits=limits)
    assert isinstance(a, Normal) and isinstance(b, Normal) and a.loadings and b.loadings
    return Normal(estimate, a.loadings.minus(b.loadings).sd(), limits, a.regular & b.regular)


def independent_difference(a: Finding, b: Finding, level: float, rng: np.random.Generator) -> pd.DataFrame:
    estimate = a.estimate - b.estimate
    limits = a.limits.minus(b.limits)
    sd = np.hypot(a.sd, b.sd)
    if isinstance(a, Normal) or isinstance(b, Normal):
        # Each side keeps the skew of its own interval (Zou and Donner, 2008).
        one, other = a.table(level), b.table(level)
        below = np.hypot(a.estimate - one["lower"], other["upper"] - b.estimate)
        above = np.hypot(one["upper"] - a.estimate, b.estimate - other["lower"])
        lower, upper = np.clip([estimate - below, estimate + above], *limits)
        regular = np.all([each.regular for each in (a, b) if isinstance(each, Normal)], axis=0)
        return pd.DataFrame({"estimate": estimate, "sd": sd, "lower": lower, "upper": upper, "regular": regular})
    # Two runs with one seed may move in step, so their draws are paired at random.
    count = max(len(a.values), len(b.values))
    first, second = (each.values[np.resize(rng.permutation(len(each.values)), count)] for each in (a, b))
    table = Replicates(estimate, first - second, limits).table(level).assign(sd=sd)
    if a.n_chains and b.n_chains:
        table["mcse"] = np.hypot(monte_carlo_error(a.values, a.n_chains), monte_carlo_error(b.values, b.n_chains))
    return table
