"""What a result remembers about how it was made."""

from functools import cache
from importlib.metadata import version
from platform import python_version
from typing import Any

import numpy as np

from diph_bayes._version import __version__
from diph_bayes.core.checks import Seed, generator


@cache
def _versions() -> dict[str, str]:
    libraries = ("numpy", "scipy", "numba", "pymc", "pytensor", "nutpie", "arviz", "xarray")
    return {"diph_bayes": __version__, "python": python_version(), **{name: version(name) for name in libraries}}


def recorded_seed(seed: Seed) -> int:
    """An integer that reproduces the run, also when the caller gave a generator or nothing."""
    rng = generator(seed)
    return int(seed) if isinstance(seed, int | np.integer) else int(rng.integers(2**53))


def record(seed: int | None, **options: Any) -> dict[str, Any]:
    return {"versions": dict(_versions()), "seed": seed, "options": options}
