"""Telling the draws of an approximation from those of a Markov chain.

They are independent by construction, so their R-hat is near one however wrong they are.
"""

import xarray as xr

from diph_bayes.results.record import Record

UNNAMED = "approximate"
# By the `method` in a result's record.
APPROXIMATIONS = {
    "normal": "a normal approximation around one mode, not NUTS",
    "laplace": "a Laplace approximation around one mode, not NUTS",
    "pathfinder": "Pathfinder's approximation, not NUTS",
    UNNAMED: "an approximation, such as ADVI gives, with no record of a Markov chain",
}


def approximation_of(idata: xr.DataTree) -> str | None:
    """A key of `APPROXIMATIONS`, or None for draws that R-hat can judge."""
    if "pathfinder" in idata.children:
        return "pathfinder"
    if "fit" in idata.children and "covariance_matrix" in idata["fit"].data_vars:
        return "laplace"
    record = Record.of(idata)
    if record is not None:
        return record.method if record.method in APPROXIMATIONS else None
    return UNNAMED if _lacks_a_sampler(idata) else None


def _lacks_a_sampler(idata: xr.DataTree) -> bool:
    """Several chains with no statistics are given the benefit of the doubt, unless PyMC made them: it keeps its own."""
    if "sample_stats" in idata.children:
        return not idata["sample_stats"].data_vars
    posterior = idata["posterior"]
    if "sampling_time" in posterior.attrs:
        return False
    return posterior.sizes.get("chain", 1) == 1 or posterior.attrs.get("inference_library") == "pymc"
