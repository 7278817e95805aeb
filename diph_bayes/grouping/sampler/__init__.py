"""An exact Markov chain over themes, memberships, strengths and hyperparameters.

Arrays are (node, theme), so that inner loops run across themes. `odds` is the kernel's diagonal, `alpha (1 + w)`, and a
node in no group is a cluster of one, whose strength then has no effect.
"""
