"""Numbers as people write them."""

import re
from contextlib import suppress
from decimal import Decimal

# Each way to write a number, as its pattern, its mark for thousands and its decimal mark.
_NOTATIONS = [
    (re.compile(r"[-+]?(\d*|[1-9]\d{0,2}(,\d{3})+)(\.\d*)?(e[-+]?\d{1,3})?", re.I), ",", "."),
    (re.compile(r"[-+]?(\d+|[1-9]\d{0,2}(\.\d{3})+),\d+"), ".", ","),
]


def amounts(text: str) -> list[Decimal]:
    """Every number that the text may spell: `1,250` has two."""
    text = text.replace("\u2212", "-")
    found = []
    for pattern, thousands, point in _NOTATIONS:
        if pattern.fullmatch(text):
            with suppress(ArithmeticError):
                found.append(Decimal(text.replace(thousands, "").replace(point, ".")))
    return found
