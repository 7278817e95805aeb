"""Saying beforehand how long a run will take, and what would shorten it."""

import warnings
from collections.abc import Iterator
from dataclasses import replace

from diph_bayes.data.labels import plural
from diph_bayes.errors import FitWarning
from diph_bayes.grouping.planning.cost import sweep_seconds
from diph_bayes.grouping.planning.plan import Plan, with_pools
from diph_bayes.grouping.problem import GroupProblem
from diph_bayes.running.parallel import available_cores
from diph_bayes.running.progress import in_words, say

# In seconds: worth a line, and worth a warning even to a caller who asked for silence.
_NOTICEABLE = 60
_VERY_LONG = 3600
_SHORTER = 0.8
_FEW_THEMES = 8


def seconds_for(problem: GroupProblem, plan: Plan, cores: int) -> float:
    return plan.sweeps * sweep_seconds(problem, plan.themes) * -(-plan.chains // cores)


def _shortcuts(problem: GroupProblem, plan: Plan) -> Iterator[tuple[str, GroupProblem, Plan]]:
    if problem.given_size:
        free = with_pools(problem.but(given_size=False))
        yield "given_size=False (--no-given-size), though a rule on size then looks like repulsion", free, Plan.of(free)
    if (themes := max(plan.themes // 4, _FEW_THEMES if plan.themes > _FEW_THEMES else 1)) < plan.themes:
        fewer = with_pools(problem.but(unpooled=None), themes)
        yield f"themes={themes} (--themes {themes}), which blurs the themes", fewer, Plan.of(fewer, themes)
    tune = plan.tune // 4
    thin = max(plan.thin // 4, 1)
    yield (
        f"tune={tune}, thin={thin} (--tune {tune} --thin {thin}), which settles less",
        problem,
        replace(plan, tune=tune, thin=thin),
    )


def forecast(problem: GroupProblem, plan: Plan, elsewhere: bool = False) -> tuple[float, str]:
    """The nominal seconds, and a notice. An executor `elsewhere` is taken to have a core for each chain."""
    cores = plan.chains if elsewhere else min(available_cores(), plan.chains)
    seconds = seconds_for(problem, plan, cores)
    if seconds < _NOTICEABLE:
        return seconds, ""
    where = "with a core for each chain" if elsewhere else f"on {cores} {plural('core', cores)}"
    lines = [
        f"Sampling will take roughly {in_words(seconds)} {where}, for {plan.chains} x {plan.sweeps:,} sweeps with"
        f" {plan.themes} themes."
    ]
    for option, other, shorter in _shortcuts(problem, plan):
        if (less := seconds_for(other, replace(shorter, chains=plan.chains), cores)) < _SHORTER * seconds:
            lines.append(f"  Or {in_words(less)} with {option}.")
    return seconds, "\n".join(lines)


def announce(problem: GroupProblem, plan: Plan, elsewhere: bool, progressbar: bool) -> None:
    seconds, notice = forecast(problem, plan, elsewhere)
    if notice and progressbar:
        say(notice)
    elif seconds > _VERY_LONG:
        warnings.warn(notice, FitWarning, stacklevel=5)
