"""Telling which model a result belongs to."""

from diph_bayes.grouping.draws import GroupDraws, is_grouped
from diph_bayes.results.diph_draws import DiphDraws
from diph_bayes.results.draws import Draws
from diph_bayes.results.tree import Result


def draws_of(result: Result) -> Draws:
    return GroupDraws.of(result) if is_grouped(result) else DiphDraws.of(result)
