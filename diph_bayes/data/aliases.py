"""Other names for nodes, from a mapping or a file."""

import os
import re
from collections.abc import Hashable, Iterable, Mapping
from pathlib import Path
from typing import Any

from diph_bayes.data.labels import Label, listing, plain, tidy
from diph_bayes.data.options import Options, option
from diph_bayes.data.readers.decoding import to_utf8
from diph_bayes.data.readers.delimited import delimited_table
from diph_bayes.data.readers.json_text import parse_json, starts_like_json
from diph_bayes.data.readers.unpacking import unpack
from diph_bayes.data.readers.workbook import workbook_table
from diph_bayes.data.source import Findings
from diph_bayes.data.tables.headers import is_comment
from diph_bayes.data.tables.table import Row, filled, is_blank
from diph_bayes.errors import InputError

Aliases = Mapping[Any, Any] | str | os.PathLike[str]


def load_aliases(aliases: Aliases | None, fold_case: bool, findings: Findings) -> dict[str, Label]:
    """Map the text of each old name to its final name, following chains such as a to b to c."""
    pairs: Iterable[Row]
    if aliases is None:
        return {}
    if isinstance(aliases, str | os.PathLike):
        try:
            pairs = _read_pairs(Path(aliases).expanduser(), findings)
        except InputError as error:
            raise InputError(f"The aliases file {os.fspath(aliases)}: {error}") from error
    elif hasattr(aliases, "items"):
        pairs = aliases.items()
    else:
        raise InputError(f"{option(aliases=...)} must be a mapping from old to new names, or the path of a file.")
    direct: dict[str, Label] = {}
    for old, new in pairs:
        if not isinstance(new, Hashable) or is_blank(new):
            raise InputError(f"The alias of {old!r} must be one new name, not {new!r}.")
        new = tidy(plain(new))
        if direct.setdefault(alias_key(old, fold_case), new) != new:
            raise InputError(f"The aliases send {old!r} to both {direct[alias_key(old, fold_case)]!r} and {new!r}.")
    return _follow_chains(direct, fold_case)


def alias_key(label: Label, fold_case: bool) -> str:
    """Names match as text, because a file of aliases cannot say that 7 is a number."""
    text = str(tidy(plain(label)))
    return text.casefold() if fold_case else text


def _follow_chains(direct: dict[str, Label], fold_case: bool) -> dict[str, Label]:
    final: dict[str, Label] = {}
    for key in direct:
        trail: dict[str, None] = {}
        while key not in final:
            if key in trail:
                raise InputError(f"The aliases go round in a circle: {listing(trail)}.")
            trail[key] = None
            following = alias_key(direct[key], fold_case)
            if following == key or following not in direct:
                final[key] = direct[key]
            else:
                key = following
        final.update(dict.fromkeys(trail, final[key]))
    return final


def _read_pairs(path: Path, findings: Findings) -> Iterable[Row]:
    own = Findings()
    data, name = unpack(path, None, own)
    if name.suffix == ".xlsx":
        return _two_columns(workbook_table(data, Options(), own, None).rows())
    utf8 = to_utf8(data, None, own)
    findings.warnings += [f"In the aliases file: {warning}" for warning in own.warnings]
    if starts_like_json(utf8):
        values = parse_json(utf8)
        if len(values) > 1 or not isinstance(values[0], dict):
            raise InputError("As JSON, it must be one object from old names to new names.")
        return values[0].items()
    numbered = [re.fullmatch(r"(\d+) +(\S.*)", line.strip()) for line in utf8.decode().splitlines() if line.strip()]
    try:
        return _two_columns(delimited_table(utf8, name.suffix, Options(), own).rows())
    except InputError:
        # A key to item numbers: each number, a space, and a name that may hold anything.
        if all(numbered):
            return [match.groups() for match in numbered if match]
        raise


def _two_columns(rows: Iterable[Row]) -> list[Row]:
    # A header needs no care: it is an alias that no node uses.
    pairs: list[Row] = [filled(row) for row in rows if not is_comment(row[0])]
    if len(pairs) > 1 and len(pairs[0]) == 1 and len(pairs[1]) == 2:
        del pairs[0]  # a title
    for pair in pairs:
        if len(pair) != 2:
            raise InputError(f"Each row needs two values, the old name and the new, but one has {listing(pair)}.")
    return pairs
