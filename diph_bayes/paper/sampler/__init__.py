"""The library's own sampler for DiPH."""
