"""Timings and other measurements. `python -m benchmarks [NAME ...]` runs them."""
