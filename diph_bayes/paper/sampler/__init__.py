"""The library's own sampler for the paper's model."""
