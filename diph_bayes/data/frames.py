"""Edges from frames in memory: pandas, Polars and Arrow tables, and pandas' groups."""

from dataclasses import replace
from typing import Any

import numpy as np

from diph_bayes.data.advice import Outcome, advised
from diph_bayes.data.checks import question_edges, question_spaces
from diph_bayes.data.cleaning import Drop, Dropper, whole_codes
from diph_bayes.data.conditions import as_tuple
from diph_bayes.data.incidences import Incidences
from diph_bayes.data.labels import listing, plain
from diph_bayes.data.names import Names, apply_names
from diph_bayes.data.options import Options, as_keywords
from diph_bayes.data.readers.arrow import arrow_table
from diph_bayes.data.readers.pandas_frames import pandas_table
from diph_bayes.data.source import Findings, counted
from diph_bayes.data.tables.layouts import table_edges
from diph_bayes.data.tables.table import GROUP_COLUMN, Table, name_key
from diph_bayes.errors import InputError


def libraries(value: Any) -> set[str]:
    """The packages that define a value's class and its ancestors, so that none need be imported to check."""
    return {kind.__module__.partition(".")[0] for kind in type(value).__mro__}


def is_grouped(value: Any) -> bool:
    return "pandas" in libraries(value) and hasattr(type(value), "ngroup")


def frame_edges(frame: Any, **keywords: Any) -> tuple[Incidences, list[str]]:
    """The edges, and the warnings to give. The keywords are those of `Hypergraph.from_frame`."""
    defaults = vars(Options())
    given = {name: value for name, value in keywords.items() if value is not defaults.get(name)}
    found, findings = advised(lambda more: _edges(frame, **more), given, _call)
    return found, findings.warnings


def _call(keywords: Any) -> str:
    shown = {name: ... if name == "names" else value for name, value in keywords.items()}
    return f"Hypergraph.from_frame(frame, {as_keywords(shown)})"


def _edges(frame: Any, *, drop: Drop | None = None, names: Names | None = None, **keywords: Any) -> Outcome:
    findings = Findings()
    keywords["has_names"] = names is not None
    if is_grouped(frame):
        found, options = _group_edges(frame, keywords, findings)
    else:
        options = Options(**keywords)
        found = table_edges(_table(frame, options), options, findings)
    dropper = Dropper(drop, False, findings)
    found = dropper.apply(whole_codes(found, options.integer_codes, findings))
    found = dropper.apply(apply_names(found, names, options, findings))
    dropper.finish()
    question_edges(found, options, findings)
    findings.warnings += question_spaces(found.labels)
    return Outcome(replace(found, ordered=findings.layout == "onehot"), findings)


def _table(frame: Any, options: Options) -> Table:
    if "pandas" in libraries(frame) and hasattr(frame, "columns"):
        asked = set(map(name_key, options.column_names)) - set(map(name_key, frame.columns))
        levels = [name for name in frame.index.names if name is not None and name_key(name) in asked]
        return pandas_table(frame.reset_index(levels) if levels else frame)
    if "polars" in libraries(frame) and hasattr(frame, "lazy"):
        return arrow_table(frame.lazy().collect().to_arrow())
    if hasattr(frame, "__arrow_c_stream__") and "pandas" not in libraries(frame):
        import pyarrow as pa

        try:
            return arrow_table(pa.table(frame))
        except (pa.ArrowException, TypeError) as error:
            raise InputError(f"from_frame takes a table of named columns: {error}.") from error
    raise InputError(f"from_frame takes a pandas, Polars or Arrow table or a groupby, not a {type(frame).__name__}.")


def _group_edges(groups: Any, keywords: dict[str, Any], findings: Findings) -> tuple[Incidences, Options]:
    """The groups as edges, in their own order, read as a long table."""
    if "edge" in keywords:
        raise InputError("The groups are the edges, so leave out edge, or pass the frame itself.")
    # Shifting by nothing yields the selected columns without the keys, and visits no group.
    frame = groups.shift(0)
    numbers = groups.ngroup().to_numpy(float)
    frame = frame.to_frame() if frame.ndim == 1 else frame
    keywords = dict(keywords)
    only_column = 1 if frame.shape[1] == 1 else None
    items = keywords.pop("items", only_column)
    node = keywords.pop("node", items)
    if node is None:
        raise InputError(f"Select the items among {listing(frame.columns, 30)}, as in frame.groupby('order')['item'].")
    if lost := int(np.isnan(numbers).sum()):
        findings.warnings.append(f"Left out {counted(lost, 'row')} whose key is missing, as groupby does.")
    order = np.argsort(numbers, kind="stable")[: len(numbers) - lost]
    keys = {numbers[rows[0]]: plain(key) for key, rows in groups.indices.items() if len(rows)}
    options = Options(edge=GROUP_COLUMN, node=node, **keywords)
    added = {GROUP_COLUMN: numbers[order]}
    for place, name in enumerate(groups.keys if isinstance(groups.keys, list) else [groups.keys]):
        if isinstance(name, str) and name in options.column_names:
            added[name] = [as_tuple(keys.get(number))[place] for number in numbers[order]]
    frame = frame.iloc[order].set_axis(list(map(str, frame.columns)), axis=1).assign(**added)
    found = table_edges(pandas_table(frame), options, findings)
    findings.table = None  # it is not the caller's, so its columns are no use as advice
    return replace(found, ids=list(map(keys.get, found.ids or ()))), options
