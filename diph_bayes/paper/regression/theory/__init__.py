"""The large-sample law of a regression's MLE."""
