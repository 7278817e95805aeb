"""Using a fitted model: prediction, model checks, choice of dimension and clustering."""
