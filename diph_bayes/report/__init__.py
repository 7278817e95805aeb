"""Plots, tables and the HTML page."""

import lazy_loader

__getattr__ = lazy_loader.attach(__name__, submodules=["plots"])[0]
