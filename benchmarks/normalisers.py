"""Does each of the two special normalisers of groups pay, beside the law's own put to the same job?"""

import numba
import numpy as np

from benchmarks.common import median_times
from diph_bayes.data.hypergraph import Hypergraph
from diph_bayes.grouping.distribution import GroupDistribution
from diph_bayes.grouping.law.any_size import log_normalisers
from diph_bayes.grouping.law.kernels import Kernels
from diph_bayes.grouping.model import normalisers as in_contexts
from diph_bayes.grouping.problem import GroupProblem
from diph_bayes.grouping.run import advance
from diph_bayes.grouping.sampler.chain import Chain
from diph_bayes.grouping.sampler.schedule import Schedule
from diph_bayes.grouping.sampler.sweep import refresh_normalisers

N_NODES = 1000
N_THEMES = 64
GROUP = np.where(np.arange(N_NODES) < N_NODES // 2, np.arange(N_NODES) // 5, -1)
rng = np.random.default_rng(0)
KERNELS = Kernels(rng.lognormal(size=(N_THEMES, N_NODES)) / N_NODES, 8.0 * (GROUP >= 0), GROUP)


def report(job: str, own, plain) -> None:
    assert np.allclose(own(), plain())
    quick, slow = median_times(own, plain)
    print(f"{job}: {1e3 * quick:.2f} ms; by the law's normaliser {1e3 * slow:.2f} ms ({slow / quick:.1f} times)")


def of_the_sampler(n_strata: int) -> None:
    """Each stratum lacks some of a tenth of the nodes."""
    law = GroupDistribution(GROUP, KERNELS.strength, KERNELS.alpha, np.full(N_THEMES, 1 / N_THEMES))
    gaps = {stratum: set(rng.choice(100, 10).tolist()) if stratum else set() for stratum in range(n_strata)}
    strata = np.arange(10_000) % n_strata
    edges = [set(edge) - gaps[stratum] for edge, stratum in zip(law.sample(10_000, seed=0), strata)]
    problem = GroupProblem(Hypergraph(edges, law.nodes, strata, unmeasured=gaps), False, False)
    chain = Chain.start(problem, N_THEMES, problem.priors, rng)
    advance(problem, Schedule.of(40, N_NODES), chain, 1, 40, False)

    def plain():
        kernels = chain.kernels()
        return [kernels.with_alpha(kernels.alpha * offered).log_normalisers for offered in problem.strata.patterns[0]]

    report(f"The sampler's, {n_strata} assortments", lambda: refresh_normalisers(chain), plain)


@numba.njit
def _by_theme_last(alpha, scales, nesting):
    out = np.empty((len(scales), N_THEMES))
    sums = in_contexts.new_sums(nesting, N_THEMES)
    for context in range(len(scales)):
        in_contexts.log_normalisers(alpha, scales[context], nesting, sums, out[context])
    return out


def of_the_pymc_model() -> None:
    scales = rng.lognormal(size=(100, N_NODES))
    flat = KERNELS.alpha.T.ravel()
    report(
        "GroupDiPH's, 100 contexts",
        lambda: _by_theme_last(flat, scales, KERNELS.nesting),
        lambda: [log_normalisers(KERNELS.alpha * row, KERNELS.nesting, KERNELS.grouped) for row in scales],
    )


if __name__ == "__main__":
    of_the_sampler(1)
    of_the_sampler(50)
    of_the_pymc_model()
