"""Warnings that point at the caller's own line, from however deep in the package."""

import warnings
from pathlib import Path

from diph_bayes.errors import FitWarning

_PACKAGE = str(Path(__file__).parents[2] / "_").removesuffix("_")


def caution(message: str, category: type[Warning] = FitWarning) -> None:
    warnings.warn(message, category, skip_file_prefixes=(_PACKAGE,))
