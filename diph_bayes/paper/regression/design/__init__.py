"""From a formula and a table of covariates to each set's predictors."""
