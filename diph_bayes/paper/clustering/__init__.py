"""Clustering nodes by their positions, and the paper's baselines for that."""
