"""DiPH as a regression: a strength for each node, and covariates by formula."""
