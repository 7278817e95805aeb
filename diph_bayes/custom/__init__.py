"""Sampling a user's own PyMC model, and making its draws into a result that the library can use."""
