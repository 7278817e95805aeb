"""The priors of `build_model` and `sample_posterior`. Importing this does not load PyMC."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any

import numpy as np

from diph_bayes.errors import FitWarning, InputError
from diph_bayes.numerics import checks

_REPLACEABLE = ("V", "concentration", "beta", "alpha", "size_spread", "scale", "effect")
# Only a regression has these. At their defaults a record leaves them out, so that earlier releases can read it.
_OF_REGRESSION = ("log_scale_sigma", "effect_mu", "log_effect_sigma")


@dataclass(frozen=True, kw_only=True, eq=False)
class Priors:
    """Weakly informative hierarchical priors, each of which can be retuned or replaced.

    ::

        log concentration ~ Normal(*log_concentration)      V_i         ~ Sphere(concentration)
        alpha_mu          ~ Normal(*alpha_mu)               log alpha_i ~ Normal(alpha_mu, alpha_sigma)
        log alpha_sigma   ~ Normal(*log_alpha_sigma)
        log beta          ~ Normal(*log_beta)               log size_spread ~ Normal(*log_size_spread)

    With `scale=True` or a formula, V is uniform unless you say something about the concentration, and::

        log scale_sigma    ~ Normal(*log_scale_sigma)       log(scale_i / alpha_i) ~ Normal(a constant, scale_sigma)
        effect_mu_t        ~ Normal(*effect_mu)             effect_ti              ~ Normal(effect_mu_t, effect_sigma_t)
        log effect_sigma_t ~ Normal(*log_effect_sigma)

    The constant gives the scales a mean of one. An effect is a node's coefficient for one sd of the term t, so its
    prior does not depend on the covariate's units. alpha, beta and scale are those at the terms' means.

    To retune a prior, give another (mean, sd) pair; an sd of zero fixes a hyperparameter. To replace one, set `V`,
    `concentration`, `beta`, `alpha`, `size_spread`, `scale` or `effect` to a number, to a distribution such as
    `pm.Gamma.dist(2, 1)`, or to a function `(name, dims) -> variable` that is called inside the model.
    `concentration=0` makes V uniform. Retuning or replacing the prior of `size_spread` turns that option on.

    Retuned priors and a fixed concentration keep the library's own sampler. Other replacements are sampled by nutpie,
    without the moves between modes.

    Parameters
    ----------
    log_concentration
        The (mean, sd) of the normal prior on the log of the concentration, which says how closely the rows of V crowd
        round one pole.
    log_beta
        The (mean, sd) for the log of beta, the strength of repulsion. The sd must be positive.
    alpha_mu
        The (mean, sd) for the mean of the nodes' log alpha.
    log_alpha_sigma
        The (mean, sd) for the log of the sd of the nodes' log alpha.
    log_size_spread
        The (mean, sd) for the log of `size_spread`, truncated above at log 5. The sd must be positive.
    log_scale_sigma
        The (mean, sd) for the log of the sd, over nodes, of `log(scale / alpha)`.
    effect_mu, log_effect_sigma
        The (mean, sd) for the mean of a term's effects over the nodes, and for the log of their sd.
    V, concentration, beta, alpha, size_spread, scale, effect
        A replacement for that variable's prior, or None to keep the one above.

    Examples
    --------
    >>> import diph_bayes as db
    >>> db.Priors(log_beta=(0, 1)).is_built_in
    True
    >>> import pymc as pm
    >>> db.Priors(alpha=pm.Gamma.dist(2, 20)).is_built_in
    False
    """

    log_concentration: tuple[float, float] = (2.0, 4.0)
    log_beta: tuple[float, float] = (-1.0, 3.0)
    alpha_mu: tuple[float, float] = (-4.0, 2.5)
    log_alpha_sigma: tuple[float, float] = (0.0, 0.6)
    log_size_spread: tuple[float, float] = (-0.7, 0.7)
    log_scale_sigma: tuple[float, float] = (0.5, 0.6)
    effect_mu: tuple[float, float] = (0.0, 2.5)
    log_effect_sigma: tuple[float, float] = (-1.0, 1.5)

    V: Any = None
    concentration: Any = None
    beta: Any = None
    alpha: Any = None
    size_spread: Any = None
    scale: Any = None
    effect: Any = None

    def __post_init__(self) -> None:
        for name in (field.name for field in fields(self) if field.name not in _REPLACEABLE):
            pair = checks.finite_array(getattr(self, name), name)
            if pair.shape != (2,) or pair[1] < 0:
                raise InputError(f"{name} must be a pair (mean, sd) with sd >= 0, not {getattr(self, name)!r}.")
            if pair[1] == 0 and name in ("log_beta", "log_size_spread"):
                raise InputError(f"{name} needs a positive sd; to fix the value, pass {name[4:]}=... instead.")
            object.__setattr__(self, name, tuple(pair.tolist()))
        for name, value in self.replaced().items():
            if isinstance(value, Real) and name != "effect":
                checks.non_negative(float(value), name)

    @classmethod
    def flat(cls) -> Priors:
        """Constant densities, under which the MAP is the MLE. They are improper, so are not for sampling.

        Returns
        -------
        Priors
            Uniform rows of V, and flat priors on the positive half-line for beta, alpha and `size_spread`.
            In a regression, the scales and the effects are flat too.

        Examples
        --------
        >>> import diph_bayes as db
        >>> db.Priors.flat().describe()["beta"]
        'flat'
        """
        return cls(concentration=0.0, beta=_half_flat, alpha=_half_flat, size_spread=_half_flat)

    def replaced(self) -> dict[str, Any]:
        """The priors that were replaced outright.

        Returns
        -------
        dict
            Each replacement, by the name of its variable. Priors that were only retuned are left out.

        Examples
        --------
        >>> import diph_bayes as db
        >>> db.Priors(log_beta=(0, 1), concentration=0).replaced()
        {'concentration': 0}
        """
        return {name: getattr(self, name) for name in _REPLACEABLE if getattr(self, name) is not None}

    @property
    def is_built_in(self) -> bool:
        """Whether every prior is of the default family, but for a concentration that is fixed at a number."""
        return all(name == "concentration" and isinstance(value, Real) for name, value in self.replaced().items())

    @property
    def is_improper(self) -> bool:
        """Whether beta has the flat prior of `Priors.flat()`, so that the posterior cannot be sampled."""
        return self.beta is _half_flat

    def spread_option(self, size_spread: bool | float | None) -> bool | float:
        """The option `size_spread`, which a prior for it turns on unless the caller says otherwise.

        Parameters
        ----------
        size_spread
            What the caller passed, or None. False or a number overrides a prior for it, with a `FitWarning`.

        Returns
        -------
        bool or float
            `size_spread` if it was given, and otherwise whether its prior was retuned or replaced.

        Examples
        --------
        >>> import diph_bayes as db
        >>> db.Priors().spread_option(None)
        False
        >>> db.Priors(log_size_spread=(-1, 0.5)).spread_option(None)
        True
        """
        retuned = self.log_size_spread != Priors.log_size_spread
        replaced = self.size_spread is not None and self.size_spread is not _half_flat
        wanted = retuned or replaced
        estimated = isinstance(size_spread, bool | np.bool_) and size_spread
        if wanted and size_spread is not None and not estimated:
            message = f"size_spread={size_spread} overrides the prior given for it. Leave it out to use that prior."
            warnings.warn(message, FitWarning, stacklevel=3)
        return wanted if size_spread is None else size_spread

    def describe(self) -> dict[str, Any]:
        """The priors as plain values, for the record of a run.

        Returns
        -------
        dict
            Each [mean, sd] pair by name, and each replacement as a number or a short description. A regression's
            pairs are left out while they are at their defaults.

        Examples
        --------
        >>> import diph_bayes as db
        >>> db.Priors(log_beta=(0, 1)).describe()["log_beta"]
        [0.0, 1.0]
        """
        unsaid = [name for name in _OF_REGRESSION if getattr(self, name) == getattr(Priors, name)]
        pairs = {f.name: list(getattr(self, f.name)) for f in fields(self) if f.name not in (*_REPLACEABLE, *unsaid)}
        return pairs | {name: _describe(value) for name, value in self.replaced().items()}

    def __repr__(self) -> str:
        return f"Priors({', '.join(f'{name}={value}' for name, value in self.describe().items())})"


def checked_priors(priors: Any, is_regression: bool = True) -> Priors:
    if priors is not None and not isinstance(priors, Priors):
        raise InputError(f"priors must be a diph_bayes.Priors, not {type(priors).__name__}.")
    priors = priors or Priors()
    if not is_regression and (
        idle := [name for name in priors.describe() if name in (*_OF_REGRESSION, "scale", "effect")]
    ):
        raise InputError(f"The prior for {idle[0]} needs scale=True or a formula.")
    return priors


def has_sphere_prior(priors: Priors) -> bool:
    """Nothing is known of which rotations and signs any other prior on V ignores."""
    if priors.V is None:
        return True
    op = getattr(getattr(priors.V, "owner", None), "op", None)
    return getattr(op, "name", "") == "sphere"


def recorded_priors(options: Mapping[str, Any]) -> Priors | None:
    """From a run's record. None if one was replaced by something that the record only names."""
    described = options.get("priors")
    if described is None or "V" in described or any(isinstance(value, str) for value in described.values()):
        return None
    return Priors(**described)


def _half_flat(name: str, dims: Any) -> Any:
    import pymc as pm

    return pm.HalfFlat(name, dims=dims)


def _describe(value: Any) -> float | str:
    if isinstance(value, Real):
        return float(value)
    if value is _half_flat:
        return "flat"
    if getattr(value, "owner", None) is not None:
        from pymc.printing import str_for_dist

        return str(str_for_dist(value))
    return getattr(value, "__name__", type(value).__name__)
