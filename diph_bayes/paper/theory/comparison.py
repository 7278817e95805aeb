"""The posterior beside the asymptotic normal law."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from diph_bayes.errors import InputError
from diph_bayes.numerics import checks
from diph_bayes.numerics.checks import Seed
from diph_bayes.paper.draws import DiphDraws
from diph_bayes.paper.fit import Fit
from diph_bayes.paper.law.alignment import align_chain
from diph_bayes.paper.point import Point
from diph_bayes.paper.theory.covariance import quiet_covariance
from diph_bayes.paper.theory.identifiability import in_order_of

_MOST_ENTRIES = 2000


def _entries(n: int) -> tuple[np.ndarray, np.ndarray]:
    if n * (n + 1) // 2 <= _MOST_ENTRIES:
        return np.triu_indices(n)
    pairs = np.sort(np.random.default_rng(0).integers(n, size=(_MOST_ENTRIES, 2)), axis=1)
    return tuple(np.unique(pairs, axis=0).T)


def compare(
    idata: xr.DataTree, fit: Fit, *, kind: str | None = None, level: float = 0.9, seed: Seed = 0
) -> pd.DataFrame:
    """One row each for beta, every alpha, and the sign-aligned entries of L (a sample of 2,000 if there are more).

    `gap` is the posterior mean less the MLE, in posterior sds. `overlap` is the length that the two `level` intervals
    share, over that of their union. `regular` says whether the theorem applies to the row.
    `attrs["overall_sd_ratio"]` compares the whole covariances: the root mean square of `sd_ratio` over a full set of
    directions that the theory calls uncorrelated.

    `kind` is as in `asymptotic_covariance`: by default "expected" up to 16 nodes, and "observed" above.
    """
    if not isinstance(fit, Fit) or isinstance(idata, Fit):
        raise InputError("compare takes a posterior, and then the result of fit_mle.")
    draws = DiphDraws.of(idata)
    law = in_order_of(fit.distribution, draws.nodes)
    if (law.V.shape, law.nonempty, fit.hypergraph.n_edges) != (
        draws.V.shape[1:],
        draws.nonempty,
        draws.hypergraph.n_edges,
    ):
        raise InputError("The fit and the posterior differ in their data, in d or in nonempty.")
    if draws.scale is not None:
        raise InputError("The theory is for the paper's model, which has no scale or offset.")
    if fit.spread_estimated != (draws.record.size_spread is True):
        raise InputError("size_spread was estimated in only one of the fit and the posterior.")
    kind = kind or ("expected" if len(law.nodes) <= 16 else "observed")
    covariance = quiet_covariance(law, draws.hypergraph, kind, seed, estimate_spread=fit.spread_estimated)

    V = draws.V.copy()
    align_chain(V, law.V, np.ones((len(law.nodes), 1)), search=True)
    rows, columns = _entries(len(law.nodes))
    kernel = [
        draws.beta * np.einsum("kd,kd->k", V[:, i], V[:, j]) + (i == j) * draws.alpha[:, i]
        for i, j in zip(rows, columns)
    ]
    values = np.vstack([draws.beta, draws.alpha.T, kernel])
    pairs = [(law.nodes[i], law.nodes[j]) for i, j in zip(rows, columns)]
    parts = [covariance.intervals(name, pairs, level).reset_index(drop=True) for name in ("beta", "alpha", "L")]
    wald = {name: column.to_numpy() for name, column in pd.concat(parts).items()}

    mean = values.mean(axis=1)
    sd = values.std(axis=1, ddof=1)
    lower, upper = np.quantile(values, checks.interval_tails(level), axis=1)
    shared = np.minimum(upper, wald["upper"]) - np.maximum(lower, wald["lower"])
    with np.errstate(divide="ignore", invalid="ignore"):
        table = pd.DataFrame(
            {
                "parameter": np.repeat(["beta", "alpha", "L"], [len(part) for part in parts]),
                "mle": wald["estimate"],
                "asymptotic_sd": wald["sd"],
                "posterior_mean": mean,
                "posterior_sd": sd,
                "sd_ratio": sd / wald["sd"],
                "gap": (mean - wald["estimate"]) / sd,
                "overlap": shared.clip(0) / (np.maximum(upper, wald["upper"]) - np.minimum(lower, wald["lower"])),
                "regular": wald["regular"] & (fit.beta_boundary is None),
            },
            pd.Index(
                ["beta", *(f"alpha[{a}]" for a in law.nodes), *(f"L[{a}, {b}]" for a, b in pairs)], name="quantity"
            ),
        )
    points = (Point(V[k], draws.beta[k], draws.alpha[k], draws.size_spread[k]) for k in draws.spaced(1000))
    whitened = np.array([covariance.coordinates.offset_of(point) for point in points]) @ covariance.factor.whitener.T
    overall = float(np.sqrt(fit.hypergraph.n_edges * whitened.var(axis=0, ddof=1).mean()))
    failures = covariance.conditions.failures()
    if fit.beta_boundary == "infinity":
        failures.append("beta ran towards infinity.")
    table.attrs = {"kind": kind, "overall_sd_ratio": overall, "failures": failures}
    return table


@dataclass(frozen=True, repr=False)
class Verdict:
    agree: bool
    text: str

    def __repr__(self) -> str:
        return self.text


def verdict(table: pd.DataFrame) -> Verdict:
    """Whether the asymptotic error bars can stand in for the posterior, going by the table from `compare`.

    They can if most rows are regular, and nine in ten of those have an sd ratio of 0.8 to 1.25 and a gap below 1.
    """
    regular = table[table["regular"]]
    failures = " ".join(table.attrs.get("failures", []))
    if len(regular) < len(table) / 2:
        reason = failures or "Most estimates are poorly determined, or close to zero."
        return Verdict(False, f"The asymptotic theory does not apply to this fit, so rely on the posterior. {reason}")
    low, high = regular["sd_ratio"].quantile([0.05, 0.95])
    gap = regular["gap"].abs().quantile(0.9)
    agree = bool(low >= 0.8 and high <= 1.25 and gap < 1)
    text = (
        f"The asymptotic theory and the posterior {'agree' if agree else 'disagree, so rely on the posterior'}: "
        f"posterior sd over asymptotic sd runs from {low:.2f} to {high:.2f} (5% to 95%), and nine in ten centres are "
        f"within {gap:.2f} sd."
    )
    if len(regular) < len(table):
        text += f" {len(table) - len(regular):,} of {len(table):,} quantities lie too near a boundary to compare."
    return Verdict(agree, text)
