"""Telling which model a result belongs to. Everything else asks its `Draws`."""

from diph_bayes.grouping.draws import GroupDraws
from diph_bayes.grouping.samples import is_grouped
from diph_bayes.paper.draws import DiphDraws, is_regression_result
from diph_bayes.paper.fit import Result
from diph_bayes.paper.regression.draws import RegressionDraws
from diph_bayes.results.draws import Draws


def kind_of(result: Result) -> type[GroupDraws | DiphDraws]:
    if is_grouped(result):
        return GroupDraws
    return RegressionDraws if is_regression_result(result) else DiphDraws


def draws_of(result: Result) -> Draws:
    return kind_of(result).of(result)
