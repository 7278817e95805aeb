"""What fitting returns: point estimates, draws, the record of a run, convergence and storage."""
