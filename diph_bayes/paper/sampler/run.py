"""Driving the library's own chains, side by side, in short blocks."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np

from diph_bayes.numerics.jit import Array
from diph_bayes.paper.sampler.chain import Block, advance
from diph_bayes.results.convergence import DIVERGENT_SHARE, Convergence
from diph_bayes.running.parallel import run_tasks
from diph_bayes.running.progress import progress

# A run is doubled three times at most. Chains that need more are unlikely to be cured by length.
_MOST_THINNING = 8
# A shorter run is taken to be a trial, which is wanted quickly, so it is neither repeated nor lengthened.
_FEWEST_DRAWS_TO_EXTEND = 500
# The nominal cost of a step apart from its NUTS transition.
_METROPOLIS_IN_GRADIENTS = 35
# Nominal seconds over all chains, up to which a run is lengthened to become usable, and to become precise.
_BUDGET_TO_MIX = 500.0
_BUDGET_TO_SHARPEN = 130.0
# Chains that disagree are taken to be in separate modes, and are not lengthened, if more than this share of the
# quantities have an R-hat above this. A few slow nodes spoil only their own quantities, and a mode spoils many.
# Lower values give up on runs that would have mixed, and higher ones double a run in vain.
_STUCK_SHARE = 0.03
_STUCK_RHAT = 1.2
# Each repeat halves the step size, and so about doubles the cost of NUTS.
_MOST_REPEATS = 2
# A block takes about this many nominal seconds, at this cost a step. Longer blocks lose more to Ctrl-C and show
# progress less often, and shorter ones spend more on handing chains to workers.
_BLOCK_SECONDS = 0.5
_STEP_IN_GRADIENTS = 60
_LARGEST_BLOCK = 100


@dataclass
class Run:
    """All chains advance together, so whenever the run is interrupted they have equally many finished draws.

    With several modes, `chains` lists those of each in turn. A chain of the result takes its draws from one in each
    mode, in proportion to `shares` and in an order that `rng` shuffles.
    """

    likelihood: Any
    chains: list[Any]
    executor: Executor | None
    progressbar: bool
    thin: int
    shares: Array
    rng: np.random.Generator
    draws: Block | None = None
    interrupted: bool = False
    # It carries one chain on, as `chain.advance` does. A regression has chains and a likelihood of its own.
    carry_on: Callable[..., tuple[Any, Block]] = advance
    budget_to_sharpen: float = _BUDGET_TO_SHARPEN

    def warm_up(self, tune: int) -> None:
        self._advance("Warming up", tune, 1, keep=False)

    def sample(self, n_draws: int) -> None:
        self.draws = self._advance("Sampling", n_draws, self.thin, keep=True)
        if self.draws is None:
            raise KeyboardInterrupt

    def repeat_while_divergent(self) -> None:
        """Warm-up can miss a sharp corner of the posterior. If the draws found one, redraw them in smaller steps."""
        for _ in range(_MOST_REPEATS):
            if self.draws is None or self.interrupted or self.draws["diverging"].mean() <= DIVERGENT_SHARE:
                return
            n_draws = self.draws["beta"].shape[1]
            if n_draws < _FEWEST_DRAWS_TO_EXTEND or 2 * self._cost(self.draws) > _BUDGET_TO_MIX:
                return
            for chain in self.chains:
                chain.adaptation.step_size *= 0.5
            again = self._advance("Sampling again in smaller steps, after divergences", n_draws, self.thin, keep=True)
            if not self.interrupted:
                self.draws = again

    def _cost(self, draws: Block) -> float:
        gradients = draws["n_steps"].mean() + _METROPOLIS_IN_GRADIENTS
        return float(self.thin * draws["beta"].size * gradients * self.likelihood.cost)

    def lengthen_until_converged(self, judge: Callable[[Block], Convergence]) -> None:
        """Double the run, and keep every other draw, while that is needed and affordable."""
        while self.draws is not None and not self.interrupted and self.thin < _MOST_THINNING:
            n_draws = self.draws["beta"].shape[1]
            cost = 2 * self._cost(self.draws)
            if n_draws < _FEWEST_DRAWS_TO_EXTEND or cost > _BUDGET_TO_MIX:
                return
            try:
                verdict = judge(self.draws)
            except KeyboardInterrupt:
                self.interrupted = True
                return
            if verdict.precise or self._is_stuck(verdict) or (verdict.mixed and cost > self.budget_to_sharpen):
                return
            description = f"Sampling further (worst R-hat {verdict.max_rhat:.3f}, ESS {verdict.min_ess:.0f})"
            more = self._advance(description, n_draws - n_draws // 2, 2 * self.thin, keep=True)
            if more is not None and not self.interrupted:
                self.draws = _concatenate([_every_other(self.draws), more])
                self.thin = 2 * self.thin

    def _is_stuck(self, verdict: Convergence) -> bool:
        """More steps can carry a few nodes between their own modes, but not a whole chain between the posterior's."""
        if len(verdict.modes) <= 1:
            return False
        if self.thin > 1:
            return True
        return bool((verdict.table["rhat"] > _STUCK_RHAT).mean() > _STUCK_SHARE)

    def _advance(self, description: str, n_draws: int, thin: int, keep: bool) -> Block | None:
        block_size = int(
            np.clip(_BLOCK_SECONDS / (_STEP_IN_GRADIENTS * thin * self.likelihood.cost), 1, _LARGEST_BLOCK)
        )
        blocks: list[Block] = []
        try:
            with progress(description, n_draws, self.progressbar) as report:
                for start in range(0, n_draws, block_size):
                    count = min(block_size, n_draws - start)
                    blocks.append(self._block(count, thin, keep))
                    report(count)
        except KeyboardInterrupt:
            if not keep:
                raise
            self.interrupted = True
        return _concatenate(blocks) if blocks else None

    def _block(self, count: int, thin: int, keep: bool) -> Block:
        n_modes = len(self.shares)
        n_chains = len(self.chains) // n_modes
        counts = np.full(n_modes, count)
        if keep and n_modes > 1:
            ends = np.floor(count * np.cumsum(self.shares[:-1]) + self.rng.random()).astype(int)
            counts = np.diff([0, *ends, count])
        tasks = [
            (chain, self.likelihood, int(counts[k // n_chains]), thin, keep) for k, chain in enumerate(self.chains)
        ]
        results = run_tasks(self.carry_on, tasks, self.executor)
        self.chains = [chain for chain, _ in results]
        parts = [part for _, part in results]
        if keep and n_modes > 1:
            parts = [_shuffled(parts[k::n_chains], self.rng.permutation(count)) for k in range(n_chains)]
        return {name: np.stack([part[name] for part in parts]) for name in parts[0]}


def _shuffled(modes: list[Block], places: np.ndarray) -> Block:
    """One chain's draws in each mode, merged at random and labelled. Those of one mode keep their order."""
    parts = [part | {"mode": np.full(len(part["beta"]), mode)} for mode, part in enumerate(modes) if part]
    merged = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    order = np.argsort(np.argsort(merged["mode"][places], kind="stable"))
    return {name: values[order] for name, values in merged.items()}


def _concatenate(blocks: list[Block]) -> Block:
    return {name: np.concatenate([block.pop(name) for block in blocks], axis=1) for name in list(blocks[0])}


def _every_other(draws: Block) -> Block:
    kept = {name: values[:, 1::2] for name, values in draws.items()}
    diverging = draws["diverging"]
    kept["diverging"] = kept["diverging"] | diverging[:, : diverging.shape[1] - 1 : 2]
    return kept
