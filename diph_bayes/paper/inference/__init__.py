"""The entry points: the MAP, and the posterior by each method."""
