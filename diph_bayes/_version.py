# docs/architecture.md says when to raise it.
__version__ = "0.2.0"
