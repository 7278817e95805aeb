"""Saying beforehand how long a run will take, and what would shorten it."""

import warnings
from collections.abc import Iterator
from concurrent.futures import Executor

from diph_bayes.data.labels import plural
from diph_bayes.errors import FitWarning
from diph_bayes.grouping.planning.cost import sweep_seconds
from diph_bayes.grouping.planning.plan import Plan, with_pools
from diph_bayes.grouping.problem import GroupProblem
from diph_bayes.running.parallel import workers_of
from diph_bayes.running.progress import in_words, say

# In seconds: a run that is announced, and one that is warned of even to a caller who asked for silence.
_NOTICEABLE = 60
_VERY_LONG = 3600
# A shortcut costs some quality, so it is named only if it cuts the time to below this share.
_SHORTER = 0.8
# The fewest themes that a default plan has. A shortcut stops there, unless the plan has no more already.
_FEW_THEMES = 8


def seconds_for(problem: GroupProblem, plan: Plan, cores: int) -> float:
    return plan.sweeps * sweep_seconds(problem, plan.themes) * -(-plan.chains // cores)


def _shortcuts(problem: GroupProblem, plan: Plan) -> Iterator[tuple[str, GroupProblem, Plan]]:
    chains = None if plan.short else plan.chains
    if problem.given_size:
        free = with_pools(problem.but(given_size=False))
        option = "given_size=False (--no-given-size), though a rule on size then looks like repulsion"
        yield option, free, Plan.of(free, chains=chains)
    fewest = _FEW_THEMES if plan.themes > _FEW_THEMES else 1
    themes = max(plan.themes // 4, fewest)
    if themes < plan.themes:
        fewer = with_pools(problem.but(unpooled=None), themes)
        option = f"themes={themes} (--themes {themes}), which blurs the themes"
        yield option, fewer, Plan.of(fewer, themes, chains=chains)
    yield "quick=True (--quick), for a first look", problem, Plan.of(problem, plan.themes, chains=chains, quick=True)


def forecast(problem: GroupProblem, plan: Plan, executor: Executor | None = None) -> tuple[float, str]:
    """The nominal seconds, and a notice. An executor that does not tell is taken to have a core for each chain."""
    cores = max(min(workers_of(executor) or plan.chains, plan.chains), 1)  # a resumed run may have no chain left
    seconds = seconds_for(problem, plan, cores)
    if seconds < _NOTICEABLE:
        return seconds, ""
    lines = [
        f"Sampling will take roughly {in_words(seconds)} on {cores} {plural('core', cores)}, for {plan.chains} x"
        f" {plan.sweeps:,} sweeps with {plan.themes} themes."
    ]
    for option, other, shorter in _shortcuts(problem, plan):
        less = seconds_for(other, shorter, cores)
        if less < _SHORTER * seconds:
            lines.append(f"  Or {in_words(less)} with {option}.")
    return seconds, "\n".join(lines)


def announce(
    problem: GroupProblem, plan: Plan, executor: Executor | None, progressbar: bool, begun: bool = False
) -> None:
    """A run that has `begun` can take no shortcut."""
    seconds, notice = forecast(problem, plan, executor)
    notice = notice.partition("\n")[0] if begun else notice
    if notice and progressbar:
        say(notice)
    elif seconds > _VERY_LONG:
        warnings.warn(notice, FitWarning, stacklevel=6)
