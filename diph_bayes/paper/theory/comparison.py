"""The posterior beside the asymptotic normal law."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from diph_bayes.data.labels import index_labels, locate
from diph_bayes.errors import InputError
from diph_bayes.numerics import checks
from diph_bayes.numerics.checks import Seed
from diph_bayes.numerics.jit import Array
from diph_bayes.numerics.significance import TOLERANCE
from diph_bayes.paper.convergence import convergence
from diph_bayes.paper.draws import DiphDraws
from diph_bayes.paper.fit import Fit
from diph_bayes.paper.law.alignment import align_chain
from diph_bayes.paper.point import Point
from diph_bayes.paper.regression.draws import RegressionDraws, diph_draws
from diph_bayes.paper.regression.estimate import reference_row
from diph_bayes.paper.regression.theory.coordinates import RegressionCoordinates
from diph_bayes.paper.theory.covariance import ENUMERATE_UP_TO, AsymptoticCovariance, quiet_covariance
from diph_bayes.paper.theory.identifiability import in_order_of

# L has about n^2 / 2 entries, each with a value for every draw, so beyond this many a sample stands for them.
_MOST_ENTRIES = 2000
# Of each kind of quantity, this share may be off at either end, as a few of hundreds are by Monte Carlo error alone.
_STRAY_SHARE = 0.05
# In posterior sds. With centres further apart, even intervals of the right width would cover different values.
_LARGEST_GAP = 1.0
# The overall ratio is a mean over all directions, which further draws would hardly change.
_DRAWS_FOR_OVERALL = 1000
# In aligning V, a node counts by its share of repulsion, plus this so that one with none still gets a sign.
_LEAST_WEIGHT = 1e-6
_PREFER_POSTERIOR = "The posterior needs no large sample, so prefer its intervals if diagnose finds no misfit."


def _entries(n: int) -> tuple[np.ndarray, np.ndarray]:
    if n * (n + 1) // 2 <= _MOST_ENTRIES:
        return np.triu_indices(n)
    pairs = np.sort(np.random.default_rng(0).integers(n, size=(_MOST_ENTRIES, 2)), axis=1)
    return tuple(np.unique(pairs, axis=0).T)


def _matched_draws(idata: xr.DataTree, fit: Fit) -> DiphDraws:
    """Those of a regression are put in the fit's order of nodes."""
    draws = diph_draws(idata)
    law = in_order_of(fit.distribution, draws.nodes)
    of_fit = law.V.shape, law.nonempty, fit.hypergraph.n_edges
    of_posterior = draws.V.shape[1:], draws.nonempty, draws.hypergraph.n_edges
    if of_fit != of_posterior:
        raise InputError("The fit and the posterior differ in their data, in d or in nonempty.")
    if fit.spread_estimated != (draws.record.size_spread is True):
        raise InputError("size_spread was estimated in only one of the fit and the posterior.")
    if draws.scale is not None and not isinstance(draws, RegressionDraws):
        raise InputError("The theory takes a scale or offset only from sample_posterior, with scale=True or a formula.")
    if not isinstance(draws, RegressionDraws) and fit.regression is None:
        return draws
    if not isinstance(draws, RegressionDraws) or fit.regression is None:
        raise InputError("Only one of the fit and the posterior has scale=True or a formula.")
    design = fit.regression.design
    if (
        draws.design.terms != design.terms
        or not np.allclose(draws.design.mean, design.mean)
        or draws.record.options["d"] != fit.d
    ):
        raise InputError("The fit and the posterior differ in their formula, in their covariates or in d.")
    if not np.allclose(reference_row(draws.design, draws.setting), fit.regression.reference):
        raise InputError(
            "The fit and the posterior are at different covariates. Pass both through at_covariates, or neither."
        )
    assert draws.scale is not None
    order = locate(fit.distribution.nodes, index_labels(draws.nodes))
    by_node = {"V": draws.V[:, order], "alpha": draws.alpha[:, order], "scale": draws.scale[:, order]}
    return replace(draws, **by_node, coefficients=draws.coefficients[:, :, order])  # type: ignore[arg-type]


def _drawn_quantities(draws: DiphDraws, d: int, rows: np.ndarray, columns: np.ndarray) -> dict[str, Array]:
    """By kind of quantity, an array (entry, draw). Independent nodes have only their own parameters."""
    drawn = {"beta": draws.beta[None], "alpha": draws.alpha.T}
    V = draws.V
    if draws.scale is not None:
        drawn["scale"] = draws.scale.T
        V = V * np.sqrt(draws.scale)[:, :, None]
    drawn["L"] = np.array(
        [
            draws.beta * np.einsum("kd,kd->k", V[:, i], V[:, j]) + (i == j) * draws.alpha[:, i]
            for i, j in zip(rows, columns)
        ]
    )
    if d == 0:
        drawn = {"alpha": drawn["alpha"]}
    if isinstance(draws, RegressionDraws) and draws.design.terms:
        drawn["coefficients"] = (draws.design.to_own_units @ draws.coefficients).reshape(len(draws), -1).T
    return drawn


def _row_labels(name: str, index: pd.Index) -> list[str]:
    if name == "beta":
        return [name]
    if isinstance(index, pd.MultiIndex):
        return [f"{name}[{a}, {b}]" for a, b in index]
    return [f"{name}[{a}]" for a in index]


def _offsets(draws: DiphDraws, covariance: AsymptoticCovariance) -> Array:
    """Some of the aligned draws, in the covariance's coordinates."""
    coordinates = covariance.coordinates
    chosen = draws.spaced(_DRAWS_FOR_OVERALL)
    if isinstance(coordinates, RegressionCoordinates):
        assert isinstance(draws, RegressionDraws)
        return np.array([coordinates.offset_of(draws.parameters(k)) for k in chosen])
    points = (Point(draws.V[k], draws.beta[k], draws.alpha[k], draws.size_spread[k]) for k in chosen)
    return np.array([coordinates.offset_of(point) for point in points])


def compare(
    idata: xr.DataTree, fit: Fit, *, kind: str | None = None, level: float = 0.9, seed: Seed = 0
) -> pd.DataFrame:
    """Set the posterior beside the asymptotic normal law of the MLE, quantity by quantity.

    Parameters
    ----------
    idata
        A posterior of DiPH.
    fit
        The result of `fit_mle` on the same data, with the same d, `nonempty`, `size_spread`, `scale` and formula.
    kind
        As in `asymptotic_covariance`. By default it is "expected" up to 16 nodes, and "observed" above or with a
        formula.
    level
        The probability of the intervals that `overlap` compares.
    seed
        The seed of the edges that "expected" simulates above 16 nodes.

    Returns
    -------
    pandas.DataFrame
        One row each for beta, every alpha, and the sign-aligned entries of L (a sample of up to 2,000 if there are
        more); and for every scale and coefficient, if the model has them. `parameter` says which kind a row is. `mle`
        and `asymptotic_sd` stand beside `posterior_mean` and
        `posterior_sd`, and `sd_ratio` is the posterior's sd over the asymptotic one. `gap` is the posterior mean less
        the MLE, in posterior sds. `overlap` is the length that the two intervals share, over that of their union.
        `regular` says whether the theorem applies to the row. `sandwich_sd` holds even if the model is wrong.

        In `attrs`, "converged" says whether the posterior can be trusted to stand for itself, "failures" lists the
        theorem's conditions that fail, and "kind" is the kind that was used. "overall_sd_ratio" compares the whole
        covariances: it is the root mean square of `sd_ratio` over a full set of directions that the theory calls
        uncorrelated.

    Examples
    --------
    >>> import diph_bayes as db
    >>> V = [[1, 0], [0.8, 0.6], [0.6, 0.8], [0, 1], [-0.6, 0.8]]
    >>> p = db.EdgeDistribution(V, 1.0, [0.2] * 5, nodes=list("abcde"))
    >>> sets = p.sample(2000, seed=0)
    >>> fit = db.fit_mle(sets, 2, seed=0, progressbar=False)
    >>> idata = db.sample_posterior(sets, 2, draws=100, tune=100, chains=2, seed=0, progressbar=False)
    >>> db.theory.compare(idata, fit)["parameter"].value_counts().to_dict()
    {'L': 15, 'alpha': 5, 'beta': 1}
    """
    if not isinstance(fit, Fit) or isinstance(idata, Fit):
        raise InputError("compare takes a posterior, and then the result of fit_mle.")
    draws = _matched_draws(idata, fit)
    law = fit.distribution if fit.regression else in_order_of(fit.distribution, draws.nodes)
    subject = fit if fit.regression else law
    data = fit.hypergraph if fit.regression else draws.hypergraph
    has_terms = fit.regression is not None and bool(fit.regression.design.terms)
    kind = kind or ("expected" if len(law.nodes) <= ENUMERATE_UP_TO and not has_terms else "observed")
    covariance = quiet_covariance(subject, data, kind, seed, estimate_spread=fit.spread_estimated)
    sandwich = covariance
    if kind != "sandwich":
        sandwich = quiet_covariance(subject, data, "sandwich", estimate_spread=fit.spread_estimated)

    draws = replace(draws, V=draws.V.copy())
    weights = (
        np.ones(len(law.nodes)) if fit.regression is None else np.sqrt(fit.regression.parameters.shares + _LEAST_WEIGHT)
    )
    align_chain(draws.V, law.V, weights[:, None], search=True)
    rows, columns = _entries(len(law.nodes))
    pairs = [(law.nodes[i], law.nodes[j]) for i, j in zip(rows, columns)]
    drawn = _drawn_quantities(draws, fit.d, rows, columns)
    values = np.vstack(list(drawn.values()))
    parts = [covariance.intervals(name, pairs, level) for name in drawn]
    sandwich_sd = np.concatenate([sandwich.standard_errors(name, pairs) for name in drawn])
    wald = {name: column.to_numpy() for name, column in pd.concat(parts, ignore_index=True).items()}
    labels = [label for name, part in zip(drawn, parts) for label in _row_labels(name, part.index)]

    mean = values.mean(axis=1)
    sd = values.std(axis=1, ddof=1)
    lower, upper = np.quantile(values, checks.interval_tails(level), axis=1)
    shared = np.minimum(upper, wald["upper"]) - np.maximum(lower, wald["lower"])
    with np.errstate(divide="ignore", invalid="ignore"):
        table = pd.DataFrame(
            {
                "parameter": np.repeat(list(drawn), [len(part) for part in parts]),
                "mle": wald["estimate"],
                "asymptotic_sd": wald["sd"],
                "posterior_mean": mean,
                "posterior_sd": sd,
                "sd_ratio": sd / wald["sd"],
                "gap": (mean - wald["estimate"]) / sd,
                "overlap": shared.clip(0) / (np.maximum(upper, wald["upper"]) - np.minimum(lower, wald["lower"])),
                "regular": wald["regular"] & (fit.beta_boundary is None),
                "sandwich_sd": sandwich_sd,
            },
            pd.Index(labels, name="quantity"),
        )
    whitened = _offsets(draws, covariance) @ covariance.factor.whitener.T
    overall = float(np.sqrt(fit.hypergraph.n_edges * whitened.var(axis=0, ddof=1).mean()))
    failures = covariance.conditions.failures()
    if fit.beta_boundary == "infinity":
        failures.append("beta ran towards infinity.")
    table.attrs = {"kind": kind, "overall_sd_ratio": overall, "failures": failures, "converged": convergence(idata).ok}
    return table


@dataclass(frozen=True, repr=False)
class Verdict:
    """`judged` is false if the run had not converged, so that nothing could be said. `agree` is then false too."""

    agree: bool
    text: str
    judged: bool = True

    def __repr__(self) -> str:
        return self.text


def _is_close(ratio: float) -> bool:
    return bool(1 / TOLERANCE <= ratio <= TOLERANCE)


def _misfit(regular: pd.DataFrame) -> str:
    """What the sandwich says against the model, if anything."""
    if "sandwich_sd" not in regular:
        return ""
    model_based = np.where(
        regular["asymptotic_sd"] == regular["sandwich_sd"],
        regular["posterior_sd"],
        np.maximum(regular["posterior_sd"], regular["asymptotic_sd"]),
    )
    ratios = (regular["sandwich_sd"] / model_based).groupby(regular["parameter"], sort=False)
    ratios = ratios.quantile(1 - _STRAY_SHARE)
    wider = ratios[ratios > TOLERANCE]
    if wider.empty:
        return ""
    figures = ", ".join(f"{ratio:.2f} times for {kind}" for kind, ratio in wider.items())
    return (
        f"The sandwich's error bars are wider (up to {figures}): the model is wrong, unless the sets are too few to"
        " tell. The posterior assumes the model too, so its intervals may be too narrow. Use kind='sandwich', and see"
        " diagnose."
    )


def _judge(kind: str, rows: pd.DataFrame) -> tuple[bool, str]:
    """Whether the two agree on one kind of quantity, and the figures."""
    regular = rows[rows["regular"]]
    if len(regular) < len(rows) / 2:
        return False, f"{kind} is too near a boundary to compare"
    low, high = regular["sd_ratio"].quantile([_STRAY_SHARE, 1 - _STRAY_SHARE])
    gap = regular["gap"].abs().quantile(1 - 2 * _STRAY_SHARE)
    ratios = f"{low:.2f}" if len(regular) == 1 else f"{low:.2f} to {high:.2f}"
    return _is_close(low) and _is_close(high) and gap < _LARGEST_GAP, f"{ratios} for {kind} (gap {gap:.2f} sd)"


def verdict(table: pd.DataFrame) -> Verdict:
    """Say whether the asymptotic error bars can stand in for the posterior's.

    They can if the run converged, the sandwich is no wider, and beta, alpha and L each agree. A kind agrees if most of
    its rows are regular, and nine in ten of those have an sd ratio of 0.8 to 1.25 and a gap below 1. The overall sd
    ratio must be in that range too.

    Parameters
    ----------
    table
        From `compare`.

    Returns
    -------
    Verdict
        It prints as a few sentences. `.agree` is the answer, and `.judged` is false if the run had not converged.

    Examples
    --------
    Three nodes are too few for the theorem at d = 2.

    >>> import diph_bayes as db
    >>> sets = 20 * [["tea", "jam"], ["tea"], ["coffee", "jam"], ["coffee"], ["jam"], []]
    >>> fit = db.fit_mle(sets, 2, seed=0, progressbar=False)
    >>> idata = db.sample_posterior(sets, 2, draws=100, tune=100, chains=2, seed=0, progressbar=False)
    >>> db.theory.verdict(db.theory.compare(idata, fit))
    The asymptotic theory does not apply to this fit. The theorem needs n > 2d: ...
    """
    regular = table[table["regular"]]
    converged = bool(table.attrs.get("converged", True))
    unconverged = "The draws are not those of a converged run of NUTS; see diagnose."
    misfit = _misfit(regular) if converged else unconverged
    if len(regular) < len(table) / 2:
        reason = " ".join(table.attrs.get("failures", [])) or "Most estimates are poorly determined, or close to zero."
        text = f"The asymptotic theory does not apply to this fit. {reason} {misfit or _PREFER_POSTERIOR}"
        return Verdict(False, text)
    if not converged:
        return Verdict(False, f"The theory and the posterior cannot be compared. {unconverged}", judged=False)

    kinds = [_judge(str(kind), rows) for kind, rows in table.groupby("parameter", sort=False)]
    if "overall_sd_ratio" in table.attrs:
        overall = table.attrs["overall_sd_ratio"]
        kinds.append((_is_close(overall), f"{overall:.2f} overall"))
    figures = f"posterior sd over asymptotic sd is {'; '.join(text for _, text in kinds)}."
    if len(regular) < len(table):
        figures += f" {len(table) - len(regular):,} of {len(table):,} quantities lie too near a boundary to compare."
    if misfit:
        return Verdict(False, f"{misfit} As it is, {figures}")
    if all(agrees for agrees, _ in kinds):
        return Verdict(True, f"The asymptotic theory and the posterior agree: {figures}")
    return Verdict(False, f"The asymptotic theory and the posterior disagree: {figures} {_PREFER_POSTERIOR}")
