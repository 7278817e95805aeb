"""The model at fixed parameters: compiled likelihood, queries, samplers and alignment. No PyMC."""
