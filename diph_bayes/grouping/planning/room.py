"""Refusing, before anything is begun, a run that could never end."""

from concurrent.futures import Executor

from diph_bayes.data.source import counted
from diph_bayes.errors import InputError
from diph_bayes.grouping.planning.forecast import seconds_for
from diph_bayes.grouping.planning.plan import Plan
from diph_bayes.grouping.problem import GroupProblem
from diph_bayes.running.memory import check_memory
from diph_bayes.running.parallel import workers_of
from diph_bayes.running.progress import in_words

# A chain's state for each node in each theme, as measured with many themes. With few it is more.
_STATE_BYTES_A_CELL = 60
# With given sizes, a cell also has three polynomials in double precision for each offer.
_BYTES_A_COEFFICIENT = 24
# What a draw keeps of a node apart from its cells, in the narrowest types.
_DRAW_BYTES_A_NODE = 16
# Forecasts are rough, so only a run that nobody could wait for is refused.
_YEAR = 365 * 86_400
_ADVICE = "Ask for fewer chains, draws or themes."


def draw_bytes(problem: GroupProblem, n_themes: int) -> int:
    return 4 * n_themes * (len(problem.own) + len(problem.strata)) + _DRAW_BYTES_A_NODE * problem.hypergraph.n_nodes


def chain_bytes(problem: GroupProblem, n_themes: int) -> int:
    cell = _STATE_BYTES_A_CELL
    if problem.given_size:
        cell += _BYTES_A_COEFFICIENT * int(problem.sizes[-1] + 1) * len(problem.strata.patterns[0])
    return cell * len(problem.own) * n_themes


def check_room(
    problem: GroupProblem, plan: Plan, executor: Executor | None, ended: int = 0, advice: str = _ADVICE
) -> None:
    """The `ended` chains are done already, and take only the room of their draws."""
    what = f"{counted(plan.chains, 'chain')} of {counted(plan.draws, 'draw')} with {counted(plan.themes, 'theme')}"
    # Whatever reads the draws makes a copy, and a sweep needs about as much again as its chain.
    draws = 2 * plan.chains * plan.draws * draw_bytes(problem, plan.themes)
    workers = workers_of(executor)
    chains = (plan.side_by_side(workers, ended) + 1) * chain_bytes(problem, plan.themes)
    check_memory(what, draws + chains, advice)
    seconds = seconds_for(problem, plan, workers or plan.chains)
    if seconds > _YEAR:
        raise InputError(f"{what}, in {plan.sweeps:,} sweeps each, would take roughly {in_words(seconds)}. {advice}")
