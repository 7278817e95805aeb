"""Exact draws of edges from groups and themes, each in its own context."""

import numpy as np

from diph_bayes.data.hypergraph import Hypergraph
from diph_bayes.errors import InputError
from diph_bayes.grouping.distribution import GroupDistribution
from diph_bayes.grouping.law.any_size import draw_any_size
from diph_bayes.grouping.law.kernels import Kernels
from diph_bayes.grouping.law.nesting import Nesting
from diph_bayes.grouping.model.parameters import GroupParameters
from diph_bayes.numerics import checks
from diph_bayes.numerics.jit import Array, Integers, compiled
from diph_bayes.symbolic.draws import DrawOp, draw_edges


def kernels_of(member: GroupParameters) -> Kernels:
    """From numeric parameters, unchecked and without their offsets."""
    group = np.array(member.group)
    family = np.array(member.family)
    alpha = np.array(member.alpha, order="C")
    return Kernels(alpha, member.strength * (group >= 0), group, family, member.coupling * (family >= 0))


@compiled
def _draw_runs(
    alpha: Array,
    scales: Array,
    nesting: Nesting,
    grouped: Integers,
    runs: tuple[Integers, Integers, Integers],
    nonempty: bool,
    rng: np.random.Generator,
) -> tuple[Integers, Integers]:
    """As `draw_any_size`, for runs of edges that each have a context, a theme and a count."""
    contexts, themes, counts = runs
    own = np.empty(alpha.shape[1])
    n_edges = 0
    used = 0
    sizes = np.empty(counts.sum(), np.int64)
    members = np.empty(0, np.int64)
    for run in range(len(counts)):
        for node in range(len(own)):
            own[node] = alpha[themes[run], node] * scales[contexts[run], node]
        new_sizes, new_members = draw_any_size(own, nesting, grouped, counts[run], nonempty, rng)
        if used + len(new_members) > len(members):
            members = np.concatenate((members, np.empty(used + len(new_members), np.int64)))
        for size in new_sizes:
            sizes[n_edges] = size
            n_edges = n_edges + 1
        for node in new_members:
            members[used] = node
            used = used + 1
    return sizes, members[:used]


@draw_edges.register
def _(member: GroupParameters, nonempty: bool, count: int, rng: np.random.Generator) -> Hypergraph:
    law = GroupDistribution(*member[:4], nonempty=nonempty, family=member.family, coupling=member.coupling)
    if member.offset is None:
        return law.sample(count, seed=rng)
    with np.errstate(over="ignore"):
        scales = np.exp(checks.offsets(member.offset))
    context = checks.contexts(member.context, len(scales))
    kernels = kernels_of(member)
    n_themes = len(law.weights)
    reach = (scales @ law.alpha[law.weights > 0].T)[context]
    if not np.isfinite(reach).all():
        raise InputError("offset is so large that alpha overflows.")
    if nonempty and not reach.all():
        raise InputError(f"nonempty=True, but in context {context[reach.min(axis=1).argmin()]} a theme has no node.")
    keys = context * n_themes + rng.choice(n_themes, count, p=law.weights)
    distinct, counts = np.unique(keys, return_counts=True)
    runs = distinct // n_themes, distinct % n_themes, counts
    sizes, members = _draw_runs(kernels.alpha, scales, kernels.nesting, kernels.grouped, runs, nonempty, rng)
    drawn = Hypergraph.from_indices(np.r_[0, np.cumsum(sizes)], members, law.nodes)
    return drawn.take(np.argsort(np.argsort(keys, kind="stable")))


class DrawGroupEdges(DrawOp):
    kind = GroupParameters
