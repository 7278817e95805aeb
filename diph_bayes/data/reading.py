"""Reading a hypergraph from a file."""

import gc
import os
import warnings
from collections.abc import Callable, Iterator, MappingView
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from diph_bayes.data.advice import Keywords, Outcome, advised
from diph_bayes.data.aliases import Aliases, load_aliases
from diph_bayes.data.checks import question_edges, question_labels
from diph_bayes.data.cleaning import Drop, Dropper, drop_rare, fold_codes, merge_names, tidy_labels, whole_codes
from diph_bayes.data.conditions import Where
from diph_bayes.data.formats import file_edges
from diph_bayes.data.hypergraph import Hypergraph
from diph_bayes.data.incidences import Incidences
from diph_bayes.data.names import Names, apply_names, take_variable_labels
from diph_bayes.data.options import Column, Columns, Options, as_flags, as_keywords, check_count
from diph_bayes.data.orders.folders import folder_edges, unpack_folder
from diph_bayes.data.readers.unpacking import unpack
from diph_bayes.data.source import Findings
from diph_bayes.errors import DataWarning, InputError
from diph_bayes.files import shell_word


def read(
    path: str | os.PathLike[str],
    *,
    format: str | None = None,
    items: Columns | None = None,
    edge: Columns | None = None,
    node: Columns | None = None,
    by: Columns | None = None,
    weights: Column | None = None,
    customer: Column | None = None,
    date: Column | None = None,
    date_format: str | None = None,
    name_column: Column | None = None,
    category: Column | None = None,
    present: Any = None,
    absent: Any = None,
    unmeasured: bool = False,
    transpose: bool | None = None,
    fill_down: bool = False,
    prefix_columns: bool = False,
    where: Where | None = None,
    drop: Drop | None = None,
    names: Names | None = None,
    names_columns: Columns | None = None,
    names_sheet: str | int | None = None,
    variable_labels: bool = False,
    aliases: Aliases | None = None,
    min_count: int = 1,
    fold_case: bool = False,
    integer_codes: bool = False,
    header: bool | None = None,
    id_column: bool | None = None,
    skip_rows: int = 0,
    subheadings: int | None = None,
    delimiter: str | None = None,
    item_delimiter: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    member: str | None = None,
) -> Hypergraph:
    """Read a list of sets from a table, JSON, or one of the field's own formats, compressed or not.

    A folder of like files is one table. Whatever is not given is detected.

    Parameters
    ----------
    path
        The file, or a folder of like files.
    format
        The layout ("sets", "long", "list", "onehot") or the file type ("csv", "tsv", "json", "jsonl", "hif",
        "xlsx", "parquet", "feather", "stata", "sas", "arff", "spmf", "hmetis", "gmt", "mtx", "basket").
    items
        The column or field whose cells each hold a list, or several that hold items. Columns go by name, by a
        pattern such as "dx*", or by number from 1; a field of the records in one goes by "outer.inner".
    edge, node
        The columns of a table with one row for each node of each edge. Several may together give either.
    by, weights
        The column or columns that give each set's stratum, and the column that says how many times it occurs.
    customer, date
        The columns that say whose each set is, and when it was. A set takes the earliest date of its rows.
    date_format
        How dates are written, where they do not show it: "dmy", "mdy", "ymd", "excel", "unix", "unix-ms", or a
        pattern such as "%d/%m/%Y". It holds for `where` too.
    name_column, category
        The columns with each item's name and category, in a long table or in the table of `names`. An item takes
        its commonest.
    present, absent
        With a column for each item, the cell or cells that say yes, and no. Either one settles the rest.
    unmeasured
        Blank and NA cells among such marks mean "not measured". Sets go into strata by what they lack.
    transpose
        Whether the items are in rows, and the sets in columns.
    fill_down
        In a long table, a blank key means the one above, as after merged cells.
    prefix_columns
        An item is "column=value", for a table of categories.
    where
        Keep the rows whose columns have these values, as in {"cuisine": ["thai", "greek"]}; or those that meet
        one or more conditions, as in ["Quantity>0", "Country!=France"].
    drop
        Labels that are not items. An edge that held nothing else goes too, unless the table is one-hot, and "" drops
        every empty edge.
    names, names_columns, names_sheet
        Names for ids: a mapping, a list, a file of one name a line, or a table; that table's columns of id and
        name; and its sheet.
    variable_labels
        Name the columns of a Stata file by their labels.
    aliases
        Old names to new ones, as a mapping or a two-column file.
    min_count
        After merging names, drop the nodes in fewer edges than this, then the edges that this leaves empty.
        The default drops nothing.
    fold_case
        Put labels in lower case, and merge those that differ only in the shape of a quote or a dash.
    integer_codes
        Give each whole number one spelling, among items, keys and customers: 4664.0 is 4664, and 541 joins 00541.
    header, id_column
        Whether the first row names the columns, and whether the first column identifies the rows.
    skip_rows, subheadings
        The number of lines to pass over at the top, and of rows to pass over below the header.
    delimiter, item_delimiter
        The character between cells, and the text between the items within a cell.
    encoding, sheet, member
        The encoding of text, the sheet of a workbook, and the file within a zip archive.

    Returns
    -------
    Hypergraph
        The sets, with any strata, ids, customers, dates and categories. Its `source` says what was found, dropped
        and merged.

    Raises
    ------
    InputError
        If the file is missing, damaged, too large or ambiguous. The message names the option that settles it.

    Warns
    -----
    DataWarning
        For each doubtful guess, and for what looks like a mistake in the data.

    Examples
    --------
    >>> import diph_bayes as db
    >>> with open("orders.csv", "w") as file:
    ...     for line in ["order,item,quantity", "A,tea,1", "A,scone,2", "B,tea,1", "B,jam,0"]:
    ...         print(line, file=file)
    >>> h = db.read("orders.csv", edge="order", node="item", where="quantity>0")
    >>> h.edges
    (('tea', 'scone'), ('tea',))
    >>> h.ids
    ('A', 'B')
    >>> h.source.layout
    'long'
    """
    arguments = dict(locals())
    defaults = read.__kwdefaults__ or {}
    given = {name: arguments[name] for name, default in defaults.items() if arguments[name] is not default}
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"read takes the path of a file, not a {type(path).__name__}; see Hypergraph for other data.")
    check_count("min_count", min_count)
    file = Path(os.path.expanduser(path))
    packing = Findings()
    try:
        if os.path.isdir(file):
            edges_of = partial(folder_edges, unpack_folder(file, member, packing))
        else:
            edges_of = partial(file_edges, *unpack(file, member, packing), file)
        attempt = partial(_read_unpacked, edges_of)
        found, findings = advised(lambda keywords: attempt(**keywords), given, partial(_call, path))
    except InputError as error:
        raise InputError(f"{os.fspath(path)}: {error}") from error.__cause__
    for message in findings.warnings:
        warnings.warn(message, DataWarning, stacklevel=2)
    hypergraph = Hypergraph._unchecked(found)
    # An iterator has been used up, and could not be pickled with the sets.
    is_reusable = not any(isinstance(value, Iterator | MappingView) for value in given.values())
    hypergraph.source = replace(findings.source(os.fspath(path), packing), keywords=given if is_reusable else None)
    return hypergraph


def _call(path: str | os.PathLike[str], keywords: Keywords) -> str:
    """The command that reads a file with these keywords, and the same in Python."""
    python = f"read({os.fspath(path)!r}, {as_keywords(keywords)})"
    if not all(isinstance(keywords.get(name, ""), str | os.PathLike) for name in ("aliases", "names")):
        return python
    return f"diph inspect {shell_word(os.fspath(path))} {as_flags(keywords)}\n    in Python: {python}"


@contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """Parsed rows hold no cycles, yet the collector would scan millions of them again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@_without_garbage_collection()
def _read_unpacked(
    edges_of: Callable[[Options, Findings], Incidences],
    *,
    drop: Drop | None = None,
    names: Names | None = None,
    aliases: Aliases | None = None,
    min_count: int = 1,
    fold_case: bool = False,
    **keywords: Any,
) -> Outcome:
    options = Options(**keywords, has_names=names is not None)
    findings = Findings()
    new_names = load_aliases(aliases, fold_case, findings)
    dropper = Dropper(drop, fold_case, findings)
    found = tidy_labels(edges_of(options, findings), findings)
    found = dropper.apply(whole_codes(found, options.integer_codes, findings))
    take_variable_labels(found, options, findings)
    if fold_case and findings.has_name_column:
        found = fold_codes(found)
    found = apply_names(found, names, options, findings)
    found = dropper.apply(found)
    question_edges(found, options, findings)
    found, findings.merged = merge_names(found, new_names, fold_case, findings)
    found = dropper.apply(found).in_order()
    dropper.finish()
    if not findings.is_garbage:
        findings.warnings += question_labels(found.labels)
    # A node that the file declares but never uses is kept, unless the caller has narrowed the data.
    is_narrowed = min_count > 1 or options.conditions
    found, findings.rare, findings.n_emptied = drop_rare(found, min_count if is_narrowed else 0)
    if findings.layout == "onehot":  # the order of its columns says nothing about its edges
        found = replace(found, indices=Hypergraph._unchecked(found).incidence().indices)
    return Outcome(found, findings)
