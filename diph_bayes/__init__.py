"""Bayesian inference for lists of sets, with the DiPH determinantal hypergraph model.

Names load on first use, so that reading a file or asking for `diph --help` does not wait for PyMC.
They are listed in `__init__.pyi`.
"""

import lazy_loader

from diph_bayes._moved import keep_former_modules

keep_former_modules()

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
