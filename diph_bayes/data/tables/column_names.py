"""What the name of a column says about it."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from diph_bayes.data.options import Options
from diph_bayes.data.tables.table import Table, name_key

_EDGE_WORDS = (
    "basket|cart|order|transaction|trans|txn|invoice|receipt|recipe|session|customer|user|member|"
    "document|doc|paper|group|set|edge|hyperedge|row|record|registry|playlist|sample|patient|person|subject|visit"
)
_NODE_WORDS = "item|product|ingredient|node|tag|author|label|sku|article|keyword|element|value|name|category"
_OTHER_WORDS = "date|time|timestamp|qty|quantity|price|amount|count|weight|description|source|target|from|to"
_PEOPLE = "customer|cust|user|member|client|patient|person|subject|household|shopper|buyer|loyalty(card)?"
_PERSONAL = re.compile(
    r"mail|phone|mobile|address|street|zip|postcode|postal|birth|passport|iban|recipient|contact|telefon|adresse|kunde"
    r"|^(billing|shipping|shipto|billto|card|guest)|(sur|fore|first|last|full|given|family|vor|nach)name"
    r"|^(name|nom|nombre|tel|dob|ssn|mrn|ip)$"
)
_NUMBERED = "id|no|nr|num|number|key|code|barcode|ref|reference|#"
FREQUENCIES = ("freq", "frequency", "count", "counts", "n", "weight", "weights", "times", "cases", "number", "total")
_ID = re.compile(rf"|#|unnamed:\d+|index|indexlevel\d|t?id|({_EDGE_WORDS})(id|no|nr|number|key|code)")
_EDGE = re.compile(_EDGE_WORDS)
_KEY = re.compile(rf"({_EDGE_WORDS}|plot|site|checklist|.*sample)({_NUMBERED})?")
_HEADING = re.compile(rf"({_EDGE_WORDS}|{_NODE_WORDS}|{_OTHER_WORDS})(s|\(s\))?(id|name|code|list|description)?s?")
_PLURAL = re.compile(rf"({_NODE_WORDS}|member|basket|transaction)(s|\(s\)|list)|basket|itemset")
_ITEM = re.compile(r"(?<!line)(item|product|ingredient|article|sku|node)(?!s|list)|lineitem|^description")
_CODE = re.compile(rf"(item|product|article|artikel|listing|stock|menuitem)({_NUMBERED})|sku|plu|upc|ean|asin")
_PLACES = (
    "shop|store|outlet|branch|location|site|restaurant|cafe|kiosk|venue|pharmacy|till|register|terminal|checkout"
    "|filiale|kasse|tienda|sucursal|magasin|caisse"
)
_DAYS = "(order|sales?|receipt|invoice|transaction|business)?(date|day)|datum|fecha"
_SCOPE = re.compile(rf"(sales?|retail|pos|cash)?({_PLACES})({_NUMBERED}|name)?|{_DAYS}")
_KINDS = "gene|hugo|symbol|species|taxon|taxa|scientific|common|otu|asv|feature|item|product|ingredient|drug"
KIND_OF_ITEM = re.compile(rf"#?({_KINDS})s?(id|name|symbol)?")
_AMOUNT = re.compile(r"qty|quantity|price|amount|(?<!ac)count(?!r|y|er)|total|cost|^(n|num|numberof)(item|product)")
# What comes before a final number, or before the choice in `Sides - Corn`, `Sides [Corn]` and `has_corn`.
_STEMS = (re.compile(r"(\D*?\w\D*)\d+"), re.compile(r"(.+?(?: - |: | \[|___)|[^_.]+[_.]).+", re.S))


def is_id_name(name: Any) -> bool:
    """Whether a name can only be that of a column of identifiers."""
    return bool(_ID.fullmatch(name_key(name)) or re.search(r"[ _.-](id|ID|Id)$|[a-z]I[dD]$", str(name).strip()))


def is_edge_name(name: Any) -> bool:
    return is_id_name(name) or bool(_EDGE.fullmatch(name_key(name)))


def is_key_name(name: Any) -> bool:
    """Whether a name says that its values are sets. A bare `_id` does not: genes and drugs have ids too."""
    return bool(_KEY.fullmatch(name_key(name)))


def is_serial_name(name: Any) -> bool:
    return bool(re.search(r"[ _](number|no|nr)$|#$", str(name).strip(), re.I))


def is_list_name(name: Any) -> bool:
    return bool(_PLURAL.fullmatch(name_key(name)))


def is_item_list_name(name: Any) -> bool:
    return is_list_name(name) and not re.match("tag|label|keyword|categor|value|name|author", name_key(name))


def is_item_name(name: Any) -> bool:
    """Whether a column of this name holds one item a row, as `Lineitem name` does."""
    return bool(_ITEM.search(name_key(name))) and not is_amount_name(name)


def is_code_name(name: Any) -> bool:
    """Whether a column of this name identifies an item, as `Listing ID` does."""
    return bool(_CODE.fullmatch(name_key(name)))


def is_scope_name(name: Any) -> bool:
    """Whether a name is that of a place or a day, within which receipts are often numbered."""
    return bool(_SCOPE.fullmatch(name_key(name)))


def is_amount_name(name: Any) -> bool:
    return bool(_AMOUNT.search(name_key(name)))


def is_person_name(name: Any) -> bool:
    return bool(re.match(_PEOPLE, name_key(name)))


def is_customer_name(name: Any) -> bool:
    """Whether a name is that of a person's id, rather than of something about them, such as `customer_type`."""
    return bool(re.fullmatch(rf"({_PEOPLE})({_NUMBERED}|name|email|card)?|email(address)?", name_key(name)))


def is_private_name(name: Any) -> bool:
    """Whether a column may say who someone is, so that no message should quote it. A study's subjects go by codes."""
    key = name_key(name)
    return bool(_PERSONAL.search(key)) or (is_person_name(name) and not key.startswith("subject"))


def is_private_column(table: Table, column: int, options: Options) -> bool:
    return is_private_name(table.name_of(column)) or column in table.asked(options, ["customer"])


def is_heading(name: Any) -> bool:
    """Whether a word is far likelier to head a column than to be an item."""
    return bool(name_key(name)) and (is_id_name(name) or bool(_HEADING.fullmatch(name_key(name))))


def are_numbered(names: Sequence[Any]) -> bool:
    """Whether names count the columns, as `Item 1, Item 2` and pandas' `0, 1, 2` do."""
    parts = [re.fullmatch(r"(\D*)(\d{1,6})", name_key(name)) for name in names]
    matched = [part for part in parts if part]
    if len(matched) < max(len(names), 2) or len({part[1] for part in matched}) > 1:
        return False
    numbers = sorted(int(part[2]) for part in matched)
    return numbers[0] <= 1 and numbers == list(range(numbers[0], numbers[0] + len(names)))


def families(names: Sequence[Any]) -> dict[str, list[int]]:
    """The positions of the columns that share a stem, as `dx1, dx2` do, by that stem."""
    groups = defaultdict(list)
    for column, name in enumerate(names):
        stem = next(filter(None, (pattern.fullmatch(str(name)) for pattern in _STEMS)), None)
        if stem and not is_id_name(name):
            groups[stem[1]].append(column)
    return {stem: columns for stem, columns in groups.items() if len(columns) > 1}


def slot_columns(names: Sequence[Any]) -> list[int]:
    """The positions of numbered columns that each hold one item of a set, if the table is mostly those."""
    slots = [i for i, name in enumerate(names) if re.fullmatch(r"\D*\d+", name_key(name)) and not is_id_name(name)]
    others = [name for i, name in enumerate(names) if i not in slots and not is_edge_name(name)]
    return slots if are_numbered([names[i] for i in slots]) and len(others) < len(slots) else []
