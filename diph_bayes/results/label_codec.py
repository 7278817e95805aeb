"""Labels as JSON that keeps their types."""

import datetime as dt
import json
import re
from collections.abc import Callable, Iterable
from decimal import Decimal
from fractions import Fraction
from typing import Any
from uuid import UUID

import numpy as np
import pandas as pd

from diph_bayes.data.labels import Label, plain
from diph_bayes.errors import InputError

# For each type that JSON lacks: its tag, and the functions to and from text.
_AS_TEXT: dict[type, tuple[str, Callable[[Any], str], Callable[[str], Any]]] = {
    bytes: ("bytes", bytes.hex, bytes.fromhex),
    Decimal: ("decimal", str, Decimal),
    Fraction: ("fraction", str, Fraction),
    UUID: ("uuid", str, UUID),
    dt.date: ("date", dt.date.isoformat, dt.date.fromisoformat),
    dt.time: ("time", dt.time.isoformat, dt.time.fromisoformat),
    dt.datetime: ("datetime", dt.datetime.isoformat, dt.datetime.fromisoformat),
    pd.Timestamp: ("timestamp", pd.Timestamp.isoformat, pd.Timestamp),
    pd.Timedelta: ("timedelta", lambda x: str(x.value), lambda text: pd.Timedelta(np.timedelta64(int(text), "ns"))),
}
_PARSERS = {tag: parse for tag, _, parse in _AS_TEXT.values()}
# For each type that is made of other labels: its tag, and the functions to and from those.
_AS_PARTS: dict[type, tuple[str, Callable[[Any], Iterable[Any]], Callable[[list[Any]], Any]]] = {
    tuple: ("tuple", iter, tuple),
    frozenset: ("frozenset", iter, frozenset),
    dt.timedelta: ("duration", lambda x: (x.days, x.seconds, x.microseconds), lambda parts: dt.timedelta(*parts)),
    pd.Period: ("period", lambda x: (x.ordinal, x.freqstr), lambda parts: pd.Period(ordinal=parts[0], freq=parts[1])),
    pd.Interval: ("interval", lambda x: (x.left, x.right, x.closed), lambda parts: pd.Interval(*parts)),
}
_BUILDERS = {tag: build for tag, _, build in _AS_PARTS.values()}
_SINCE_FORMAT_5 = re.compile(r'\{"(timedelta|duration|period|interval)": ')


def _encode(label: Any) -> Any:
    label = plain(label)
    if label is None or type(label) in (str, int, float, bool):
        return label
    if type(label) in _AS_PARTS:
        tag, to_parts, _ = _AS_PARTS[type(label)]
        return {tag: [_encode(part) for part in to_parts(label)]}
    if type(label) not in _AS_TEXT:
        raise InputError(
            f"The label {label!r}, of type {type(label).__name__}, cannot be saved without pickle. Relabel the nodes "
            "with strings, numbers, dates or tuples of those."
        )
    tag, to_text, _ = _AS_TEXT[type(label)]
    return {tag: to_text(label)}


def _decode(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    [(tag, content)] = value.items()
    return _BUILDERS[tag]([*map(_decode, content)]) if tag in _BUILDERS else _PARSERS[tag](content)


def encode_labels(labels: Iterable[Label]) -> str:
    return json.dumps([_encode(label) for label in labels])


def decode_labels(text: str) -> list[Label]:
    return [_decode(value) for value in json.loads(text)]


def has_newer_types(text: str) -> bool:
    """Whether encoded labels have a type that earlier releases cannot read."""
    return bool(_SINCE_FORMAT_5.search(text))
