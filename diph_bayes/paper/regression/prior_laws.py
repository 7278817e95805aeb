"""A regression's built-in priors without PyMC: their draws and densities. The tests hold both to `build_model`'s."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import xarray as xr

from diph_bayes.data.hypergraph import Hypergraph
from diph_bayes.numerics.jit import Array
from diph_bayes.paper import prior_laws as plain
from diph_bayes.paper.priors import Priors
from diph_bayes.paper.regression.averages import mean_inclusion
from diph_bayes.paper.regression.draws import simulate_sets
from diph_bayes.paper.regression.hyperpriors import has_uniform_rows
from diph_bayes.paper.regression.parameters import Parameters
from diph_bayes.paper.regression.problem import RegressionProblem

# It makes a data set from the draw with this number.
Simulator = Callable[[int, np.random.Generator], Hypergraph]


def _as_plain(priors: Priors, d: int) -> Priors:
    """Those of V, beta, alpha and the spread."""
    if d == 0:
        return replace(priors, concentration=0, beta=0)
    return replace(priors, concentration=0) if has_uniform_rows(priors) else priors


def log_densities(priors: Priors, posterior: xr.Dataset, d: int) -> xr.Dataset:
    found = plain.log_densities(_as_plain(priors, d), posterior)
    if d == 0:
        found = found.drop_vars("V")
    for name in ("scale_sigma", "effect_sigma"):
        if name in posterior:
            found[name] = plain.log_normal_density(posterior[name], *getattr(priors, f"log_{name}"))
    if "effect_mu" in posterior:
        found["effect_mu"] = plain.normal_density(posterior["effect_mu"], *priors.effect_mu)
    if "scale_deviation" in posterior:
        deviations = posterior["scale_deviation"]
        sd = posterior.get("scale_sigma", np.exp(priors.log_scale_sigma[0]))
        # The deviations sum to zero, so they have one dimension fewer than there are nodes.
        spare = plain.normal_density(0 * posterior["beta"], 0, sd)
        found["scale_deviation"] = plain.normal_density(deviations, 0, sd).sum("node") - spare
    if "effect" in posterior and priors.effect is None:
        mean = posterior.get("effect_mu", priors.effect_mu[0])
        sd = posterior.get("effect_sigma", np.exp(priors.log_effect_sigma[0]))
        found["effect"] = plain.normal_density(posterior["effect"], mean, sd)
    return found


def draw_parameters(
    priors: Priors, count: int, problem: RegressionProblem, rng: np.random.Generator
) -> tuple[dict[str, Array], Simulator]:
    """By draw, under the posterior's names; and what simulates sets with the problem's covariates from each."""
    n = problem.plain.n_nodes
    n_terms = len(problem.design.terms)
    estimates_spread = problem.plain.estimate_spread
    drawn = plain.draw_parameters(_as_plain(priors, problem.d), count, n, problem.plain.d, estimates_spread, rng)
    drawn["scale"] = np.full((count, n), float(priors.scale) if problem.d and priors.scale is not None else 1.0)
    if problem.d and priors.scale is None:
        drawn["scale_sigma"] = rng.lognormal(*priors.log_scale_sigma, count)
        deviations = rng.normal(0, drawn["scale_sigma"][:, None], (count, n))
        drawn["scale_deviation"] = deviations - deviations.mean(axis=1, keepdims=True)
        relative = drawn["alpha"] * np.exp(drawn["scale_deviation"])
        drawn["scale"] = relative / relative.mean(axis=1, keepdims=True)
    effects = np.full((count, n_terms, n), float(priors.effect or 0))
    if n_terms and priors.effect is None:
        drawn["effect_mu"] = rng.normal(*priors.effect_mu, (count, n_terms))
        drawn["effect_sigma"] = rng.lognormal(*priors.log_effect_sigma, (count, n_terms))
        effects = rng.normal(drawn["effect_mu"][..., None], drawn["effect_sigma"][..., None], effects.shape)
    if n_terms:
        drawn |= {"effect": effects, "coefficient": effects / problem.design.sd[:, None]}
    fixed = {
        "scale_sigma": priors.log_scale_sigma,
        "effect_mu": priors.effect_mu,
        "effect_sigma": priors.log_effect_sigma,
    }
    drawn = {name: values for name, values in drawn.items() if name not in fixed or fixed[name][1] > 0}

    spreads = drawn.get("size_spread", np.full(count, problem.plain.fixed_spread))
    strengths = drawn["beta"][:, None] * drawn["scale"]
    points = [Parameters.of(*each) for each in zip(drawn["V"], strengths, drawn["alpha"], effects, spreads)]
    drawn["inclusion"] = np.array([mean_inclusion(point, problem.sets.rows, problem.nonempty) for point in points])
    return drawn, lambda k, own: simulate_sets(points[k], problem.sets, problem.nonempty, own)
