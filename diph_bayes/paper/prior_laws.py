"""The built-in priors without PyMC: their draws and densities. The tests hold both to `build_model`'s."""

import numpy as np
import xarray as xr
from scipy.special import gammaln, log_ndtr
from scipy.stats import truncnorm

from diph_bayes.numerics.jit import Array
from diph_bayes.paper.law.normaliser import MAX_SIZE_SPREAD
from diph_bayes.paper.priors import Priors

Value = xr.DataArray | float
# The variables whose priors are stated for their logarithms.
LOG_NORMAL = "alpha", "beta", "concentration", "alpha_sigma", "size_spread", "scale_sigma", "effect_sigma"


def normal_density(value: xr.DataArray, mean: Value, sd: Value) -> xr.DataArray:
    return -0.5 * ((value - mean) / sd) ** 2 - xr.apply_ufunc(np.log, sd * np.sqrt(2 * np.pi))


def log_normal_density(value: xr.DataArray, mean: Value, sd: Value) -> xr.DataArray:
    logs = xr.apply_ufunc(np.log, value)
    return normal_density(logs, mean, sd) - logs


def _fixed_values(priors: Priors) -> dict[str, float]:
    """Those that are given outright, and the hyperparameters whose prior has no width."""
    pairs = {"concentration": priors.log_concentration, "alpha_sigma": priors.log_alpha_sigma}
    fixed = {name: float(np.exp(mean)) for name, (mean, sd) in pairs.items() if not sd}
    mean, sd = priors.alpha_mu
    if not sd:
        fixed["alpha_mu"] = mean
    return fixed | priors.replaced()


def _highest_spread(priors: Priors) -> float:
    """In standard deviations of its logarithm."""
    mean, sd = priors.log_size_spread
    return float((np.log(MAX_SIZE_SPREAD) - mean) / sd)


def log_densities(priors: Priors, posterior: xr.Dataset) -> xr.Dataset:
    fixed = _fixed_values(priors)

    def free(name: str) -> bool:
        return name in posterior and name not in fixed

    def value(name: str) -> Value:
        return fixed[name] if name in fixed else posterior[name]

    V = posterior["V"]
    d = V.sizes["axis"]
    height = xr.dot(V, posterior["pole"], dim="axis") if "pole" in posterior else V.isel(axis=0, drop=True)
    concentration = value("concentration")
    at_pole, off_pole = (xr.apply_ufunc(np.log1p, x) for x in (concentration, (1 - height**2).clip(0) * concentration))
    found = {"V": -d / 2 * off_pole + (d - 1) / 2 * at_pole - np.log(2) - d / 2 * np.log(np.pi) + gammaln(d / 2)}
    if free("alpha"):
        found["alpha"] = log_normal_density(posterior["alpha"], value("alpha_mu"), value("alpha_sigma"))
    if free("alpha_mu"):
        found["alpha_mu"] = normal_density(posterior["alpha_mu"], *priors.alpha_mu)
    for name in filter(free, ("beta", "concentration", "alpha_sigma", "size_spread")):
        found[name] = log_normal_density(posterior[name], *getattr(priors, f"log_{name}"))
    if "size_spread" in found:
        found["size_spread"] -= log_ndtr(_highest_spread(priors))
    return xr.Dataset(found)


def draw_parameters(
    priors: Priors, count: int, n_nodes: int, d: int, with_spread: bool, rng: np.random.Generator
) -> dict[str, Array]:
    """By draw, under the posterior's names."""
    fixed = _fixed_values(priors)
    laws = {"concentration": priors.log_concentration, "alpha_sigma": priors.log_alpha_sigma, "beta": priors.log_beta}
    drawn = {name: rng.lognormal(mean, sd, count) for name, (mean, sd) in laws.items()}
    drawn["alpha_mu"] = rng.normal(*priors.alpha_mu, count)
    if with_spread:
        logs = truncnorm.rvs(-np.inf, _highest_spread(priors), *priors.log_size_spread, count, random_state=rng)
        drawn["size_spread"] = np.exp(logs)
    drawn |= {name: np.full(count, value) for name, value in fixed.items() if name in drawn}
    V = rng.normal(size=(count, n_nodes, d))
    V[:, :, 0] *= np.sqrt(1 + drawn["concentration"])[:, None]
    alpha = rng.lognormal(drawn["alpha_mu"][:, None], drawn["alpha_sigma"][:, None], (count, n_nodes))
    drawn = {name: values for name, values in drawn.items() if name not in fixed or name in ("beta", "size_spread")}
    if "alpha" in fixed:
        alpha[:] = fixed["alpha"]
        drawn = {name: values for name, values in drawn.items() if not name.startswith("alpha_")}
    return {"V": V / np.linalg.norm(V, axis=2, keepdims=True), "alpha": alpha} | drawn
