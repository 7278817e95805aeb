"""Edges whose kernel is `Q L Q`, with `Q = diag(exp(offset / 2))` set by their context."""
