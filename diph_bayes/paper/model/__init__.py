"""The model in PyMC: PyTensor Ops, distributions and priors."""
