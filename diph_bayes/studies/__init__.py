"""Simulation studies. `python -m diph_bayes.studies NAME` runs one, and resumes it if it was stopped."""
