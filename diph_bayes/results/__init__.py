"""What results of either model share: draws, the record of a run, convergence, labels and stored edges."""
