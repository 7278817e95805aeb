"""Each theme's normalisers, as single nodes and whole families change.

There are three kinds of edge. With sizes free, a normaliser is `det(I + L)`, which has a factor for each family. If
edges are non-empty, it is that less 1. With given sizes, it is one coefficient of the polynomial in `size_tree`.

In all three it is linear in one node's odds: in proportion to `base + odds * meeting_factor(strength, shield)`, where
only `shield` depends on the group that the node joins. So the moves need not know which kind they serve.
Nothing here is random or approximate: these are the terms of the moves' acceptance ratios, kept up to date.
"""
