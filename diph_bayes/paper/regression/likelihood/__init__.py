"""The likelihood of a regression, with its gradient."""
