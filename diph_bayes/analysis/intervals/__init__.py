"""An interval for any function of the distribution, contrasts between two results, and a test for repulsion."""
