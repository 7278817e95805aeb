"""One verdict on a result: has it converged, and does the model suit the data?"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.stats import poisson

from diph_bayes.analysis.model_checks import REPLICATES, PredictiveChecks, attracting, predictive_checks
from diph_bayes.analysis.models import kind_of
from diph_bayes.analysis.pair_tests import avoiding, tested_pairs
from diph_bayes.analysis.substitutes import strongest_pairs
from diph_bayes.data.labels import index_labels
from diph_bayes.grouping.draws import GroupDraws
from diph_bayes.grouping.samples import found_its_groups
from diph_bayes.grouping.summaries.convergence import GroupConvergence, group_convergence
from diph_bayes.grouping.summaries.pairs import PROBABLE, strongest
from diph_bayes.numerics.checks import Seed
from diph_bayes.paper.convergence import convergence
from diph_bayes.paper.draws import DiphDraws
from diph_bayes.paper.fit import Fit, Result
from diph_bayes.paper.law.likelihood import log_likelihood
from diph_bayes.paper.optimise.independent import independent_optimum
from diph_bayes.paper.problem import Problem
from diph_bayes.paper.regression.draws import RegressionDraws, diph_draws
from diph_bayes.paper.regression.optimise.mle import Fitter
from diph_bayes.results.convergence import Convergence
from diph_bayes.results.record import Record
from diph_bayes.results.replicates import has_replicates
from diph_bayes.results.tree import is_weighted, record_of

# On a whole shop, the usual number would be a tenth of a first look's time.
_FIRST_REPLICATES = 25
# A finding names this many pairs or nodes, so that it stays one sentence.
_EXAMPLES = 3
# The variance of edge size must be off by this many sds of the replicates, to rule out chance, and by this share of
# their mean, so that large data does not flag a trifle.
_CLEAR_SDS = 4
_CLEAR_SHARE = 0.1
# Each draw costs a pass over the data, and this many give the mean log-likelihood to about a tenth of its sd.
_DRAWS_FOR_LOGLIK = 100
# A posterior must beat independence by this many nats, and by a further margin that grows with the nodes. A lower bar
# would take the noise of the draws for repulsion, and a higher one would miss weak repulsion.
_LEAST_GAIN = 5
# A pair shows repulsion if the model prevents this share of its meetings, and the data bear that out at this level,
# after a Bonferroni correction. It is strict, since one such pair overrules the comparison with independence.
_CLEAR_AVOIDANCE = 0.2
_PAIR_LEVEL = 1e-3
# A node is too scarce if its count is, at that level, below this share of the predicted one. A small gap is no trouble.
_SCARCE_SHARE = 0.8
_TRY_SCALE = "Give each node its own strength with scale=True (--scale)."


@dataclass(frozen=True, eq=False, repr=False)
class Diagnosis:
    """What `diagnose` finds. It prints as a few sentences of advice.

    `ok`, `convergence`, `max_rhat`, `min_ess` and `divergences` concern convergence. The rest say how well the model
    suits the data, and leave `ok` alone.

    Attributes
    ----------
    ok
        Whether the chains converged, or for a point estimate the optimiser. It is false for any approximation.
    convergence
        The figures behind `ok`. Its `table` has the R-hat and ESS of each quantity, worst first. A point estimate has
        None.
    checks
        The predictive checks of `sizes`, `nodes` and `pairs`, which `plots.plot_check` draws. A posterior from another
        sampler has None, until it has been through `from_pymc`.
    repulsion
        Whether any nodes repel each other. It is None where the result cannot say, as when the fit has no repulsion and
        yet some pairs avoid each other.
    has_size_spread
        Whether the model has a size spread.
    narrow_sizes
        A warning, if what looks like repulsion may be the narrow range of the sets' sizes, or may only cancel their
        spread; otherwise None.
    rare_nodes
        A warning, if unseen or very rare nodes cap the repulsion; otherwise None.
    avoiding_pairs
        The rows of `check_pairs` that meet clearly less than the model predicts.
    hidden_by
        Why the fit has no repulsion though the data may; otherwise None.
    weighted
        Whether a model of your own gave its sets weights. It is then not checked against them.
    has_scale
        Whether each node has its own strength.

    Examples
    --------
    A model of independent nodes converges, but misses that tea and coffee never meet.

    >>> import diph_bayes as db
    >>> sets = 20 * [["tea", "jam"], ["tea"], ["coffee", "jam"], ["coffee"], ["jam"], []]
    >>> diagnosis = db.diagnose(db.fit_mle(sets, 0))
    >>> diagnosis.ok, diagnosis.repulsion
    (True, None)
    >>> diagnosis.avoiding_pairs[["node", "other", "met"]].to_numpy().tolist()
    [['coffee', 'tea', 0]]
    """

    ok: bool
    convergence: Convergence | None
    checks: PredictiveChecks | None
    repulsion: bool | None
    has_size_spread: bool = False
    narrow_sizes: str | None = None
    rare_nodes: str | None = None
    avoiding_pairs: pd.DataFrame = field(default_factory=pd.DataFrame, kw_only=True)
    hidden_by: str | None = field(default=None, kw_only=True)
    weighted: bool = field(default=False, kw_only=True)
    has_scale: bool = field(default=False, kw_only=True)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle from an earlier release has no test of avoidance."""
        vars(self).update({"avoiding_pairs": pd.DataFrame()} | state)

    @property
    def max_rhat(self) -> float:
        """The worst rank-normalised split R-hat, or NaN for a point estimate or an approximation."""
        return self.convergence.max_rhat if self.convergence else np.nan

    @property
    def min_ess(self) -> float:
        """The smallest bulk effective sample size, or NaN for a point estimate or an approximation."""
        return self.convergence.min_ess if self.convergence else np.nan

    @property
    def divergences(self) -> int:
        """The number of draws that diverged, which is 0 for a point estimate."""
        return self.convergence.divergences if self.convergence else 0

    @property
    def _excess_variance(self) -> int:
        """1 or -1 if the variance of edge size is clearly above or below that of the replicates, else 0."""
        if self.checks is None:
            return 0
        replicated = self.checks.replicated_size_variances
        excess = self.checks.size_variance - replicated.mean()
        threshold = max(_CLEAR_SDS * replicated.std(), _CLEAR_SHARE * replicated.mean())
        return int(np.sign(excess)) if abs(excess) > threshold else 0

    @property
    def overdispersed(self) -> bool:
        """Whether the variance of edge size is over four sds, and over 10%, above that of the simulated data sets."""
        return self._excess_variance > 0

    @property
    def attracting_pairs(self) -> pd.DataFrame:
        """Frequent pairs that meet clearly more often than the model predicts."""
        return pd.DataFrame() if self.checks is None else attracting(self.checks.pairs)

    @property
    def _variances(self) -> str:
        assert self.checks is not None
        return f"variance {self.checks.size_variance:.3g}, predicted {self.checks.replicated_size_variances.mean():.3g}"

    def _attraction(self, remark: str) -> str:
        assert self.checks is not None
        pairs = self.attracting_pairs
        examples = "; ".join(
            f"{row.node} with {row.other} ({row.observed:,.0f} times, predicted {row.predicted:,.0f})"
            for row in pairs.head(_EXAMPLES).itertuples()
        )
        return f"{len(pairs):,} of {len(self.checks.pairs):,} frequent pairs attract{remark}: {examples}."

    def _avoidance(self, remark: str) -> str:
        pairs = self.avoiding_pairs
        examples = "; ".join(
            f"{row.node} and {row.other} ({row.met:,} {'time' if row.met == 1 else 'times'},"
            f" predicted {row.predicted:,.0f})"
            for row in pairs.head(_EXAMPLES).itertuples()
        )
        subject = "1 pair meets" if len(pairs) == 1 else f"{len(pairs):,} pairs meet"
        return f"{subject} less often than the model predicts: {examples}. check_pairs lists them all. {remark}"

    @property
    def too_scarce(self) -> str | None:
        """A warning, if some nodes are far rarer than the fit can make them, as no node's odds can be below beta."""
        if self.checks is None:
            return None
        nodes = self.checks.nodes
        is_rare = poisson.cdf(nodes["observed"], _SCARCE_SHARE * nodes["predicted"]) < _PAIR_LEVEL / len(nodes)
        if self.has_scale or self.rare_nodes or self.repulsion is None or not is_rare.any():
            return None
        rows = nodes[is_rare].sort_values("observed", kind="stable").head(_EXAMPLES).itertuples()
        examples = "; ".join(f"{row.Index} ({row.observed:,.0f} sets, predicted {row.predicted:,.0f})" for row in rows)
        return (
            f"Scarce nodes are rarer than one shared beta allows, and distort the repulsion: {examples}. {_TRY_SCALE}"
        )

    def findings(self) -> list[str]:
        """Say in plain words what the checks make of the model.

        Returns
        -------
        list of str
            An entry for each misfit or caution, or one that says there is none. Convergence is not among them.

        Examples
        --------
        >>> import diph_bayes as db
        >>> sets = 20 * [["tea", "jam"], ["tea"], ["coffee", "jam"], ["coffee"], ["jam"], []]
        >>> fit = db.fit_mle(sets, 2, seed=0, progressbar=False)
        >>> db.diagnose(fit).findings()
        ['Repulsion was found, and the checks of edge size and co-occurrence show no misfit.']
        """
        if self.weighted:
            return ["The sets have weights, which the checks cannot allow for, so the model was not checked."]
        if self.checks is None:
            return ["The model was not checked against the data, which from_pymc(idata, model) stores with the draws."]
        lines = [caution for caution in (self.narrow_sizes, self.rare_nodes, self.too_scarce) if caution]
        if self.hidden_by:
            lines.append(self.hidden_by)
        elif self.repulsion is False:
            lines.append(
                "No repulsion was found: independent nodes fit about as well, so the positions mean nothing. "
                "`diph groups` may still find small groups of substitutes."
            )
        if len(self.avoiding_pairs):
            cure = "A larger d may hold them." if self.has_scale else f"The scarcest node may cap beta. {_TRY_SCALE}"
            if self.rare_nodes or self.hidden_by:  # which have said why
                cure = ""
            lines.append(
                self._avoidance(
                    f"{cure} `diph groups` can tell substitutes from items of different kinds of set.".strip()
                )
            )
        if self.overdispersed:
            cure = "Refit with size_spread=True (--size-spread)."
            if self.has_size_spread:
                cure = "Even the fitted spread of sizes falls short."
            lines.append(f"Edge sizes are over-dispersed ({self._variances}). {cure}")
        elif self._excess_variance < 0 and not self.narrow_sizes:
            lines.append(f"Edge sizes vary less than the model predicts ({self._variances}).")
        if len(self.attracting_pairs):
            lines.append(
                f"{self._attraction(', which DiPH cannot express')} `diph groups` explains attraction by themes."
            )
        opening = "Repulsion was found, and the" if self.repulsion else "The"
        return lines or [f"{opening} checks of edge size and co-occurrence show no misfit."]

    def __repr__(self) -> str:
        if self.convergence:
            advice = self.convergence.advice()
        else:
            advice = [f"The optimiser {'converged' if self.ok else 'has NOT converged'}."]
        return "\n".join([*advice, *self.findings()])


@dataclass(frozen=True, eq=False, repr=False)
class GroupDiagnosis(Diagnosis):
    """For groups and themes. `repulsion` says whether any two nodes probably share a group."""

    given_size: bool = False

    def misfits(self) -> list[str]:
        lines = []
        if self._excess_variance:
            way = "more" if self.overdispersed else "less"
            lines.append(f"Edge sizes vary {way} than the model predicts ({self._variances}).")
            if not self.overdispersed:
                lines[0] += " That can pass for repulsion: refit with given_size=True (--given-size)."
        if len(self.attracting_pairs):
            lines.append(f"{self._attraction(' more than the themes explain')} More themes may help.")
        if len(self.avoiding_pairs):
            lines.append(self._avoidance("An item has one group at most, so its other substitutes are missed."))
        return lines

    def findings(self) -> list[str]:
        lines = self.misfits() or ["The checks of edge size and co-occurrence show no misfit."]
        if self.given_size:
            lines.insert(0, "Each edge's size was taken as given, so that it cannot pass for repulsion.")
        return lines


def diagnose_groups(idata: xr.DataTree, verdict: GroupConvergence | None = None, seed: Seed = 0) -> GroupDiagnosis:
    draws = GroupDraws.of(idata)
    verdict = verdict or group_convergence(idata)
    repulsion = len(strongest(draws, None, PROBABLE)[0]) > 0
    checks = predictive_checks(idata, replicates=_FIRST_REPLICATES if verdict.first_look else REPLICATES, seed=seed)
    unexplained = avoiding(tested_pairs(idata))
    given_size = draws.sizes is not None
    return GroupDiagnosis(verdict.ok, verdict, checks, repulsion, given_size=given_size, avoiding_pairs=unexplained)


def _beats_independence(result: Result, draws: DiphDraws) -> bool:
    if isinstance(result, Fit):
        return result.distribution.beta > 0 and result.aic < result.independent_aic
    if isinstance(draws, RegressionDraws):
        return draws.problem.d > 0 and _regression_beats_independence(draws)
    problem = Problem.of(draws.hypergraph, draws.V.shape[2], draws.nonempty, draws.record.size_spread)
    baseline = independent_optimum(problem)
    edges = problem.edges
    logliks = [
        log_likelihood(draws.ensemble(k).positions, draws.alpha[k], draws.size_spread[k], draws.nonempty, edges)
        for k in draws.spaced(_DRAWS_FOR_LOGLIK)
    ]
    # Under independence, a draw would lie about half a nat a parameter below the maximum.
    n = len(draws.nodes)
    return bool(np.mean(logliks) - (baseline.value - n / 2) > _LEAST_GAIN + 2 * np.sqrt(n))


def _regression_beats_independence(draws: RegressionDraws) -> bool:
    """As for the plain model, against independent nodes with the same covariates."""
    fitter = Fitter(draws.problem)
    logliks = [fitter.likelihood(draws.parameters(k))[0] for k in draws.spaced(_DRAWS_FOR_LOGLIK)]
    n_parameters = draws.coefficients[0].size
    return bool(
        np.mean(logliks) - (fitter.independent.value - n_parameters / 2) > _LEAST_GAIN + 2 * np.sqrt(n_parameters)
    )


def _some_pair_clearly_repels(result: Result, draws: DiphDraws) -> bool:
    """AIC charges for every rare node's position, and so can miss strong repulsion among a few frequent nodes."""
    pairs = strongest_pairs(result)
    data = draws.hypergraph
    position = index_labels(draws.nodes)
    pairs = pairs[pairs["avoidance"] > _CLEAR_AVOIDANCE]
    first, second = ([position[label] for label in pairs[column].tolist()] for column in ("node", "substitute"))
    incidence = data.incidence().astype(float).tocsc()
    degrees = data.degrees()
    observed = incidence[:, first].multiply(incidence[:, second]).sum(axis=0)
    # Leaving out the empty edges makes even independent nodes meet less often.
    occupied = max(0.0, 1 - data.n_edges / degrees.sum()) if draws.nonempty else 1.0
    expected = occupied * degrees[first] * degrees[second] / data.n_edges
    if isinstance(draws, RegressionDraws):  # which allows for the covariates
        expected = occupied * pairs["expected"].to_numpy()
    return bool(np.any(poisson.cdf(observed, expected) < _PAIR_LEVEL / data.n_nodes**2))


def _what_hides_repulsion(draws: DiphDraws, unexplained: pd.DataFrame) -> str | None:
    """For a fit that has none. None if nothing suggests that the data has any either."""
    if draws.record.options.get("d") == 0:
        return "Nodes are independent by assumption (d = 0), so an avoidance of 0 is no finding. See check_pairs."
    opening = "The fit holds next to no repulsion and its positions mean nothing, but that is no evidence of none"
    if draws.record.beta_cap is not None:
        return f"{opening}: scarce nodes hold beta down."
    if unexplained.empty:
        return None
    if draws.scale is not None:
        return f"{opening}, since some pairs do avoid each other. Pairs that attract can hide them."
    degrees = draws.hypergraph.degrees()
    scarcest = [f"{draws.nodes[i]} ({degrees[i]:,} sets)" for i in np.argsort(degrees, kind="stable")[:_EXAMPLES]]
    return (
        f"{opening}, since some pairs do avoid each other. All nodes share one beta, and the scarcest can cap it:"
        f" {', '.join(scarcest)}. Pairs that attract pull it down too. {_TRY_SCALE}"
    )


def diagnose(idata: Result, *, seed: Seed = 0) -> Diagnosis:
    """Judge whether a result has converged, and check the model against its data.

    Parameters
    ----------
    idata
        A fit, or a posterior of either model.
    seed
        The seed of the data sets that are simulated for the checks.

    Returns
    -------
    Diagnosis
        Print it for the verdict in words. `ok` says whether the computation converged, and `findings()` whether the
        model suits the data.

    Notes
    -----
    The likelihood ignores rotations and sign flips of V, and the numbering of groups and themes, so R-hat on those
    means nothing. Convergence is judged on what the symmetries leave alone, such as inclusion probabilities and squared
    cosines. The model is checked by comparing edge sizes and the meetings of pairs with what it predicts.

    References
    ----------
    Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021). Rank-normalization, folding, and localization: an improved
    R-hat for assessing convergence of MCMC. Bayesian Analysis 16.

    Examples
    --------
    >>> import diph_bayes as db
    >>> sets = 20 * [["tea", "jam"], ["tea"], ["coffee", "jam"], ["coffee"], ["jam"], []]
    >>> fit = db.fit_mle(sets, 2, seed=0, progressbar=False)
    >>> db.diagnose(fit)
    The optimiser converged.
    Repulsion was found, and the checks of edge size and co-occurrence show no misfit.
    """
    if isinstance(idata, xr.DataTree) and is_weighted(idata):
        judged = convergence(idata)
        return Diagnosis(judged.ok, judged, None, None, weighted=True)
    if isinstance(idata, xr.DataTree) and not kind_of(idata).has_positions:
        if not found_its_groups(idata):
            judged = convergence(idata)
            checks = predictive_checks(idata, seed=seed)
            return GroupDiagnosis(judged.ok, judged, checks, None, avoiding_pairs=avoiding(tested_pairs(idata)))
        return diagnose_groups(idata, seed=seed)
    verdict = None if isinstance(idata, Fit) else convergence(idata)
    ok = idata.converged if verdict is None else verdict.ok
    if not isinstance(idata, Fit) and Record.of(idata) is None:
        return Diagnosis(ok, verdict, None, None)
    unexplained = avoiding(tested_pairs(idata))
    if has_replicates(idata):  # no one law describes these edges, so none is compared with independence
        spread = bool(record_of(idata).size_spread)
        return Diagnosis(ok, verdict, predictive_checks(idata, seed=seed), None, spread, avoiding_pairs=unexplained)
    draws = diph_draws(idata)
    found = _beats_independence(idata, draws) or _some_pair_clearly_repels(idata, draws)
    hidden_by = None if found else _what_hides_repulsion(draws, unexplained)
    repulsion = None if hidden_by else found
    spread = bool(draws.size_spread.any() or draws.record.size_spread)
    cap = draws.record.beta_cap
    cautions = draws.narrow_sizes(), None if cap is None else str(cap)
    checks = predictive_checks(idata, seed=seed)
    details: dict[str, Any] = {
        "avoiding_pairs": unexplained,
        "hidden_by": hidden_by,
        "has_scale": draws.scale is not None,
    }
    return Diagnosis(ok, verdict, checks, repulsion, spread, *cautions, **details)
