"""Carrying a run on: what is kept of it on the way, and how it is taken up again."""
