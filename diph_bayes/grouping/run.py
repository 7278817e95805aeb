"""Driving the chains over groups and themes, side by side, in short blocks."""

from collections import defaultdict
from concurrent.futures import Executor
from typing import Any

import numpy as np
import xarray as xr

from diph_bayes.grouping.planning.cost import sweep_cost
from diph_bayes.grouping.planning.plan import Plan
from diph_bayes.grouping.precompile import compile_sweep
from diph_bayes.grouping.priors import ModelPriors
from diph_bayes.grouping.problem import GroupProblem
from diph_bayes.grouping.recording import kept_draw
from diph_bayes.grouping.sampler.chain import Chain
from diph_bayes.grouping.sampler.schedule import Schedule
from diph_bayes.grouping.sampler.sweep import (
    sweep,
)
from diph_bayes.grouping.samples import MODEL, to_datatree
from diph_bayes.results.record import Record
from diph_bayes.running.parallel import one_blas_thread
from diph_bayes.running.progress import Advance, progress
from diph_bayes.running.shipping import Shipment

# A chain travels to another executor and back with every block, so those are longer.
_BLOCK_SECONDS = 0.5
_TRAVELLING = 8


def _writable(part: Any) -> Any:
    """An executor may hand arrays over read-only."""
    if isinstance(part, np.ndarray):
        return np.require(part, requirements=["A", "W"])
    return part._make(map(_writable, part)) if hasattr(part, "_make") else part


def advance(
    problem: GroupProblem, schedule: Schedule, chain: Chain, n_draws: int, thin: int, keep: bool
) -> tuple[Chain, dict[str, np.ndarray]]:
    """Make `n_draws * thin` sweeps, and keep every `thin`-th."""
    vars(chain).update({name: _writable(part) for name, part in vars(chain).items()})
    columns: dict[str, list[Any]] = defaultdict(list)
    for _ in range(n_draws):
        for _ in range(thin):
            sweep(chain, problem, schedule)
        if keep:
            for name, value in kept_draw(chain, problem).items():
                columns[name].append(value)
    return chain, {name: np.array(values) for name, values in columns.items()}


class GroupRun:
    """All chains advance together, so whenever the run is interrupted they have equally many finished draws."""

    def __init__(
        self,
        problem: GroupProblem,
        plan: Plan,
        priors: ModelPriors,
        seed: int,
        executor: Executor | None = None,
        progressbar: bool = False,
    ) -> None:
        self.problem = problem
        self.plan = plan
        self.priors = priors
        self.seed = seed
        self.executor = executor
        self.progressbar = progressbar
        self.shipment = Shipment(problem)
        # SFC64 is the fastest of NumPy's generators, and a sweep draws twice for every cell.
        rngs = [np.random.Generator(np.random.SFC64(s)) for s in np.random.SeedSequence(seed).spawn(plan.chains)]
        self.chains = [Chain.start(problem, plan.themes, priors, rng) for rng in rngs]
        self.schedule = Schedule.of(plan.tune, problem.core.n_nodes)
        self.columns: dict[str, np.ndarray] = {}
        self.thin = plan.thin
        self.finished = 0
        self.cost = sweep_cost(problem, plan.themes)

    def sample(self, description: str = "Sampling, after a warm-up") -> xr.DataTree:
        size = self._block_size(1)
        tune = self.plan.tune
        with progress(description, self.plan.sweeps, self.progressbar) as report:
            compile_sweep()
            report(0)
            for start in range(0, tune, size):
                report(self._advance(min(size, tune - start), 1, keep=False))
            return self._fill(report)

    def double(self, description: str) -> xr.DataTree:
        """Keep every other draw, and go on at twice the spacing. Trees returned earlier are overwritten."""
        self.finished = self.plan.draws // 2
        self.thin = 2 * self.thin
        for values in self.columns.values():
            for kept in range(self.finished):
                values[:, kept] = values[:, 2 * kept + 1]
        with progress(description, (self.plan.draws - self.finished) * self.thin, self.progressbar) as report:
            return self._fill(report)

    def _block_size(self, thin: int) -> int:
        seconds = _BLOCK_SECONDS * (1 if self.executor is None else _TRAVELLING)
        return max(1, int(seconds / (thin * self.cost)))

    def _advance(self, count: int, thin: int, keep: bool) -> int:
        tasks = [(self.schedule, chain, count, thin, keep) for chain in self.chains]
        with one_blas_thread():  # a worker thread's own request can be ignored
            results = self.shipment.run(advance, tasks, self.executor)
        self.chains = [chain for chain, _ in results]
        for number, (_, block) in enumerate(results):
            for name, values in block.items():
                if name not in self.columns:
                    self.columns[name] = np.empty((len(results), self.plan.draws, *values.shape[1:]), values.dtype)
                self.columns[name][number, self.finished : self.finished + count] = values
        self.finished += count * keep
        return count

    def _fill(self, report: Advance) -> xr.DataTree:
        problem = self.problem
        plan = self.plan
        try:
            while self.finished < plan.draws:
                count = min(self._block_size(self.thin), plan.draws - self.finished)
                report(self.thin * self._advance(count, self.thin, keep=True))
        except KeyboardInterrupt:
            if not self.finished:
                raise
        options = {name: getattr(plan, name) for name in ("themes", "draws", "tune", "chains")}
        options |= {"nonempty": problem.nonempty, "given_size": problem.given_size, "priors": self.priors._asdict()}
        options |= {"unpooled": len(problem.own)} if problem.is_pooled else {}
        options["families"] = self.priors.nesting > 0
        interrupted = self.finished < plan.draws
        record = Record(self.seed, options, model=MODEL, method="gibbs", thin=self.thin, interrupted=interrupted)
        kept = {name: np.ascontiguousarray(values[:, : self.finished]) for name, values in self.columns.items()}
        return to_datatree(problem, kept, record)
