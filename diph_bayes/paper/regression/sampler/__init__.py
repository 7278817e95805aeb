"""The posterior of a regression, by the library's own NUTS."""
