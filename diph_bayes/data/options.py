"""What the caller said about a file, and how messages name those options."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any

from diph_bayes.errors import InputError

LAYOUTS = ("sets", "long", "list", "onehot")
FILE_TYPES = ("csv", "tsv", "json", "jsonl", "hif", "xlsx", "parquet")
DELIMITER_NAMES = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "pipe": "|", "space": " "}

Column = str | int


def option(**settings: Any) -> str:
    """Spell options both ways, as in `header=False (--no-header)`; `...` stands for the user's own value."""
    keywords, flags = [], []
    for name, value in settings.items():
        flag = name.replace("_", "-")
        keywords.append(f"{name}={'...' if value is ... else repr(value)}")
        if isinstance(value, bool):
            flags.append(f"--{flag}" if value else f"--no-{flag}")
        else:
            flags.append(f"--{flag}" if value is ... else f"--{flag} {value}")
    return f"{', '.join(keywords)} ({' '.join(flags)})"


def check_count(name: str, value: Any) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 0:
        raise InputError(f"{option(**{name: ...})} must be a whole number, zero or more, not {value!r}.")


@dataclass
class Options:
    """The keywords of `read` that say how to find the edges. None means detect."""

    format: str | None = None
    items: Column | None = None
    edge: Column | None = None
    node: Column | None = None
    where: Mapping[str, Any] | None = None
    header: bool | None = None
    id_column: bool | None = None
    skip_rows: int = 0
    delimiter: str | None = None
    item_delimiter: str | None = None
    encoding: str | None = None
    sheet: str | int | None = None
    member: str | None = None

    def __post_init__(self) -> None:
        if self.format is not None:
            self.format = str(self.format).lower().replace("-", "")
            if self.format not in LAYOUTS + FILE_TYPES:
                known = ", ".join(LAYOUTS + FILE_TYPES)
                raise InputError(f"{option(format=...)} must be one of {known}, not {self.format!r}.")
        self._check_columns()
        check_count("skip_rows", self.skip_rows)
        for name in ("header", "id_column"):
            if not isinstance(getattr(self, name), bool | None):
                raise InputError(f"{name} must be True, False or None, not {getattr(self, name)!r}.")
        for name in ("delimiter", "item_delimiter"):
            value = getattr(self, name)
            if value is not None:
                value = DELIMITER_NAMES.get(str(value), str(value))
                if len(value) != 1 or value in '"\r\n':
                    raise InputError(f"{option(**{name: ...})} must be one character, or tab or space, not {value!r}.")
                setattr(self, name, value)

    def _check_columns(self) -> None:
        for name in ("items", "edge", "node"):
            if not isinstance(getattr(self, name), str | int | None):
                raise InputError(f"{option(**{name: ...})} must name one column, not {getattr(self, name)!r}.")
        if (self.edge is None) != (self.node is None):
            raise InputError(f"A long table needs both of {option(edge=..., node=...)}.")
        if self.items is not None and self.edge is not None:
            raise InputError(f"Give {option(items=...)} or {option(edge=..., node=...)}, not both.")
        if self.format in (*LAYOUTS, "hif") and self.columns and self.format != self.layout:
            raise InputError(f"{option(format=self.format)} does not go with the columns given; leave one out.")
        if not isinstance(self.where, Mapping | None):
            raise InputError(f"where must map columns to values, as in {{'cuisine': 'chinese'}}, not {self.where!r}.")

    @property
    def layout(self) -> str | None:
        if self.columns:
            return "long" if self.items is None else "list"
        return self.format if self.format in LAYOUTS else None

    @property
    def columns(self) -> list[Column]:
        """The columns that hold the edges."""
        return [column for column in (self.items, self.edge, self.node) if column is not None]

    @property
    def column_names(self) -> list[str]:
        """Every column asked for by name, which must therefore be in the header."""
        return [name for name in (*self.columns, *(self.where or ())) if isinstance(name, str) and not name.isdecimal()]
