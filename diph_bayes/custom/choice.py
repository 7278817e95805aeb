"""Picking the one law that a query is about, where a model has several."""

from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import xarray as xr

from diph_bayes.data.labels import index_labels, listing, locate
from diph_bayes.errors import InputError
from diph_bayes.numerics import checks
from diph_bayes.numerics.jit import Array
from diph_bayes.symbolic.nodes import NodeAxis, labels_of_axis
from diph_bayes.symbolic.parts import Part
from diph_bayes.symbolic.shapes import length_of


class Choice(NamedTuple):
    """`parts` are those whose edges go with the result. The law is that of `part`, under `offset`.

    `offset` is a symbolic row of the model's, or None. `question` says what is still to be chosen, if anything.
    """

    parts: list[Part]
    part: Part
    offset: Any = None
    question: str | None = None


def choose(model: pm.Model, parts: list[Part], group: Any, component: Any, context: Any, has_offset: bool) -> Choice:
    groups = list(dict.fromkeys(part.group for part in parts))
    if group is not None:
        group = getattr(group, "name", group)
        if group not in groups:
            raise InputError(f"group must be the name of an observed DiPH variable ({listing(groups)}), not {group!r}.")
    asked = component is not None or context is not None or has_offset

    def undecided(subject: str, example: str, choices: str) -> Choice:
        question = (
            f"This model's parameters differ by {subject}, so say which one is meant: pass on the result of "
            f"from_pymc(idata, model, {example}). {choices}"
        )
        return Choice(parts, parts[0], None, question)

    if group is None and len(groups) > 1:
        choice = undecided("group", f"group={groups[0]!r}", f"The groups are {listing(groups)}.")
        if asked:
            raise InputError(choice.question)
        return choice
    parts = [x for x in parts if x.group == (group or groups[0])]
    before = f"group={group!r}, " if group is not None else ""
    if component is None and len(parts) > 1:
        return undecided("component", f"{before}component=0", f"They are numbered from 0 to {len(parts) - 1}.")
    if checks.whole_number(0 if component is None else component, "component", 0) >= len(parts):
        raise InputError(f"component is {component}, but they are numbered from 0 to {len(parts) - 1}.")
    part = parts[component or 0]
    if component is not None:
        before += f"component={component}, "
    if part.weight is None:
        parts = [part]

    offset = part.parameters.offset
    if offset is None:
        if context is not None:
            raise InputError(f"context was given, but {part.group!r} has no offset.")
        return Choice(parts, part)
    n_rows = length_of(offset, 0) or 0
    if context is None and has_offset:
        return Choice(parts, part)
    if context is None and n_rows > 1:
        rows = f"That is a row of its offset, from 0 to {n_rows - 1:,}; or pass offset= for a situation of your own."
        return undecided("context", f"{before}context=0", rows)._replace(part=part)
    if context is None:
        return Choice(parts, part, offset[0])
    labels = labels_of_axis(model, offset, -2)
    own = part.rows.contexts or ()
    if part.rows.by_label and any(isinstance(label, Real) for label in own):
        return Choice(parts, part, offset[_row_labelled(context, labels or own)])
    if labels is None and len(own) == n_rows and not any(isinstance(label, Real) for label in own):
        labels = own
    return Choice(parts, part, offset[_row(context, n_rows, labels)])


def _row_labelled(context: Any, labels: tuple[Any, ...]) -> int:
    """The model's own `context` took such numbers for labels, so this one does."""
    if np.ndim(context) or context not in labels:
        raise InputError(f"context must be a label of a row of offset ({listing(labels)}), not {context!r}.")
    return labels.index(context)


def _row(context: Any, n_rows: int, labels: tuple[Any, ...] | None) -> int:
    """A label of the offset's rows, or else a row's number, as in DiPH's own `context`."""
    by_number = isinstance(context, int | np.integer) and not isinstance(context, bool) and 0 <= context < n_rows
    by_label = labels.index(context) if labels and np.ndim(context) == 0 and context in labels else None
    if by_number and by_label not in (None, context):
        raise InputError(f"context={context} is both a row's number and the label of row {by_label}. Pass offset=.")
    if not by_number and by_label is None:
        named = f", or one of {listing(labels)}" if labels and labels != tuple(range(n_rows)) else ""
        raise InputError(f"context must be a row of offset, from 0 to {n_rows - 1:,}{named}; not {context!r}.")
    return int(context) if by_label is None else by_label


def own_offsets(offset: Any, nodes: tuple[Any, ...], posterior: xr.Dataset) -> Array:
    """The offsets that the user asks for, by chain, draw and node."""
    shape = (posterior.sizes["chain"], posterior.sizes["draw"], len(nodes))
    if isinstance(offset, Mapping):
        values = np.zeros(len(nodes))
        values[locate(offset, index_labels(nodes))] = checks.offsets(list(offset.values()))
        return np.broadcast_to(values, shape)
    if isinstance(offset, xr.DataArray):
        sampled = [dim for dim in ("chain", "draw") if dim in offset.dims]
        if offset.ndim != len(sampled) + 1 or any(not offset[dim].equals(posterior[dim]) for dim in sampled):
            raise InputError("offset must have a dimension for the nodes, and may have the posterior's chain and draw.")
        offset = offset.expand_dims([dim for dim in ("chain", "draw") if dim not in sampled])
        offset = offset.transpose("chain", "draw", ...)
    values = checks.offsets(NodeAxis(len(nodes), nodes).arrange(offset, -1, "offset"))
    if values.shape not in ((), shape[2:]) and not (values.ndim == 3 and values.shape[2:] == (len(nodes),)):
        raise InputError(
            f"offset must have one entry for each of the {len(nodes)} nodes, not the shape {values.shape}."
        )
    return np.broadcast_to(values, shape)
