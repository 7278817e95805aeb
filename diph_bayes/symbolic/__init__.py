"""What both models' PyMC distributions share: edges as tensors, the labels of nodes, and the base Ops."""
