"""Parsing JSON and JSON Lines."""

import json
import re
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np

from diph_bayes.data import limits
from diph_bayes.errors import InputError

_NOT_STRUCTURE = bytes(set(range(256)) - set(b'[]{}"'))
_TEXT = re.compile(r"\S")
_OPENING = re.compile(rb'\s*(\{\s*("[^"]*"\s*:|\})|\[\s*([\[{\]]|("[^"\n]*"|-?[\d.]+)\s*[,\]]))')


def starts_like_json(utf8: bytes) -> bool:
    return bool(_OPENING.match(utf8))


def parse_json(utf8: bytes) -> list[Any]:
    """Every top-level value of the text: one for JSON, and one a line for JSON Lines."""
    _check_depth(utf8)
    text = utf8.decode()
    values = []
    at = len(text) - len(text.lstrip())
    # Checking keys is slow, and matters most in a lone object, where a repeated key is a lost edge.
    hook: Callable[..., Any] | None = _unique_keys if text.startswith("{", at) else None
    decoder = json.JSONDecoder(object_pairs_hook=hook)
    plain_decoder = json.JSONDecoder()
    try:
        while at < len(text):
            value, end = decoder.raw_decode(text, at)
            values.append(value)
            more = _TEXT.search(text, end)
            at = more.start() if more else len(text)
            decoder = plain_decoder
    except json.JSONDecodeError as error:
        # The fields on either side may be personal, so the excerpt stops at the first comma or line's end.
        near = text[error.pos : error.pos + 1] + re.split(r"[,\n]", text[error.pos + 1 : error.pos + 20])[0]
        where = f"line {error.lineno}, column {error.colno}"
        raise InputError(f"Invalid JSON at {where}, near {near!r}: {error.msg}.") from None
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"Invalid JSON: {error}.") from None
    return values


def _unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found = dict(pairs)
    if len(found) < len(pairs):
        key = Counter(key for key, _ in pairs).most_common(1)[0][0]
        raise InputError(f"A JSON object has the key {key!r} twice, so one of its values would be lost.")
    return found


def _check_depth(utf8: bytes) -> None:
    unescaped = utf8.replace(b"\\\\", b"").replace(b'\\"', b"")
    marks = np.frombuffer(unescaped.translate(None, _NOT_STRUCTURE), dtype=np.uint8)
    quotes = marks == ord('"')
    brackets = marks[~quotes & ~np.logical_xor.accumulate(quotes)]
    steps = np.where((brackets == ord("[")) | (brackets == ord("{")), np.int8(1), np.int8(-1))
    depth = int(np.cumsum(steps, dtype=np.int32).max(initial=0))
    limits.check_limit(depth, limits.MAX_JSON_DEPTH, "levels of nesting")
