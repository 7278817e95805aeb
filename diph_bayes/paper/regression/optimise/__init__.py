"""The maximum of a regression's likelihood, or of its posterior density."""
