"""The asymptotic normal law of the MLE. `diph_bayes.theory` lists the public part."""
