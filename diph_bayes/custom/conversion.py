"""From the draws of a user's model to a result that the library's functions take.

The user's groups keep their names and dims, so that PyMC can go on using them. What the library reads is added in
groups of its own, since a user's `beta` may as well be the effect of price.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from diph_bayes.custom.choice import Choice, choose, own_offsets
from diph_bayes.custom.fitted_data import check_covariates_as_fitted
from diph_bayes.custom.graphs import every_draw, parents
from diph_bayes.custom.group_law import group_law
from diph_bayes.custom.laplace import check_laplace
from diph_bayes.custom.replication import all_edges, replicate
from diph_bayes.custom.symmetry import align_model, frame_variables
from diph_bayes.custom.whole_data import without_minibatches
from diph_bayes.data.labels import listing
from diph_bayes.errors import InputError
from diph_bayes.grouping.model.parameters import GroupParameters
from diph_bayes.grouping.samples import MODEL
from diph_bayes.numerics.jit import Array
from diph_bayes.paper.convergence import convergence
from diph_bayes.paper.frames import unalign, with_poles_restored
from diph_bayes.paper.law.alignment import align_draws
from diph_bayes.paper.law.ensemble import Ensemble
from diph_bayes.paper.law.simulate import normalise_rows
from diph_bayes.paper.model.build import is_as_built, regression_of
from diph_bayes.paper.regression.problem import RegressionProblem
from diph_bayes.paper.regression.tree import tree_from_pymc
from diph_bayes.results.approximations import APPROXIMATIONS, UNNAMED, approximation_of
from diph_bayes.results.convergence import WATCHED
from diph_bayes.results.record import Record
from diph_bayes.results.replicates import REPLICATES_GROUP, replicates_dataset
from diph_bayes.results.stored_edges import edges_dataset, label_array
from diph_bayes.results.tree import DATA_GROUP, PARAMETER_GROUP, by_chain_and_draw, record_of
from diph_bayes.running.parallel import one_blas_thread
from diph_bayes.symbolic.parts import Part, parts_of
from diph_bayes.symbolic.shapes import length_of

# Convergence is checked on at most this many evenly spaced entries of a variable, to bound the time and the storage.
_MOST_WATCHED = 1500
_SAMPLES = ("chain", "draw")


def from_pymc(
    idata: xr.DataTree,
    model: pm.Model,
    *,
    group: str | None = None,
    component: int | None = None,
    context: Any = None,
    offset: Any = None,
    approximate: bool | None = None,
) -> xr.DataTree:
    """Make the output of `pm.sample`, or of an approximation, into a result that the library's functions take.

    Where the model has several laws, `diagnose` and `save` take the result as it is, but a query is about one law.
    Choose it with the keywords. A regression from `build_model` becomes a result like that of `sample_posterior`, for
    `coefficients` and `at_covariates`.

    Parameters
    ----------
    idata
        The draws. They may also come from ADVI, Pathfinder, a Laplace fit, `sample_model`, `load` or this function.
    model
        The model as it was sampled, with an observed `DiPH` or `GroupDiPH`, a mixture of them, or a
        potential that weighs their log-probabilities by set. Minibatches stand for all their data.
    group
        The name of an observed variable, if there are several.
    component
        The place in a mixture, or in a batch of parameters.
    context
        A row of the model's `offset`, by its number or its label. Without contexts, that is an edge.
    offset
        Offsets to add to those of `context`, or without it to use in their place: a number, a value for each node, a
        dict for some nodes such as `{"cola": -np.inf}`, or a `DataArray` that also varies by chain and draw.
    approximate
        Whether the draws are from an approximation, which `diagnose` never calls converged. By default they are if
        they come from Pathfinder or a Laplace fit, or carry no sign of a Markov chain, as ADVI's do not.

    Returns
    -------
    xarray.DataTree
        A copy of `idata`, whose draws are aligned as far as the model's symmetries allow. Your variables keep their
        names and dims. The data, and the parameters of the chosen law, are added in groups of their own.

    Raises
    ------
    InputError
        If `pm.set_data` has changed the covariates of the fitted sets, or a Laplace fit does not match the posterior.

    Examples
    --------
    Ask what completes a set when coffee is out of stock.

    >>> import diph_bayes as db
    >>> sets = 20 * [["tea", "jam"], ["tea"], ["coffee", "jam"], ["coffee"], ["jam"], []]
    >>> import numpy as np
    >>> import pymc as pm
    >>> with pm.Model(coords={"node": ["coffee", "jam", "tea"]}) as model:
    ...     beta = pm.LogNormal("beta")
    ...     edges = db.DiPH("edges", [[1, 0], [0, 1], [1, 0]], beta, [0.1] * 3, observed=db.Hypergraph(sets))
    ...     idata = pm.sample(100, tune=100, chains=2, cores=1, random_seed=0, progressbar=False, quiet=True)
    >>> result = db.from_pymc(idata, model, offset={"coffee": -np.inf})
    >>> db.complete(result, ["jam"], top=1).index.tolist()
    ['tea']
    """
    model = without_minibatches(model)
    check_covariates_as_fitted(idata, model)
    parts = parts_of(model)
    is_ours = isinstance(idata, xr.DataTree) and Record.of(idata) and "posterior" in idata
    if is_ours and "pole" in idata["posterior"] and "pole" not in model.named_vars:
        idata = unalign(idata)
    posterior = _checked_posterior(idata, model)
    method = _method(idata, approximate)
    earlier = Record.of(idata) or Record(None, {})
    if method == "laplace" and earlier.method != method:
        check_laplace(idata["fit"].to_dataset(), model, parts)
    regression = regression_of(model)
    if regression and is_as_built(model) and all(x is None for x in (group, component, context, offset)):
        return _as_regression(idata, model, regression, posterior, replace(earlier, method=method))
    choice = choose(model, parts, group, component, context, offset is not None)
    grouped = has_groups(parts)
    with one_blas_thread():
        extra = None if offset is None else own_offsets(offset, choice.part.edges.nodes, posterior)
        if grouped:
            law = group_law(model, choice, posterior, extra)
            watched = _watched(model, [], posterior, xr.Dataset())
            own = {"given_size": False, "families": True}
        else:
            posterior, moved = align_model(model, parts, with_poles_restored(posterior))
            law = _law(model, choice, posterior, extra, moved)
            watched = _watched(model, parts, posterior, law)
            own = _options(model, choice.part, law)
        groups = {PARAMETER_GROUP: law.assign(watched)}
        groups[DATA_GROUP] = edges_dataset(all_edges(choice.parts))
        if len(choice.parts) > 1 or offset is not None or _has_contexts(choice.part) or choice.part.edges.unmeasured:
            replicates = replicate(model, choice.parts, posterior, np.random.default_rng(0))
            groups[REPLICATES_GROUP] = replicates_dataset(replicates)
    if len(parts) == 1 and not grouped and REPLICATES_GROUP not in groups:
        posterior = _with_free_names(posterior, law, model)

    result = idata.drop_nodes(REPLICATES_GROUP, errors="ignore").copy()
    for name, dataset in {"posterior": posterior, **groups}.items():
        result[name] = xr.DataTree(dataset)
    options: dict[str, Any] = {
        name: earlier.options[name] for name in ("draws", "tune", "chains") if name in earlier.options
    }
    options |= own | {"nonempty": choice.part.nonempty}
    if any(part.is_weighted for part in choice.parts):
        options["weighted"] = True
    chosen = {"group": getattr(group, "name", group), "component": component, "context": context}
    options |= {name: str(value) for name, value in chosen.items() if value is not None}
    made = replace(earlier, options=options, model=MODEL if grouped else None, aligned=None, question=choice.question)
    made = replace(made, method=method)
    made.attach(result)
    replace(made, converged=convergence(result).ok).attach(result)
    return result


def _as_regression(
    idata: xr.DataTree, model: pm.Model, problem: RegressionProblem, posterior: xr.Dataset, earlier: Record
) -> xr.DataTree:
    """The model is the library's own, so its draws become what `sample_posterior` would return."""
    missing = [x for x in model.deterministics if x.name not in posterior]
    for variable, draws in zip(missing, every_draw(model, missing, posterior) if missing else ()):
        posterior[variable.name] = (*_SAMPLES, *model.named_vars_to_dims.get(variable.name, ())), draws
    priors = model["edges"].tag.priors
    lengths = {name: earlier.options[name] for name in ("draws", "tune", "chains") if name in earlier.options}
    made = replace(
        earlier, options=problem.options | lengths | {"priors": priors.describe()}, aligned=None, question=None
    )
    numbered = posterior.drop_vars(["chain", "draw", "node", "axis", "term"], errors="ignore")
    ours = tree_from_pymc(problem, priors, numbered, {}, made)
    result = idata.drop_nodes([REPLICATES_GROUP, PARAMETER_GROUP, DATA_GROUP], errors="ignore").copy()
    result["posterior"] = ours["posterior"].to_dataset().assign_coords({dim: posterior[dim] for dim in _SAMPLES})
    result["constant_data"] = ours["constant_data"].to_dataset()
    made = record_of(ours)
    made.attach(result)
    replace(made, converged=convergence(result).ok).attach(result)
    return result


def _method(idata: xr.DataTree, approximate: bool | None) -> str | None:
    """What to record as the source of the draws, so that an approximation is still known for one after saving."""
    found = approximation_of(idata)
    if approximate is None:
        approximate = found is not None
    if approximate:
        return found or UNNAMED
    if found not in (None, UNNAMED):
        raise InputError(f"approximate=False, but these draws are {APPROXIMATIONS[found]}.")
    record = Record.of(idata)
    return "pymc" if record is None or found else record.method


def has_groups(parts: list[Part]) -> bool:
    """Whether a model is of groups and themes, rather than of DiPH."""
    kinds = {isinstance(part.parameters, GroupParameters) for part in parts}
    if len(kinds) > 1:
        raise InputError("This model observes both a DiPH and a GroupDiPH, which only PyMC's own functions take.")
    return kinds.pop()


def _options(model: pm.Model, part: Part, law: xr.Dataset) -> dict[str, Any]:
    estimated = bool(parents(model, [part.parameters.size_spread]))
    fixed = law.get("size_spread", np.zeros(1))
    return {"d": law.sizes["axis"], "size_spread": estimated or float(fixed.max()) or False}


def _has_contexts(part: Part) -> bool:
    return part.parameters.offset is not None and length_of(part.parameters.offset, 0) != 1


def _checked_posterior(idata: Any, model: pm.Model) -> xr.Dataset:
    if not isinstance(idata, xr.DataTree) or "posterior" not in idata.children:
        raise InputError(f"Expected the DataTree that pm.sample returns, with a posterior, not {type(idata).__name__}.")
    posterior = idata["posterior"].to_dataset()
    posterior = by_chain_and_draw(posterior, nodes_first=False)
    if missing := [rv.name for rv in model.free_RVs if rv.name not in posterior]:
        raise InputError(
            f"The posterior has no draws of {listing(missing)}. It needs every free variable of the model."
        )
    for rv in model.free_RVs:
        draws = posterior[rv.name]
        dims = model.named_vars_to_dims.get(rv.name) or ()
        if dims and set(dims) == set(draws.dims[2:]):
            posterior[rv.name] = draws = draws.transpose(*_SAMPLES, *dims)
        shape = tuple(length_of(rv, k) for k in range(rv.ndim))
        if draws.shape[2:] != shape or not draws.size:
            raise InputError(f"The draws of {rv.name!r} have the shape {draws.shape}, but in the model it is {shape}.")
        if not np.isfinite(draws.values).all():
            raise InputError(f"Some draws of {rv.name!r} are NaN or infinite, as after an interrupt. Select the rest.")
        for dim in (dim for dim in dims if dim in posterior.indexes and model.coords.get(dim) is not None):
            drawn, declared = (list(map(str, x)) for x in (posterior.indexes[dim], model.coords[dim]))
            # Samplers change the types of labels, so only labels that plainly moved or went are refused.
            if drawn != declared and (isinstance(model.coords[dim][0], str | int) or set(drawn) == set(declared)):
                raise InputError(f"The posterior's coordinate {dim!r} differs from the model's, or its order does.")
    return posterior


def _law(model: pm.Model, choice: Choice, posterior: xr.Dataset, extra: Array | None, moved: set[Any]) -> xr.Dataset:
    """The chosen parameters by draw, with any offsets folded into alpha and scale."""
    part = choice.part
    wanted = part.parameters._replace(offset=choice.offset, context=None).given()
    draws = dict(zip(wanted, every_draw(model, list(wanted.values()), posterior)))
    if "offset" in draws or extra is not None:
        q = np.exp(draws.pop("offset", 0.0) + (0.0 if extra is None else extra))
        draws["alpha"], draws["scale"] = q * draws["alpha"], q * draws.get("scale", 1.0)
    if not np.allclose(np.linalg.norm(draws["V"], axis=-1), 1, atol=1e-3):
        raise InputError("The rows of V are not unit vectors in these draws, as after averaging them.")
    if not np.allclose(np.linalg.norm(draws["V"], axis=-1), 1, rtol=0, atol=1e-12):
        draws["V"] = normalise_rows(draws["V"])
    free = parents(model, [part.parameters.V])
    already_aligned = len(free) == 1 and free[0] in moved
    if free and not already_aligned:
        align_draws(draws["V"], np.sqrt(part.edges.degrees() + 1))
    if choice.question is None:
        draws["inclusion"] = _inclusion(draws, part.nonempty)
    if not draws["size_spread"].any():
        del draws["size_spread"]
    coords = {dim: posterior[dim].values for dim in _SAMPLES}
    coords |= {"node": label_array(part.edges.nodes), "axis": np.arange(draws["V"].shape[-1])}
    return xr.Dataset({name: (list(coords)[: x.ndim], x) for name, x in draws.items()}, coords)


def _inclusion(draws: dict[str, Any], nonempty: bool) -> Array:
    result = np.empty_like(draws["alpha"])
    for k in np.ndindex(result.shape[:2]):
        scale = draws["scale"][k] if "scale" in draws else None
        ensemble = Ensemble.of(draws["V"][k], draws["beta"][k], draws["alpha"][k], scale)
        if nonempty and not (ensemble.alpha.any() or ensemble.positions.any()):
            raise InputError("With these offsets no node is on offer, but the model's edges are never empty.")
        result[k] = ensemble.marginals(*ensemble.scale_mixture(draws["size_spread"][k], nonempty))
    return result


def _watched(model: pm.Model, parts: list[Part], posterior: xr.Dataset, law: xr.Dataset) -> dict[str, xr.DataArray]:
    """The rest of what must converge: every free variable that needs no frame, and cosines for those that do.

    `parts` are those with positions, and `law` holds what is checked already.
    """
    rows = frame_variables(model, parts, posterior) if parts else {}
    framed = {rv.name for rv in parents(model, [part.parameters.V for part in parts])}.union(*rows.values())
    names = []
    columns = [np.empty((posterior.sizes["chain"], posterior.sizes["draw"], 0))]
    for rv in model.free_RVs:
        draws = posterior[rv.name]
        if any(x.shape == draws.shape and np.allclose(x, draws) for x in law.data_vars.values()):
            continue
        if rv in rows:
            unit = draws / np.sqrt((draws**2).sum(draws.dims[-1]))
            cosines = (unit * unit.roll({draws.dims[-2]: -1})).sum(draws.dims[-1])
            draws = (cosines**2).rename(f"cos2 of {rv.name}")
        elif rv.name in framed:
            continue
        shape = draws.shape[2:]
        kept = np.unique(np.linspace(0, np.prod(shape) - 1, _MOST_WATCHED).astype(int))
        columns.append(draws.values.reshape(*draws.shape[:2], -1)[:, :, kept])
        labels = [draws[dim].values[at] for dim, at in zip(draws.dims[2:], np.unravel_index(kept, shape or (1,)))]
        names += [f"{draws.name}[{', '.join(map(str, place))}]" for place in zip(*labels)] or [str(draws.name)]
    if not names:
        return {}
    return {WATCHED: xr.DataArray(np.dstack(columns), {"quantity": label_array(names)}, (*_SAMPLES, "quantity"))}


def _with_free_names(posterior: xr.Dataset, law: xr.Dataset, model: pm.Model) -> xr.Dataset:
    """Add `inclusion` and the rest to the posterior too, as `sample_posterior` does, where nothing is in the way."""
    taken = [dim for dim in ("node", "axis") if dim in posterior.variables or dim in posterior.dims]
    if any(dim not in posterior.dims or list(posterior[dim].values) != list(law[dim].values) for dim in taken):
        return posterior
    free = [name for name in law.data_vars if name not in model.named_vars and name not in posterior.dims]
    return posterior.assign({name: law[name].drop_vars(taken, errors="ignore") for name in free})
