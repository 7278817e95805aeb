"""Point estimates, posterior sampling, convergence checks and storage."""
