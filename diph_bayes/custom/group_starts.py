"""Where the chains of a model with groups and themes begin.

Themes can trade places, and have many local maxima. So all chains start from one peak of the model's density, which is
climbed from the themes of `start`, or else from the best of a few random ones.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pytensor.tensor as pt

from diph_bayes.custom.flat import FlatModel, climb
from diph_bayes.custom.graphs import parents
from diph_bayes.custom.starts import imitation, refuse_impossible
from diph_bayes.data.labels import listing
from diph_bayes.errors import InputError
from diph_bayes.numerics import checks
from diph_bayes.numerics.jit import Array
from diph_bayes.running.progress import progress
from diph_bayes.symbolic.nodes import NodeAxis
from diph_bayes.symbolic.parts import Part
from diph_bayes.symbolic.shapes import fixed_value, length_of

_IMITATED = ("strength", "alpha", "weights", "coupling")
# Random starts for free themes. Each is another chance at the highest peak, and costs three climbs.
_RESTARTS = 4
# The sd that sets the themes apart, on the unconstrained scale. Less leaves them nearly alike, and more starts them far
# from the data.
_JITTER = 0.5
# This keeps the logarithm of a parameter at zero finite.
_TINY = 1e-12


def targets_of(start: Any, parts: list[Part]) -> list[tuple[Any, Array, np.ndarray]]:
    """For each parameter that `start` gives: its expression, the values in its order, and which of them count."""
    if start is None:
        return []
    if not isinstance(start, Mapping):
        raise InputError(f"start must be a dict, such as group_arguments gives, not {type(start).__name__}.")
    if unknown := [name for name in start if name not in (*_IMITATED, "group", "family", "nonempty")]:
        raise InputError(f"start holds arguments of GroupDiPH ({listing(_IMITATED)}), but not {listing(unknown)}.")
    targets = []
    for part in parts:
        axis = NodeAxis(part.edges.n_nodes, part.edges.nodes)
        parameters = part.parameters
        counted = {"strength": fixed_value(parameters.group) >= 0, "coupling": fixed_value(parameters.family) >= 0}
        for name in (name for name in _IMITATED if start.get(name) is not None):
            label = f"The {name} of start"
            x = getattr(parameters, name)
            given = start[name] if name == "weights" else axis.arrange(start[name], -1, label)
            values = checks.non_negative(given, label)
            shape = tuple(length_of(x, k) for k in range(x.ndim))
            if values.shape != shape:
                raise InputError(f"{label} has the shape {values.shape}, but in the model it is {shape}.")
            targets.append((x, values, counted.get(name, np.ones(values.shape, bool))))
    return targets


def find_group_starts(
    flat: FlatModel, parts: list[Part], count: int, rng: np.random.Generator, show: bool, targets: list[Any]
) -> list[Array]:
    model = flat.model
    origins = [flat.origin]
    direct = parents(model, [x for rv in model.observed_RVs for x in rv.owner.inputs] + model.potentials)
    hyper = [rv for rv in flat.free if rv not in direct]
    free_themes = parents(model, [part.parameters.alpha for part in parts])
    if setting := parents(model, [x for x, _, _ in targets]):
        misfit = sum(
            (counted * pt.log((abs(model.replace_rvs_by_values([x])[0]) + _TINY) / (values + _TINY)) ** 2).sum()
            for x, values, counted in targets
        )
        origins = [imitation(flat.with_gradient(-misfit), flat.origin, flat.positions(setting))]
    if free_themes and not any(x is part.parameters.alpha for x, _, _ in targets for part in parts):
        # Themes that start alike would stay so.
        jittered = np.isin(np.arange(len(flat.origin)), flat.positions(free_themes))
        origins = [origins[0] + _JITTER * jittered * rng.normal(size=len(jittered)) for _ in range(_RESTARTS)]
    refuse_impossible(flat, parts, max(origins, key=flat.value))
    with progress("Fitting the starts to the model", 1, show):
        # In turns: with a prior's scale and its variables both free, the mode would be a funnel's tip.
        for variables in (hyper, direct, hyper):
            origins = [climb(flat.density, z, flat.positions(variables)) for z in origins]
    return [max(origins, key=flat.value)] * count
