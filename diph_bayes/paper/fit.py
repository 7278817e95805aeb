"""A point estimate, with what is needed to judge it."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from diph_bayes.data.hypergraph import Hypergraph
from diph_bayes.data.labels import Label
from diph_bayes.paper.law.distribution import EdgeDistribution
from diph_bayes.paper.narrow_sizes import fixed_sizes, narrow_sizes
from diph_bayes.paper.regression.estimate import Regression
from diph_bayes.paper.regression.net_avoidance import cancelled_spread
from diph_bayes.paper.regression.problem import Sets
from diph_bayes.results.record import Record

# Nats too few to matter. If moving to a boundary loses less than this, the estimate is said to lie there.
INDIFFERENCE = 1e-2


def agreement_margin(n_nodes: int, d: int) -> float:
    """Nats within which two optima count as one: fits that differ in a few rare nodes differ by about this much."""
    return max(1.0, n_nodes * d / 100)


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A point estimate of DiPH, as returned by `fit_mle` or `fit_map`. Print it for a summary.

    Attributes
    ----------
    distribution
        The model at the estimate, as an `EdgeDistribution`.
    loglik
        The log-likelihood there, summed over edges.
    hypergraph
        The data.
    d
        The dimension; 0 is the model of independent nodes.
    method
        "mle" or "map".
    converged, reason, gradient_norm
        Whether the optimiser reached a local maximum, why it stopped, and its largest projected gradient.
    start_logliks
        The log-likelihood that each independent search reached, best first.
    beta_boundary
        "zero" or "infinity" if beta ran there, else None.
    independent_loglik
        The best log-likelihood with beta = 0, under the same options.
    spread_estimated
        Whether `size_spread` was a free parameter.
    record
        Versions, seed and options, as plain values; for a MAP also `log_density` and the `held` hyperparameters.
    regression
        With `scale` or a formula, the terms and their coefficients; otherwise None. It is internal: use `coefficients`
        and `at_covariates`. With a formula, `distribution` is the law where every term is at its mean.

    Examples
    --------
    >>> import diph_bayes as db
    >>> V = [[1, 0], [1, 0], [1, 0], [0, 1], [0, 1], [0, 1]]
    >>> h = db.EdgeDistribution(V, beta=1, alpha=[0.1] * 6, nodes=list("abcdef")).sample(300, seed=0)
    >>> fit = db.fit_mle(h, d=2, starts=1, seed=0)
    >>> fit.method, fit.n_parameters, fit.distribution.V.shape
    ('mle', 12, (6, 2))
    >>> fit.aic < fit.independent_aic
    True
    """

    distribution: EdgeDistribution
    loglik: float
    hypergraph: Hypergraph
    d: int
    method: str
    converged: bool
    reason: str
    gradient_norm: float
    start_logliks: tuple[float, ...]
    beta_boundary: str | None
    independent_loglik: float
    spread_estimated: bool
    record: dict[str, Any] = field(default_factory=dict)
    regression: Regression | None = None

    @property
    def n_parameters(self) -> int:
        """`n d + 1 - d (d - 1) / 2`, as rotations are not parameters; n for independent nodes. Plus the spread.

        `scale` adds n - 1, and each term of a formula adds n.
        """
        n = self.hypergraph.n_nodes
        d = self.d
        n_strengths = 1 if self.regression is None else n
        return self._n_independent + (n * (d - 1) + n_strengths - d * (d - 1) // 2 if d else 0)

    @property
    def _n_independent(self) -> int:
        n_terms = 0 if self.regression is None else len(self.regression.design.terms)
        return self.hypergraph.n_nodes * (1 + n_terms) + self.spread_estimated

    @property
    def aic(self) -> float:
        """Akaike's criterion, `2 n_parameters - 2 loglik`. Lower is better."""
        return 2 * self.n_parameters - 2 * self.loglik

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, `log(n_edges) n_parameters - 2 loglik`. Lower is better."""
        return float(np.log(self.hypergraph.n_edges)) * self.n_parameters - 2 * self.loglik

    @property
    def hqic(self) -> float:
        """Hannan and Quinn's criterion, whose penalty lies between those of AIC and BIC."""
        return 2 * float(np.log(np.log(max(self.hypergraph.n_edges, 16)))) * self.n_parameters - 2 * self.loglik

    @property
    def independent_aic(self) -> float:
        """The AIC of independent nodes (beta = 0), under the same options."""
        return 2 * self._n_independent - 2 * self.independent_loglik

    @property
    def n_starts(self) -> int:
        """How many independent searches were run; 1 if the fit needed none."""
        return len(self.start_logliks)

    @property
    def n_agreeing(self) -> int:
        """How many searches came within `max(1, n d / 100)` nats of the best of them."""
        lowest = max(self.start_logliks) - agreement_margin(self.hypergraph.n_nodes, self.d)
        return sum(value >= lowest for value in self.start_logliks)

    @property
    def zero_alpha(self) -> tuple[Label, ...]:
        """The nodes whose alpha sits at zero."""
        alpha = self.distribution.alpha if self.regression is None else self.regression.parameters.own
        return tuple(self.distribution.nodes[i] for i in np.flatnonzero(alpha == 0))

    @property
    def zero_scale(self) -> tuple[Label, ...]:
        """The nodes whose scale sits at zero. They repel no other node, and their rows of V mean nothing."""
        law = self.distribution
        return () if law.scale is None else tuple(law.nodes[i] for i in np.flatnonzero(law.scale == 0))

    @cached_property
    def cautions(self) -> list[str]:
        """What in the data may have misled the fit: the sizes of its sets, or nodes too rare or separated."""
        law = self.distribution
        data = self.hypergraph
        regression = self.regression
        if regression is not None and (regression.design.terms or data.unmeasured):
            sizes = fixed_sizes(data, law.nonempty) if law.beta else None
        else:
            sizes = narrow_sizes(data, law.nonempty, lambda: [law])
        if regression is None:
            return [str(caution) for caution in (sizes, Record.from_dict(self.record).beta_cap) if caution]
        sizes = sizes or cancelled_spread(regression.parameters, Sets(data, regression.design.predictors))
        return [*filter(None, [sizes]), *regression.notes()]

    def notes(self) -> list[str]:
        """What a reader should know before trusting the estimate.

        Returns
        -------
        list of str
            A sentence or two for each doubt: no convergence, the `cautions`, an optimum that only one search reached,
            no gain over independent nodes, or a parameter on its boundary. Printing the fit shows them too.

        Examples
        --------
        >>> import diph_bayes as db
        >>> fit = db.fit_mle([["a"], ["a", "b"], ["b"], []], d=0)
        >>> fit.notes()
        []
        """
        notes = []
        if not self.converged:
            notes.append(f"The optimiser has not converged: {self.reason} (largest gradient {self.gradient_norm:.2g}).")
        notes += self.cautions
        if self.n_agreeing == 1 < self.n_starts:
            notes.append("Only one search reached this optimum, so a higher one may exist; try more starts.")
        if self.beta_boundary == "zero":
            notes.append("beta ran to zero, so the fit holds no repulsion, though the data may: see diagnose.")
        elif self.d and self.method == "mle" and self.independent_aic <= self.aic:
            notes.append("By AIC, independent nodes fit at least as well, so much of V is noise.")
        if self.beta_boundary == "infinity":
            notes.append("beta ran towards infinity: the data bound it from below only, so do not quote its value.")
        for name, zeros in (("alpha", self.zero_alpha), ("scale", self.zero_scale)):
            if zeros:
                names = ", ".join(map(str, zeros[:5])) + (", ..." if len(zeros) > 5 else "")
                notes.append(f"{name} sits at zero for {len(zeros):,} of {self.hypergraph.n_nodes:,} nodes ({names}).")
        return notes

    def __repr__(self) -> str:
        law = self.distribution
        data = self.hypergraph
        gain = (self.loglik - self.independent_loglik) / data.n_edges
        rows = {
            "data": f"{data.n_edges:,} edges on {data.n_nodes:,} nodes",
            "model": f"d = {self.d}" + (", edges conditioned to be non-empty" if law.nonempty else ""),
            **({} if self.regression is None else self.regression.description()),
            "log-likelihood": f"{self.loglik:,.1f} ({gain:+.3f} an edge over independent nodes, in sample)",
            "AIC, BIC": f"{self.aic:,.1f}, {self.bic:,.1f} ({self.n_parameters:,} parameters)",
            "beta": f"{law.beta:.4g}",
            **({"size spread": f"{law.size_spread:.3g}"} if self.spread_estimated or law.size_spread else {}),
            "converged": f"{'yes' if self.converged else 'NO'}; {self.n_agreeing} of {self.n_starts} starts agreed",
        }
        title = "Maximum likelihood fit" if self.method == "mle" else "Maximum a posteriori fit"
        lines = [f"  {name:<16}{text}" for name, text in rows.items()] + [f"  - {note}" for note in self.notes()]
        return "\n".join([title, *lines])


Result = Fit | xr.DataTree
