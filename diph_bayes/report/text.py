"""The summary that `diph fit` prints."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from diph_bayes.analysis.diagnosis import Diagnosis
from diph_bayes.analysis.substitutes import strongest_pairs
from diph_bayes.numerics.jit import Array
from diph_bayes.paper.fit import Result
from diph_bayes.paper.regression.draws import diph_draws
from diph_bayes.report.covariates import Effects, adjustment, chosen_values, covariate_names, where_stated
from diph_bayes.report.table import node_table

# A list of substitutes is not padded with pairs that miss a smaller share of their meetings.
_LEAST_AVOIDANCE = 0.05


def notable_pairs(result: Result, top: int) -> pd.DataFrame:
    """The strongest pairs, without the trifling ones unless there are no others."""
    pairs = strongest_pairs(result, top)
    notable = pairs[pairs["avoidance"] >= _LEAST_AVOIDANCE]
    return notable if len(notable) else pairs


def estimate(values: Array) -> str:
    """A median with its 90% interval, or a lone value."""
    low, middle, high = np.quantile(values, [0.05, 0.5, 0.95])
    return f"{middle:.3g} ({low:.3g} to {high:.3g})" if low < high else f"{middle:.3g}"


def percentage(row: object, name: str, digits: int = 1) -> str:
    bounds = [getattr(row, f"{name}_{end}", None) for end in ("lower", "upper")]
    text = f"{getattr(row, name):.{digits}%}"
    if bounds[0] is None:
        return text
    return f"{text} ({bounds[0]:.{digits}%} to {bounds[1]:.{digits}%})"


def printable(label: object) -> str:
    return str(label) if str(label).isprintable() else repr(str(label))


def block(title: str, rows: list[tuple[str, str]]) -> str:
    rows = [(printable(name), text) for name, text in rows]
    width = max(len(name) for name, _ in rows)
    return "\n".join([title, *(f"  {name:<{width}}  {text}" for name, text in rows)])


def columns(headings: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    lines = [list(headings), *([f"  {printable(row[0])}", *map(str, row[1:])] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)


def coefficient(row: Any) -> str:
    return f"{row.estimate:+.3g} ({row.lower:+.3g} to {row.upper:+.3g})"


def _with(text: str, qualifier: str | None) -> str:
    return text if qualifier is None else f"{text}, {printable(qualifier)}"


def _pair_figures(pair: Any) -> str:
    net = f", or {pair.net_avoidance:.1%} net of the size spread" if hasattr(pair, "net_avoidance") else ""
    return f"{percentage(pair, 'avoidance')}{net}; met {pair.met:,}, expected {pair.expected:,.0f}"


def summary(idata: Result, diagnosis: Diagnosis) -> str:
    draws = diph_draws(idata)
    blocks = []
    if len(draws) > 1:
        rows = [("beta", _with(estimate(draws.beta), where_stated(draws)))]
        if diagnosis.has_size_spread:
            rows.append(("size spread", estimate(draws.size_spread)))
        method = "Normal approximation to the posterior" if draws.record.method == "normal" else "Posterior"
        blocks.append(block(f"{method}, with 90% intervals", rows))
    popular = node_table(idata, positions=False).nlargest(5, "inclusion").itertuples()
    title = _with("Most popular: chance of being in a set", chosen_values(draws) and where_stated(draws))
    blocks.append(block(title, [(str(r.Index), percentage(r, "inclusion")) for r in popular]))
    if covariate_names(draws) and len(clear := Effects.of(idata).clear):
        rows = [(f"{r.node} / {r.term}", coefficient(r)) for r in clear.head(8).itertuples()]
        blocks.append(block("Clearest coefficients: log-odds for one unit of the term, with 90% intervals", rows))
    if diagnosis.repulsion:
        rows = [(f"{r.node} / {r.substitute}", _pair_figures(r)) for r in notable_pairs(idata, 8).itertuples()]
        title = _with("Strongest substitutes: how much less often they meet than by chance", adjustment(draws))
        blocks.append(block(title, rows))
    return "\n\n".join(blocks)
