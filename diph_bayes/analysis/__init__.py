"""Using a result of either model: prediction, model checks and the choice of dimension."""
