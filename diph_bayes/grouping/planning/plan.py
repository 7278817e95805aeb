"""How many themes, draws and sweeps a run gets. Budgets count work, never time, so one seed gives one result."""

from __future__ import annotations

from bisect import bisect_right
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from diph_bayes.errors import InputError
from diph_bayes.grouping.planning.cost import sweep_cost
from diph_bayes.grouping.priors import SMALL_DATA
from diph_bayes.grouping.problem import GroupProblem
from diph_bayes.grouping.sampler.schedule import FEW_NODES
from diph_bayes.numerics import checks

# Multiples of eight, which fill the processor's vectors.
_THEME_CHOICES = 8, 16, 32, 64, 96, 128, 192, 256
# With its shared traits, a theme can be learned from a few dozen edges. More themes would cost time and stay empty.
_EDGES_A_THEME = 30
# With given sizes, each theme costs several times as much.
_MOST_THEMES_BY_SIZE = 64
# A long chain keeps this many draws, or down to the second figure if the result would be too large.
_DRAWS = 200
_FEWEST_DRAWS = 50
# A cell is one node in one theme of one draw, and takes about a byte on disk and four in memory. These keep a result to
# about 80 MB on disk, unless even the fewest draws need more.
_KEPT_CELLS = 68e6
_MOST_CELLS_A_DRAW = 540_000
# What a node has in a draw apart from its cells weighs about as much as this many of them.
_CELLS_A_NODE = 5
# A long chain's sweeps, on very large data and otherwise. They trade time against how far the themes get to form.
_FEWEST_SWEEPS = 1400
_USUAL_SWEEPS = 3000
# Themes form slowly, so more than half of a long chain is warm-up.
_WARM_SHARE = 0.59
# Each doubling costs as much as all the draws before it, and cannot help chains that stay in different modes.
_MOST_DOUBLINGS = 2
# The usual number for R-hat.
_LONG_CHAINS = 4
# Short chains, with few themes and with many. Many take longer to form. With few, annealing the groups is a large part
# of a short chain, and makes its mean sweep dearer than a long one's. A shorter warm-up predicts worse, and a longer
# one leaves fewer chains; the lengths were chosen on the takeaway and the Chinese and Brazilian recipes.
_FEW_AND_MANY_THEMES = 64, 256
_SHORT_TUNE = 240, 460
_SHORT_COST = 1.25, 1.0
# A short chain stays in one mode, so further draws from it add less than a further chain does.
_SHORT_WARM_SHARE = 0.8
# The Monte Carlo error is estimated from the chains' own means, so there must be enough of those.
_FEWEST_SHORT_CHAINS = 16
# An answer can be settled only with eight draws a chain. More than the second figure would only enlarge the result.
_SHORT_DRAWS = 8, 16
# One round on four cores, which still shows how far chains disagree.
_QUICK_CHAINS = 4
# Nominal seconds for one chain, and the incidences beyond which that grows in proportion. Past the last figures, what
# it buys is themes, and the sweeps get fewer.
_SECONDS = 100.0
_LARGE = 350_000
_LONG = 170.0
_LONG_WITH_POOLS = 130.0
# A run that has not converged is lengthened up to this many seconds an incidence, or to the first figure.
_PATIENCE = 20.0
_PATIENCE_AN_INCIDENCE = 6e-4
# Rare nodes are pooled if they would leave fewer themes than this. The others then get this many cells a draw.
_ENOUGH_THEMES = 64
_UNPOOLED_CELLS = 300_000
# A node is rare if chance would bring it together with another like it less often than this, too seldom to tell.
_FEW_MEETINGS = 0.16
# Far beyond what any machine could run. A larger count could overflow in the planning, before its cost is known.
_LARGEST_COUNT = 10**15


def _count(value: Any, name: str, smallest: int) -> int:
    count = checks.whole_number(value, name, smallest)
    if count > _LARGEST_COUNT:
        raise InputError(f"{name} is over {_LARGEST_COUNT:,}, which no machine could run.")
    return count


def _budget(problem: GroupProblem) -> float:
    return _SECONDS * max(1, len(problem.hypergraph.indices) / _LARGE)


def _wanted_themes(problem: GroupProblem) -> list[int]:
    most = min(problem.hypergraph.n_edges / _EDGES_A_THEME, _MOST_THEMES_BY_SIZE if problem.given_size else np.inf)
    return [k for k in _THEME_CHOICES if k <= max(most, _THEME_CHOICES[0])]


def _affordable(problem: GroupProblem, n_themes: int, unpooled: int) -> bool:
    cells = _MOST_CELLS_A_DRAW if unpooled >= problem.hypergraph.n_nodes else _UNPOOLED_CELLS
    return unpooled * n_themes <= cells and _USUAL_SWEEPS * sweep_cost(problem, n_themes, unpooled) <= _budget(problem)


def _most_themes(problem: GroupProblem, unpooled: int) -> int:
    return max((k for k in _wanted_themes(problem) if _affordable(problem, k, unpooled)), default=_THEME_CHOICES[0])


def with_pools(problem: GroupProblem, themes: int | None = None, unpooled: int | None = None) -> GroupProblem:
    """Pool the rare nodes where that buys themes, and then leave unpooled as many as those themes allow."""
    data = problem.hypergraph
    if unpooled is not None:
        if checks.whole_number(unpooled, "unpooled", 2) < data.n_nodes and problem.given_size:
            raise InputError(
                "Rare items cannot be pooled where sizes are given. Leave out unpooled (--unpooled), or pass"
                " given_size=False (--no-given-size)."
            )
        return problem.but(unpooled=int(unpooled))
    if problem.given_size or _affordable(problem, min(_ENOUGH_THEMES, _wanted_themes(problem)[-1]), data.n_nodes):
        return problem
    common = max(int(np.sum(data.degrees() ** 2 >= _FEW_MEETINGS * data.n_edges)), 2)
    themes = _most_themes(problem, common) if themes is None else _count(themes, "themes", 1)
    if common >= data.n_nodes or _affordable(problem, themes, data.n_nodes):
        return problem
    more = bisect_right(range(common + 1, data.n_nodes), False, key=lambda n: not _affordable(problem, themes, n))
    return problem.but(unpooled=common + more)


@dataclass(frozen=True)
class Plan:
    """`tune` counts sweeps, and `thin` the sweeps between kept draws, which may double `doublings` times.

    `short` chains are not meant to mix with one another. Each finds a mode, and the answer is their average.
    """

    themes: int
    draws: int
    tune: int
    thin: int
    chains: int
    doublings: int = 0
    short: bool = False

    @property
    def sweeps(self) -> int:
        return self.tune + self.draws * self.thin

    def side_by_side(self, workers: int | None, ended: int) -> int:
        """The chains of the next batch. A run's first long chains are judged together, and so advance together."""
        left = self.chains - ended
        if workers is None or not (self.short or ended):
            return left
        return min(workers or _QUICK_CHAINS, left)  # a cluster may have no worker for now

    @classmethod
    def of(
        cls,
        problem: GroupProblem,
        themes: int | None = None,
        draws: int | None = None,
        tune: int | None = None,
        thin: int | None = None,
        chains: int | None = None,
        doublings: int | None = None,
        quick: bool = False,
    ) -> Plan:
        """Choose whatever is None. A `quick` plan is the first few of the short chains."""
        if not isinstance(quick, bool | np.bool_):
            raise InputError(f"quick must be True or False, not {quick!r}.")
        data = problem.hypergraph
        lengths = {"draws": draws, "tune": tune, "thin": thin, "chains": chains}
        given = [name for name, value in lengths.items() if value is not None]
        long = cls._long(problem, themes, draws, tune, thin, chains, doublings)
        can_mix = data.n_nodes <= FEW_NODES and data.n_nodes * data.n_edges <= SMALL_DATA
        if not quick and (given or can_mix):
            return long
        short = cls._long(problem, themes)._cut_short()
        overrides: dict[str, Any] = {"chains": _QUICK_CHAINS} | {name: getattr(long, name) for name in given}
        return replace(short, **overrides) if quick else short

    def _cut_short(self) -> Plan:
        """Many short chains that take no longer, and keep no more draws. Their number divides among four cores."""
        # Long chains do not mix on such data, and so would be lengthened.
        sweeps = self.chains * (self.tune + self.draws * self.thin * 2**self.doublings)
        tune, cost = (np.interp(self.themes, _FEW_AND_MANY_THEMES, ends) for ends in (_SHORT_TUNE, _SHORT_COST))
        each = min(tune / _SHORT_WARM_SHARE, sweeps / _FEWEST_SHORT_CHAINS)
        chains = max(int(sweeps / (cost * each)) // 4 * 4, _FEWEST_SHORT_CHAINS)
        draws = int(np.clip(self.chains * self.draws // chains, *_SHORT_DRAWS))
        thin = max(round((1 - _SHORT_WARM_SHARE) * each / draws), 1)
        return Plan(self.themes, draws, round(_SHORT_WARM_SHARE * each), thin, chains, short=True)

    @classmethod
    def _long(
        cls,
        problem: GroupProblem,
        themes: int | None = None,
        draws: int | None = None,
        tune: int | None = None,
        thin: int | None = None,
        chains: int | None = None,
        doublings: int | None = None,
    ) -> Plan:
        def chosen(value: int | None, default: float, name: str, smallest: int) -> int:
            return _count(int(default) if value is None else value, name, smallest)

        data = problem.hypergraph
        chains = chosen(chains, _LONG_CHAINS, "chains", 1)
        budget = _budget(problem)
        themes = chosen(themes, _most_themes(problem, len(problem.own)), "themes", 1)
        cost = sweep_cost(problem, themes)
        cells = len(problem.own) * themes + _CELLS_A_NODE * data.n_nodes
        usual_draws = int(np.clip(_KEPT_CELLS / (cells * max(chains, _LONG_CHAINS)), _FEWEST_DRAWS, _DRAWS))
        longest = min(budget, _LONG_WITH_POOLS if problem.is_pooled else _LONG)
        sweeps = np.clip(longest / cost, _FEWEST_SWEEPS, _USUAL_SWEEPS)
        free = draws is None and thin is None
        draws = chosen(draws, usual_draws, "draws", 1)
        tune = chosen(tune, _WARM_SHARE * sweeps, "tune", 0)
        thin = chosen(thin, (1 - _WARM_SHARE) * sweeps / usual_draws, "thin", 1)
        patience = np.clip(_PATIENCE_AN_INCIDENCE * len(data.indices), _PATIENCE, longest)
        fits = [(tune + 2**k * draws * thin) * cost <= patience for k in range(1, _MOST_DOUBLINGS + 1)]
        return cls(themes, draws, tune, thin, chains, chosen(doublings, sum(fits) * free, "doublings", 0))
