"""Exact draws of edges, against DPPy's spectral sampler."""

from functools import partial

from dppy.finite_dpps import FiniteDPP

from benchmarks.common import median_times
from diph_bayes.paper.law.simulate import uniform_model


def main() -> None:
    for n in (100, 1000):
        law = uniform_model(n, 3, seed=0)
        dppy = FiniteDPP("likelihood", L=law.L())
        dppy.sample_exact()  # its eigendecomposition is kept, and not timed
        theirs, many, one = median_times(
            dppy.sample_exact, partial(law.sample, 1000), partial(law.sample, 1), repeats=30
        )
        print(
            f"{n} nodes: DPPy {1e6 * theirs:.0f} us a draw; ours {1e3 * many:.2f} us in calls of 1,000 "
            f"({1000 * theirs / many:.0f} times faster), and {1e6 * one:.0f} us for a call of one"
        )


if __name__ == "__main__":
    main()
