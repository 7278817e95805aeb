"""Labels as JSON that keeps their types."""

import datetime as dt
import json
from collections.abc import Callable, Iterable
from decimal import Decimal
from fractions import Fraction
from typing import Any
from uuid import UUID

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
}
_PARSERS = {tag: parse for tag, _, parse in _AS_TEXT.values()}
_CONTAINERS = {"tuple": tuple, "frozenset": frozenset}


def _encode(label: Any) -> Any:
    label = plain(label)
    if label is None or type(label) in (str, int, float, bool):
        return label
    if type(label) in _CONTAINERS.values():
        return {type(label).__name__: [_encode(part) for part in label]}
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
    return _CONTAINERS[tag](map(_decode, content)) if tag in _CONTAINERS else _PARSERS[tag](content)


def encode_labels(labels: Iterable[Label]) -> str:
    return json.dumps([_encode(label) for label in labels])


def decode_labels(text: str) -> list[Label]:
    return [_decode(value) for value in json.loads(text)]
