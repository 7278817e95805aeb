"""The conditions of `where`, from a mapping or from text such as `Quantity>0`."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from diph_bayes.errors import InputError

Where = Mapping[str, Any] | str | Iterable[str]

# An equals sign comes first, so that `income=>50K` and `age>65=yes` both ask for a value.
_FORMS = (re.compile(r"([^=]*?)([!<>]?=)(.*)", re.S), re.compile(r"(.*?)([<>])(.*)", re.S))


@dataclass(frozen=True)
class Condition:
    """With `=` a cell must be one of `values`, and with `!=` none of them. A comparison has one value."""

    column: str
    operator: str
    values: tuple[Any, ...]


def parse_where(where: Where | None) -> list[Condition]:
    if where is None:
        return []
    if isinstance(where, Mapping):
        return [Condition(column, "=", as_tuple(wanted)) for column, wanted in where.items()]
    choices: dict[tuple[str, str], list[str]] = {}
    comparisons = []
    for text in as_tuple(where):
        column, operator, value = _split(text)
        if operator in ("=", "!="):
            choices.setdefault((column, operator), []).append(value)
        else:
            comparisons.append(Condition(column, operator, (value.strip(),)))
    return [Condition(*key, tuple(values)) for key, values in choices.items()] + comparisons


def as_tuple(given: Any) -> tuple[Any, ...]:
    """One value or several, as several."""
    several = isinstance(given, Iterable) and not isinstance(given, str | bytes) and getattr(given, "ndim", 1) > 0
    return tuple(given) if several else (given,)


def _split(text: Any) -> tuple[str, str, str]:
    for form in _FORMS:
        parts = form.fullmatch(text) if isinstance(text, str) else None
        if parts and parts[1].strip():
            return parts[1].strip(), parts[2], parts[3]
    raise InputError(f"where (--where) takes KEY=VALUE, or !=, <, <=, > or >= as in 'Quantity>0', not {text!r}.")
