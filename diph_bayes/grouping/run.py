"""Driving the chains over groups and themes, side by side, in short blocks."""

from collections import defaultdict
from concurrent.futures import Executor
from dataclasses import asdict, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from diph_bayes.grouping.continuing.checkpoints import Batch, Checkpoints
from diph_bayes.grouping.continuing.fingerprints import data_fingerprint, run_fingerprint, sampler_fingerprint
from diph_bayes.grouping.planning.cost import sweep_cost
from diph_bayes.grouping.planning.plan import Plan
from diph_bayes.grouping.precompile import compile_sweep
from diph_bayes.grouping.priors import ModelPriors
from diph_bayes.grouping.problem import GroupProblem
from diph_bayes.grouping.recording import kept_draw
from diph_bayes.grouping.sampler.chain import Chain
from diph_bayes.grouping.sampler.schedule import Schedule
from diph_bayes.grouping.sampler.sweep import sweep
from diph_bayes.grouping.samples import MODEL, to_datatree
from diph_bayes.results.record import Record
from diph_bayes.running.interrupts import uninterrupted
from diph_bayes.running.parallel import one_blas_thread, workers_of
from diph_bayes.running.progress import Advance, progress
from diph_bayes.running.shipping import Shipment

# Chains report progress and can be saved only between blocks, but each block has an overhead.
_BLOCK_SECONDS = 0.5
# A chain travels to another executor and back with every block, so those are this many times as long.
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
    """Chains run in batches: a few at a time if they are short or were added, or else all in one.

    A batch advances together, so whenever it is interrupted its chains have equally many `finished` draws. The `ended`
    chains before it have all theirs. No chain depends on another, so neither does the result on the batches.
    """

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
        self.source: dict[str, Any] | None = None
        self.checkpoints: Checkpoints | None = None
        self.shipment = Shipment(problem)
        self.schedule = Schedule.of(plan.tune, problem.core.n_nodes)
        self.cost = sweep_cost(problem, plan.themes)
        self.thin = plan.thin
        self.columns: dict[str, np.ndarray] = {}
        self.ended = 0
        self.chains: list[Chain] = []
        self.finished = 0
        self.interrupted = False

    def adopt(self, columns: dict[str, np.ndarray], thin: int) -> None:
        """Take the draws of the first chains from an earlier result."""
        self.columns = dict(columns)
        self.ended = len(columns["loglik"])
        self.thin = thin

    def keep_in(self, checkpoints: Checkpoints) -> None:
        """Go on from what they hold, and add to them on the way."""
        self.checkpoints = checkpoints
        if self.ended:
            columns = {name: values[: self.ended] for name, values in self.columns.items()}
            checkpoints.write(Batch(0, self.thin, [], columns), self.stamp)
            return
        for batch in checkpoints.read(self._start, self.stamp):
            if batch.first == self.ended < self.plan.chains and not self.chains:  # any after a gap are done again
                self._store(self.ended, 0, batch.columns)
                count, finished = batch.columns["loglik"].shape if batch.columns else (0, 0)
                self.thin = batch.thin
                self.chains = batch.chains
                self.finished = finished if batch.chains else 0
                self.ended += 0 if batch.chains else count

    def ended_in(self, checkpoints: Checkpoints) -> int:
        """How many chains have ended there. It takes no room for the others."""
        ended = 0
        for batch in checkpoints.read(self._start, self.stamp):
            if batch.first == ended and not batch.chains:
                ended += len(batch.columns["loglik"])
        return ended

    @cached_property
    def stamp(self) -> str:
        return self.stamp_at(self.seed)

    def stamp_at(self, seed: int) -> str:
        """It differs between any two runs whose chains do."""
        return run_fingerprint(self.problem, replace(self.plan, chains=0), self.priors, seed)

    def plan_left(self) -> Plan:
        """For a forecast: the chains that have not ended, with the mean of the sweeps that they have yet to make."""
        chains = self.plan.chains - self.ended
        return replace(self.plan, chains=chains, tune=self._sweeps_left() // max(chains, 1), draws=0)

    def _sweeps_left(self) -> int:
        each = self.plan.tune + self.plan.draws * self.thin
        done = sum(min(chain.sweeps, self.plan.tune) + self.finished * self.thin for chain in self.chains)
        return each * (self.plan.chains - self.ended) - done

    @property
    def can_double(self) -> bool:
        return self.thin < self.plan.thin * 2**self.plan.doublings

    def sample(self, description: str = "Sampling, after a warm-up", partial: bool = False) -> xr.DataTree:
        """If `partial`, Ctrl-C gives the chains that have ended, or else the draws so far, marked as interrupted."""
        with progress(description, self._sweeps_left(), self.progressbar) as report:
            try:
                compile_sweep()
                report(0)
                while self.ended < self.plan.chains and not self._awaits_verdict():
                    self._run_batch(report)
            except KeyboardInterrupt:
                if not (partial and (self.ended or self.finished)):
                    raise
                self.interrupted = True
        return self._result()

    def double(self, description: str) -> xr.DataTree:
        """Keep every other draw, and go on at twice the spacing. Trees returned earlier are overwritten."""
        self.finished = self.plan.draws // 2
        self.thin = 2 * self.thin
        for values in self.columns.values():
            for kept in range(self.finished):
                values[:, kept] = values[:, 2 * kept + 1]
        return self.sample(description, partial=True)

    def record(self) -> Record:
        problem = self.problem
        plan = self.plan
        options = {name: getattr(plan, name) for name in ("themes", "draws", "tune", "chains")}
        options |= {"nonempty": problem.nonempty, "given_size": problem.given_size, "priors": self.priors._asdict()}
        options |= {"unpooled": len(problem.own)} if problem.is_pooled else {}
        options["families"] = self.priors.nesting > 0
        kept = [self.ended, plan.draws] if self.ended else [len(self.chains), self.finished]
        run = {
            "plan": {name: value for name, value in asdict(plan).items() if name not in options},
            "kept": kept,
            "data": data_fingerprint(problem),
            "sampler": sampler_fingerprint(),
        }
        record = Record(self.seed, options, model=MODEL, method="gibbs", thin=self.thin, source=self.source, run=run)
        return replace(record, interrupted=self.interrupted or kept != [plan.chains, plan.draws])

    def _result(self) -> xr.DataTree:
        record = self.record()
        assert record.run is not None
        chains, draws = record.run["kept"]
        kept = {name: np.ascontiguousarray(values[:chains, :draws]) for name, values in self.columns.items()}
        return to_datatree(self.problem, kept, record)

    def _start(self, number: int) -> Chain:
        # SFC64 is the fastest of NumPy's generators, and a sweep draws twice for every cell.
        rng = np.random.Generator(np.random.SFC64(np.random.SeedSequence(self.seed, spawn_key=(number,))))
        return Chain.start(self.problem, self.plan.themes, self.priors, rng)

    def _awaits_verdict(self) -> bool:
        """Chains that may yet be lengthened are not ended."""
        return self.finished == self.plan.draws and self.can_double

    def _run_batch(self, report: Advance) -> None:
        plan = self.plan
        if not self.chains:
            count = plan.side_by_side(workers_of(self.executor), self.ended)
            self.chains = [self._start(self.ended + k) for k in range(count)]
        while self.chains[0].sweeps < plan.tune:
            left = plan.tune - self.chains[0].sweeps
            report(self._advance(min(self._block_size(1), left), 1, keep=False))
        while left := plan.draws - self.finished:
            report(self._advance(min(self._block_size(self.thin), left), self.thin, keep=True))
        self._checkpoint(self.chains if self.can_double else [])
        if not self.can_double:
            with uninterrupted():
                self.ended += len(self.chains)
                self.chains = []
                self.finished = 0

    def _block_size(self, thin: int) -> int:
        seconds = _BLOCK_SECONDS * (1 if self.executor is None else _TRAVELLING)
        return max(1, int(seconds / (thin * self.cost)))

    def _advance(self, count: int, thin: int, keep: bool) -> int:
        """Return the sweeps made, in all."""
        tasks = [(self.schedule, chain, count, thin, keep) for chain in self.chains]
        with one_blas_thread():  # a worker thread's own request can be ignored
            results = self.shipment.run(advance, tasks, self.executor)
        self.chains = [chain for chain, _ in results]
        for number, (_, block) in enumerate(results, self.ended):
            self._store(number, self.finished, {name: values[None] for name, values in block.items()})
        self.finished += count if keep else 0
        if self.checkpoints and self.checkpoints.due:
            self._checkpoint(self.chains)
        return count * thin * len(self.chains)

    def _store(self, chain: int, draw: int, block: dict[str, np.ndarray]) -> None:
        for name, values in block.items():
            earlier = self.columns.get(name)
            if earlier is None or len(earlier) < self.plan.chains:
                self.columns[name] = np.empty((self.plan.chains, self.plan.draws, *values.shape[2:]), values.dtype)
                if earlier is not None:
                    self.columns[name][: len(earlier)] = earlier
            self.columns[name][chain : chain + len(values), draw : draw + values.shape[1]] = values

    def _checkpoint(self, chains: list[Chain]) -> None:
        if self.checkpoints:
            batch = np.s_[self.ended : self.ended + len(self.chains), : self.finished]
            columns = {name: values[batch] for name, values in self.columns.items()}
            self.checkpoints.write(Batch(self.ended, self.thin, chains, columns), self.stamp)
