"""What plots and pages say of a regression: where its figures are stated, and which coefficients stand out."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.stats import norm

from diph_bayes.analysis.covariates import coefficients
from diph_bayes.errors import FitWarning, ignoring
from diph_bayes.paper.fit import Result
from diph_bayes.paper.regression.design.matrix import INTERCEPT
from diph_bayes.paper.regression.draws import RegressionDraws
from diph_bayes.results.draws import Draws

# A coefficient is called clear at this level, after a Bonferroni correction, since it was picked from among them all.
_CLEAR_LEVEL = 0.01


def covariate_names(draws: Draws) -> list[str]:
    return list(map(str, draws.design.frame.columns)) if isinstance(draws, RegressionDraws) else []


def chosen_values(draws: Draws) -> str | None:
    """Those that `at_covariates` set, such as "age = 60"."""
    return str(draws.setting) if isinstance(draws, RegressionDraws) and draws.setting else None


def where_stated(draws: Draws) -> str | None:
    """The covariates at which alpha, beta and scale are given, if there are any."""
    if not covariate_names(draws):
        return None
    return f"at {chosen_values(draws)}" if chosen_values(draws) else "with every term at its mean"


def adjustment(draws: Draws) -> str | None:
    """The same for avoidance and inclusion, which are averaged over the sets unless values were chosen."""
    if not covariate_names(draws):
        return None
    return where_stated(draws) if chosen_values(draws) else f"allowing for {', '.join(covariate_names(draws))}"


def clearest_first(table: pd.DataFrame) -> pd.DataFrame:
    """Rows of `coefficients`, by their distance `z` from zero in sds. Those with no sd come last, by their size."""
    table = table.assign(z=abs(table["estimate"]) / table["sd"], size=abs(table["estimate"]))
    return table.sort_values(["z", "size"], ascending=False, kind="stable").drop(columns="size")


def determined(table: pd.DataFrame) -> pd.DataFrame:
    """Without the coefficients that the data do not bound. Their estimates come from the optimiser or the prior."""
    return table[~table["separated"] & ~np.isinf(table["sd"])]


@dataclass(frozen=True, eq=False)
class Effects:
    """`table` is that of `coefficients`, without the intercepts."""

    table: pd.DataFrame

    @classmethod
    def of(cls, result: Result) -> Effects:
        with ignoring(FitWarning):  # the verdict gives these cautions
            table = coefficients(result)
        return cls(table[table["term"] != INTERCEPT])

    @property
    def terms(self) -> list[str]:
        return list(self.table["term"].unique())

    @property
    def has_intervals(self) -> bool:
        return bool(self.table["sd"].notna().any())

    @property
    def clear(self) -> pd.DataFrame:
        ranked = clearest_first(determined(self.table))
        return ranked[ranked["z"] > norm.isf(_CLEAR_LEVEL / 2 / len(self.table))]

    def of_term(self, term: str) -> pd.DataFrame:
        return clearest_first(determined(self.table[self.table["term"] == term]))

    def undetermined(self, term: str) -> list[object]:
        rows = self.table[self.table["term"] == term]
        return list(rows["node"].drop(determined(rows).index))
