"""The posterior of a regression, by NUTS within Gibbs."""
