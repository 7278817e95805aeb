"""A Metropolis-within-Gibbs sampler (Tierney 1994) of themes, groups, families, strengths and hyperparameters.

docs/group-sampler.md states the joint density. After warm-up every move leaves it invariant, and so does a sweep, which
makes them in a fixed order. Start reading at `sweep.py`.

    sweep           Gibbs draws of the edges' themes, and the order of the moves
    theme_weights   Gibbs draws of the mixture weights, under a hierarchical Dirichlet prior
    pools           Gibbs draws for the rare nodes, by Poisson data augmentation
    popularity      Metropolis-Hastings with a Newton proposal, for each node's log-odds in each theme
    hierarchy       over-relaxed Gibbs draws of the factor model that is those log-odds' prior
    membership      Metropolis-Hastings moves of one node: its level, strength and group
    regrouping      split-merge and other Metropolis-Hastings moves of whole groups
    schedule        the annealed warm-up

Arrays are (node, theme), so that inner loops run across themes, and a *cell* is one entry. `odds` is the kernel's
diagonal, `alpha (1 + w)`. A node in no group is a group of one, and a group in no family a family of one; its strength,
or coupling, then has no effect.

A `gain` is a part of the log of a Metropolis-Hastings ratio. A proposal is accepted if that exceeds what is `needed`:
the log of a uniform draw, which is minus an exponential one, less the ratio's other parts.
"""
