"""The cost of groups and themes: one pass over the edges, growth with the data, and `diph groups` on large files."""

import tempfile
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
from scipy.sparse import csr_array

from benchmarks.common import chosen, data_folder, median_times, recipes, run_command
from diph_bayes.grouping.distribution import GroupDistribution
from diph_bayes.grouping.law.edge_pass import assign_themes
from diph_bayes.grouping.priors import ModelPriors
from diph_bayes.grouping.problem import GroupProblem
from diph_bayes.grouping.sampler.chain import Chain
from diph_bayes.grouping.sampler.schedule import GROUPS_EVERY, Schedule
from diph_bayes.grouping.sampler.sweep import (
    sweep,
)
from diph_bayes.running.parallel import one_blas_thread


def scipy_pass(incidence: csr_array, log_odds: np.ndarray, log_bases: np.ndarray, uniforms: np.ndarray) -> np.ndarray:
    """The same algebra as `assign_themes`: each edge's chances, a theme drawn from them, and the counts."""
    chances = incidence @ log_odds + log_bases
    chances -= chances.max(axis=1, keepdims=True)
    reach = np.cumsum(np.exp(chances, out=chances), axis=1, out=chances)
    themes = np.sum(reach < uniforms[:, None] * reach[:, -1:], axis=1)
    return (
        incidence.T @ csr_array((np.ones(len(themes)), themes, np.arange(len(themes) + 1)), chances.shape)
    ).toarray()


def edge_pass() -> None:
    rng = np.random.default_rng(0)
    problem = GroupProblem.of(recipes(None, 10), None, None)
    incidence = problem.hypergraph.incidence()
    uniforms = rng.random(problem.hypergraph.n_edges)
    for themes in (32, 64, 128):
        log_odds = rng.normal(size=(incidence.shape[1], themes))
        bases = rng.normal(size=(1, themes))
        ours = (
            problem.layout.edges,
            problem.layout.kind,
            log_odds,
            bases,
            uniforms,
            np.empty_like(log_odds),
            np.empty_like(bases),
        )
        fast, slow = median_times(
            partial(assign_themes, *ours), partial(scipy_pass, incidence, log_odds, bases, uniforms), rounds=3
        )
        print(f"{themes} themes: {1e3 * fast:.1f} ms, SciPy {1e3 * slow:.0f} ms: {slow / fast:.1f} times")


def sweep_cost(n_nodes: int, n_edges: int) -> np.ndarray:
    """Seconds a sweep and peak bytes, with 64 themes, edges of about ten, and half the nodes in groups of five."""
    rng = np.random.default_rng(0)
    group = np.where(np.arange(n_nodes) < n_nodes // 2, np.arange(n_nodes) // 5, -1)
    alpha = rng.lognormal(size=(8, n_nodes)) * 6 / n_nodes / (1 + 8 * (group >= 0))
    data = GroupDistribution(group, np.full(n_nodes, 8), alpha, np.full(8, 1 / 8)).sample(n_edges, seed=rng)
    tracemalloc.start()
    problem = GroupProblem.of(data, None, False)
    chain = Chain.start(problem, 64, ModelPriors(), rng)
    schedule = Schedule.of(0, problem.core.n_nodes)
    sweep(chain, problem, schedule)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    seconds = median_times(lambda: [sweep(chain, problem, schedule) for _ in range(GROUPS_EVERY)], rounds=3, repeats=1)[
        0
    ]
    return np.array([seconds / GROUPS_EVERY, peak])


def growth() -> None:
    sweep_cost(100, 1000)
    base = sweep_cost(2000, 30_000)
    print(f"2,000 nodes and 30,000 edges: {1e3 * base[0]:.0f} ms a sweep, {base[1] / 1e6:.0f} MB")
    for name, size in [("edges", (2000, 300_000)), ("nodes", (20_000, 30_000))]:
        print(
            "ten times the {}: {:.1f} times the time, {:.1f} times the memory".format(name, *sweep_cost(*size) / base)
        )


def command(file: str, *flags: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        run_command(data_folder() / file, Path(folder), *flags)


RECIPES = "whats-cooking.json.zip", "--items", "ingredients", "--min-count", "10"
PARTS = {
    "pass": edge_pass,
    "growth": growth,
    "chinese": lambda: command(*RECIPES, "--where", "cuisine=chinese"),
    "italian": lambda: command(*RECIPES, "--where", "cuisine=italian"),
    "recipes": lambda: command(*RECIPES),
    "retail": lambda: command("belgian-retail.csv.gz"),
}

if __name__ == "__main__":
    with one_blas_thread():
        for part in chosen(PARTS):
            PARTS[part]()
