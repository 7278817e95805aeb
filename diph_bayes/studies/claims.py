"""How often is each word of confidence false, and how much of the truth does it find?

Every measure is a row of four counts: the `false` claims among some `chances` to make one, and the truths `found` among
those that are `true`.
"""

from collections.abc import Iterable
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from diph_bayes.analysis.complements import complements
from diph_bayes.analysis.pair_tests import tested_pairs
from diph_bayes.data.labels import Label, index_labels
from diph_bayes.errors import DataWarning, ignoring
from diph_bayes.evidence.alternatives import alternatives
from diph_bayes.grouping.sampling import sample_and_judge
from diph_bayes.grouping.summaries.groups import groups
from diph_bayes.numerics.significance import ERROR_RATE
from diph_bayes.report.drawing import ACCENT, INK, axes_for
from diph_bayes.studies.runner import Row, Study
from diph_bayes.studies.scenarios import NULLS, PLANTED, Pair, Truth
from diph_bayes.studies.verdicts import VERDICTS, measure

# A shop's usual pair then has about 50 meetings by chance, and a planted one 15, so that power is not certain.
_N_SETS = 8000
# In the other shops, items of one kind of set do come together, so `clear` is right to say so.
_WITHOUT_THEMES = "independent", "sizes", "teams", "loyal_customers", "shops", "launches", "seasons", "promotions"


def _pairs(truth: Truth, first: Iterable[Label], second: Iterable[Label]) -> list[Pair]:
    position = index_labels(truth.data.nodes)
    places = ((position[i], position[j]) for i, j in zip(first, second))
    return [(min(pair), max(pair)) for pair in places]


def _of_rows(claim: str, truth: Truth, rows: pd.DataFrame, true: frozenset[Pair]) -> Row:
    """With nothing to find, the items that have a row. Otherwise, the wrong rows among all."""
    if not true:
        return measure(claim, "items", rows["node"].nunique(), truth.data.n_nodes)
    right = sum(pair in true for pair in _pairs(truth, rows["node"], rows.iloc[:, 1]))
    return measure(claim, "rows", len(rows) - right, len(rows), right, 2 * len(true))


def _of_groups(truth: Truth, members: pd.DataFrame) -> Row:
    mates = [pair for _, rows in members.groupby("group") for pair in combinations(rows["node"], 2)]
    both_ways = pd.DataFrame([*mates, *(pair[::-1] for pair in mates)], columns=["node", "mate"])
    return _of_rows("settled group", truth, both_ways, truth.substitutes)


def measure_claims(name: str, truth: Truth, idata: xr.DataTree) -> list[Row]:
    """Of a result of `sample_groups`, for the scenario of that name."""
    table = alternatives(idata, include_ended=True)
    avoiding = frozenset() if name == "flavours" else truth.substitutes
    rows = [
        _of_rows("likely", truth, table[table["likely"]], truth.substitutes),
        _of_rows("instead of", truth, table[table["relation"] == "instead of"], avoiding),
        _of_groups(truth._replace(substitutes=avoiding), groups(idata).query("settled")),
    ]
    if name in (*_WITHOUT_THEMES, "complements"):
        rows.append(_of_rows("clear", truth, complements(idata).query("clear"), truth.complements))
    if name in ("independent", "sizes", "teams", "kinds_of_set", "kinds_of_customer", "mixed_customers"):
        # Themes can express these, so that any discovery is false.
        discoveries = tested_pairs(idata)["q_value"] <= ERROR_RATE
        rows.append(measure("check_pairs, groups", "data sets", discoveries.any(), 1))
    return rows


def claims_replicate(rng: np.random.Generator, number: int, truth: str, **run: Any) -> list[Row]:
    """A shop gets a first look, whose few short chains are the hardest case for a claim."""
    with ignoring(DataWarning):
        if truth in VERDICTS:
            return VERDICTS[truth](rng)
        known = (NULLS | PLANTED)[truth](rng, _N_SETS)
        idata = sample_and_judge(known.data, seed=rng, progressbar=False, **run or {"quick": True})[0]
        return measure_claims(truth, known, idata)


def _summarise(rows: pd.DataFrame, figure: Figure) -> pd.DataFrame:
    table = rows.groupby(["claim", "truth", "unit"], sort=False)[["false", "chances", "found", "true"]].sum()
    table = table.sort_index(level="claim", sort_remaining=False, kind="stable")
    table["false_rate"] = table["false"] / table["chances"].where(table["chances"] > 0)
    table["power"] = table["found"] / table["true"].where(table["true"] > 0)
    claims = table.index.get_level_values("claim")
    for ax, column, colour in zip(figure.subplots(1, 2, sharey=True), ["false_rate", "power"], [ACCENT, INK]):
        axes_for(ax).plot(table[column], claims, "o", color=colour, alpha=0.5, markersize=5)
        ax.set(xlabel=f"{column.replace('_', ' ').capitalize()}, a dot for each truth")
    figure.axes[0].axvline(ERROR_RATE, color=INK, linewidth=0.7)
    return table


CLAIMS = Study([{"truth": name} for name in [*NULLS, *PLANTED, *VERDICTS]], 5, claims_replicate, _summarise)
