"""Is the sampler of groups and themes exact, and does it find the true groups and no others?"""

from dataclasses import replace

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from diph_bayes.grouping.distribution import GroupDistribution
from diph_bayes.grouping.draws import GroupDraws
from diph_bayes.grouping.law.mixture import Mixture
from diph_bayes.grouping.planning.plan import Plan
from diph_bayes.grouping.priors import ModelPriors
from diph_bayes.grouping.problem import GroupProblem
from diph_bayes.grouping.run import GroupRun
from diph_bayes.grouping.sampling import sample_and_judge
from diph_bayes.grouping.simulate import planted_model, popular_teams
from diph_bayes.grouping.summaries.meetings import together
from diph_bayes.numerics.packing import pack
from diph_bayes.report.drawing import ACCENT, INK, axes_for
from diph_bayes.results.counts import sharing
from diph_bayes.studies.calibration import RANKS
from diph_bayes.studies.group_prior import draw_from_prior
from diph_bayes.studies.runner import Row, Study

# With only six nodes, the usual priors would give mostly empty edges and few families.
PRIORS = ModelPriors(
    level_mean=(-0.7, 0.5),
    level_precision=(4.0, 2.0),
    strict_strength=(5.0, 1.0),
    founding=2.5,
    joining=3.5,
    nesting=5.0,
    single=0.3,
)
# So small a problem mixes in a few hundred sweeps, and leaves the prior much to say, as a test of ranks needs.
_N_NODES = 6
_N_THEMES = 4
_N_EDGES = 60
# A planted pair with fewer expected meetings leaves too little evidence to count as missed.
_OFTEN = 15


def rank_replicate(rng: np.random.Generator, number: int, prior: str, thin: int = 20, tune: int = 300) -> list[Row]:
    """Simulation-based calibration, for "plain", "nonempty" or "sized" edges. Ties are broken at random."""
    priors = PRIORS._replace(nesting=0.0) if prior == "sized" else PRIORS
    kernels, weights = draw_from_prior(priors, _N_NODES, _N_THEMES, rng)
    nonempty = prior != "plain"
    sizes = np.array([0, 0, 0.5, 0.3, 0.2]) if prior == "sized" else None
    truth = GroupDistribution(
        kernels.group,
        kernels.strength,
        kernels.alpha,
        weights,
        None,
        nonempty,
        sizes,
        family=kernels.family,
        coupling=kernels.coupling,
    )
    problem = GroupProblem(truth.sample(_N_EDGES, seed=rng), nonempty, sizes is not None)
    draws = GroupDraws.of(
        GroupRun(problem, Plan(_N_THEMES, 99, tune, thin, 1), priors, int(rng.integers(2**53))).sample()
    )
    edges = pack(problem.hypergraph)[0]

    def quantities(model: Mixture) -> dict[str, float]:
        return {
            "log-likelihood": model.logp(edges) @ edges.weights,
            "inclusion[0]": model.inclusions(model.condition([]))[0],
            "summed log(1 + w)": np.log1p(model.kernels.strength).sum() + 1e-6 * rng.random(),
            "summed couplings": np.sum(model.kernels.nesting.coupling) + 1e-6 * rng.random(),
            "pairs in groups": together(model.kernels.group, *np.triu_indices(_N_NODES, 1)).sum() + rng.random(),
        }

    true = quantities(Mixture(kernels, weights, nonempty, problem.size_law))
    drawn = pd.DataFrame([quantities(draws.law(k).full.whole()) for k in range(len(draws))])
    return [{"quantity": name, "rank": int(np.sum(drawn[name] < true[name]))} for name in true]


def recovery_replicate(rng: np.random.Generator, number: int, truth: str) -> list[Row]:
    """5,000 edges, fitted at the defaults. A pair is `sure` at probability 0.9."""
    n_groups = 12 * (truth == "groups")
    worlds = truth == "worlds"
    model = popular_teams(seed=rng) if truth == "teams" else planted_model(120, n_groups, worlds=worlds, seed=rng)
    data = model.sample(5000, seed=rng)
    idata, verdict = sample_and_judge(data, seed=rng, progressbar=False)
    first, second = np.triu_indices(data.n_nodes, 1)
    sure = sharing(GroupDraws.of(idata).kin).toarray()[first, second] >= 0.9
    true = together(model.group, first, second)
    chances = np.array([GroupDistribution(model.group, model.strength, [row], [1]).marginals() for row in model.alpha])
    row = {"converged": bool(verdict and verdict.ok), "sure": sure.sum(), "false": np.sum(sure & ~true)}
    for name, met in [
        ("themes", chances.T * model.weights @ chances),
        ("frequency", np.outer(*2 * [model.marginals()])),
    ]:
        often = true & (data.n_edges * met[first, second] >= _OFTEN)
        row |= {f"often by {name}": often.sum(), f"found by {name}": np.sum(often & sure)}
    return [row]


def _summarise_recovery(rows: pd.DataFrame, figure: Figure) -> pd.DataFrame:
    ax = axes_for(figure.subplots())
    labels = rows["truth"] + " " + rows["replicate"].astype(str)
    ax.bar(labels, rows["sure"] - rows["false"], color=INK, label="true")
    ax.bar(labels, rows["false"], bottom=rows["sure"] - rows["false"], color=ACCENT, label="false")
    ax.set(ylabel="Pairs at 0.9 or more")
    ax.legend(frameon=False)
    return rows.set_index(["truth", "replicate"]).sort_index()


GROUP_RANKS = replace(
    RANKS,
    settings=[{"prior": kind} for kind in ("plain", "nonempty", "sized")],
    n_replicates=150,
    replicate=rank_replicate,
)
RECOVERY = Study(
    [{"truth": kind} for kind in ("groups", "themes", "worlds", "teams")], 3, recovery_replicate, _summarise_recovery
)
