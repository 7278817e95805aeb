"""The model of groups and themes: its distribution, its sampler and its summaries."""
