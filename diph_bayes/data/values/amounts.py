"""Numbers and money as people write them."""

import re
from contextlib import suppress
from decimal import Decimal

# Each way to write a number, as its pattern, its mark for thousands and its decimal mark.
_NOTATIONS = [
    (re.compile(r"[-+]?(\d*|[1-9]\d{0,2}(,\d{3})+)(\.\d*)?(e[-+]?\d{1,3})?", re.I), ",", "."),
    (re.compile(r"[-+]?(\d+|[1-9]\d{0,2}(\.\d{3})+),\d+"), ".", ","),
]
_CURRENCY = r"(?:[A-Z]{0,2}[$£€¥₹₩₽₺₪₫฿₱₦]|USD|EUR|GBP|CAD|AUD|NZD|CHF|JPY|INR|SEK|NOK|DKK|PLN|[Kk]r\.?|Rs\.?|zł|Kč|円)"
_MONEY = re.compile(rf"([-+(]?)\s*{_CURRENCY}\s*(.*)|(.*?)\s*{_CURRENCY}(\)?)")
_SPACED_THOUSANDS = re.compile(r"(?<=\d)[\s'\u2019](?=\d{3}\b)")
# Accounts write a loss as (3.75) or 3.75-.
_LOSS = re.compile(r"\(([\d.,]+)\)|([\d.,]+)-")


def is_money(text: str) -> bool:
    return bool(_MONEY.fullmatch(text) and amounts(text))


def amounts(text: str) -> list[Decimal]:
    """Every number that the text may spell: `1,250` has two."""
    text = text.replace("\u2212", "-")
    if money := _MONEY.fullmatch(text):
        text = "".join(filter(None, money.groups()))
        text = "0" if text == "-" else text  # a spreadsheet shows no money as a dash
    text = _SPACED_THOUSANDS.sub("", text)
    if loss := _LOSS.fullmatch(text):
        text = f"-{loss[1] or loss[2]}"
    found = []
    for pattern, thousands, point in _NOTATIONS:
        if pattern.fullmatch(text):
            with suppress(ArithmeticError):
                found.append(Decimal(text.replace(thousands, "").replace(point, ".")))
    return found
