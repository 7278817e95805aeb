"""Hypergraphs, and reading them from files and other libraries."""
