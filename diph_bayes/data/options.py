"""What the caller said about a file, and how messages name those options."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

from diph_bayes.data.conditions import Condition, Where, as_tuple, parse_where
from diph_bayes.errors import InputError
from diph_bayes.files import shell_word

LAYOUTS = ("sets", "long", "list", "onehot")
_OWN_FORMATS = ("arff", "spmf", "hmetis", "gmt", "mtx", "basket")
FILE_TYPES = ("csv", "tsv", "json", "jsonl", "hif", "xlsx", "parquet", "feather", "stata", "sas", *_OWN_FORMATS)
DATE_FORMATS = ("dmy", "mdy", "ymd", "excel", "unix", "unix-ms")
DELIMITER_NAMES = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "pipe": "|", "space": " "}
# The keywords for columns that describe a set, and for those that describe an item.
SET_FACTS = ("by", "weights", "customer", "date")
ITEM_FACTS = ("name_column", "category")

Column = str | int
Columns = Column | Sequence[Column]


def option(**settings: Any) -> str:
    """Spell options both ways, as in `header=False (--no-header)`; `...` stands for the user's own value."""
    return f"{as_keywords(settings)} ({as_flags(settings)})"


def as_keywords(settings: Mapping[str, Any]) -> str:
    return ", ".join(f"{name}={'...' if value is ... else repr(value)}" for name, value in settings.items())


def as_flags(settings: Mapping[str, Any]) -> str:
    """The options as a shell would need them."""
    words = []
    for name, given in settings.items():
        flag = name.replace("_", "-")
        if name == "where" and given is not ...:
            given = [f"{c.column}{c.operator}{value}" for c in parse_where(given) for value in c.values]
        if name == "names_columns" and given is not ...:
            words.append(" ".join([f"--{flag}", *(shell_word(str(word)) for word in given)]))
            continue
        for value in as_tuple(given):
            if value is ...:
                words.append(f"--{flag}")
            elif isinstance(value, bool):
                words.append(f"--{flag}" if value else f"--no-{flag}")
            else:
                joint = "=" if str(value).startswith("-") else " "
                words.append(f"--{flag}{joint}{shell_word(str(value))}")
    return " ".join(words)


def check_count(name: str, value: Any) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 0:
        raise InputError(f"{option(**{name: ...})} must be a whole number, zero or more, not {value!r}.")


class Unsettled(InputError):
    """A refusal that one of `readings` may settle. Each holds the further keywords to try."""

    def __init__(self, message: str, *readings: Mapping[str, Any]) -> None:
        super().__init__(message)
        self.readings = readings


@dataclass
class Options:
    """The keywords of `read` that say how to find the edges. None means detect."""

    format: str | None = None
    items: Columns | None = None
    edge: Columns | None = None
    node: Columns | None = None
    by: Columns | None = None
    weights: Column | None = None
    customer: Column | None = None
    date: Column | None = None
    date_format: str | None = None
    name_column: Column | None = None
    category: Column | None = None
    present: Any = None
    absent: Any = None
    unmeasured: bool = False
    transpose: bool | None = None
    fill_down: bool = False
    prefix_columns: bool = False
    names_columns: Columns | None = None
    names_sheet: str | int | None = None
    variable_labels: bool = False
    integer_codes: bool = False
    where: Where | None = None
    header: bool | None = None
    id_column: bool | None = None
    skip_rows: int = 0
    subheadings: int | None = None
    delimiter: str | None = None
    item_delimiter: str | None = None
    encoding: str | None = None
    sheet: str | int | None = None
    member: str | None = None
    # With a table of names, `name_column` and `category` may be its columns.
    has_names: bool = False

    def __post_init__(self) -> None:
        if self.format is not None:
            self.format = str(self.format).lower().replace("-", "")
            if self.format not in LAYOUTS + FILE_TYPES:
                known = ", ".join(LAYOUTS + FILE_TYPES)
                raise InputError(f"{option(format=...)} must be one of {known}, not {self.format!r}.")
        self._check_columns()
        self._check_delimiters()
        self._check_date_format()
        check_count("skip_rows", self.skip_rows)
        check_count("subheadings", self.subheadings or 0)
        for name in (
            "header",
            "id_column",
            "unmeasured",
            "transpose",
            "fill_down",
            "prefix_columns",
            "variable_labels",
        ):
            if not isinstance(getattr(self, name), bool | None):
                raise InputError(f"{name} must be True, False or None, not {getattr(self, name)!r}.")
        self.conditions: list[Condition] = parse_where(self.where)

    def _check_columns(self) -> None:
        single = [(name, 1, "one column") for name in ("weights", "customer", "date", *ITEM_FACTS)]
        for name, count, words in (*single, ("names_columns", 2, "the id and the name")):
            if getattr(self, name) is not None and len(self.asked(name)) != count:
                raise InputError(f"{option(**{name: ...})} must name {words}, not {getattr(self, name)!r}.")
        for name in ("items", "edge", "node", *SET_FACTS, *ITEM_FACTS, "names_columns"):
            given = getattr(self, name)
            columns = self.asked(name)
            if given is not None and not (columns and all(isinstance(column, str | Integral) for column in columns)):
                raise InputError(f"{option(**{name: ...})} must name one column or several, not {given!r}.")
        if (self.edge is None) != (self.node is None):
            raise InputError(f"A long table needs both of {option(edge=..., node=...)}.")
        if self.items is not None and self.edge is not None:
            raise InputError(f"Give {option(items=...)} or {option(edge=..., node=...)}, not both.")
        if (self.marks or self.unmeasured) and (self.edge is not None or self.format in ("sets", "long", "list")):
            raise InputError(f"{option(present=..., absent=..., unmeasured=True)} need a column for each item.")
        if self.fill_down and self.layout != "long":
            raise InputError(
                f"{option(fill_down=True)} fills the key of a long table; give {option(edge=..., node=...)}."
            )
        if self.prefix_columns and self.layout in ("long", "onehot"):
            raise InputError(f"{option(prefix_columns=True)} needs a row for each set, with a category in each cell.")
        if self.format in (*LAYOUTS, "hif") and self.columns and self.format != self.layout:
            raise InputError(f"{option(format=self.format)} does not go with the columns given; leave one out.")

    def _check_date_format(self) -> None:
        is_pattern = isinstance(self.date_format, str) and "%" in self.date_format
        if self.date_format is not None and not is_pattern and self.date_format not in DATE_FORMATS:
            known = f"{', '.join(DATE_FORMATS)}, or a pattern such as %d/%m/%Y"
            raise InputError(f"{option(date_format=...)} must be one of {known}, not {self.date_format!r}.")
        if self.date_format is not None and self.date is None and self.where is None:
            raise InputError(f"{option(date_format=...)} needs {option(date=...)}, or a date in {option(where=...)}.")

    def _check_delimiters(self) -> None:
        if self.delimiter is not None:
            self.delimiter = DELIMITER_NAMES.get(str(self.delimiter), str(self.delimiter))
            if len(self.delimiter) != 1 or self.delimiter in '"\r\n':
                raise InputError(
                    f"{option(delimiter=...)} must be one character, or tab or space, not {self.delimiter!r}. "
                    f"For a longer one between items, give {option(item_delimiter=...)}."
                )
        if self.item_delimiter is not None:
            self.item_delimiter = DELIMITER_NAMES.get(str(self.item_delimiter), str(self.item_delimiter))
            if self.item_delimiter in ("", '"'):
                raise InputError(f"{option(item_delimiter=...)} must not be empty, or a quotation mark.")

    @property
    def layout(self) -> str | None:
        if self.edge is not None:
            return "long"
        if self.marks or self.unmeasured:
            return "onehot"
        if self.items is not None and self.format not in ("sets", "onehot"):
            return "list"
        return self.format if self.format in LAYOUTS else None

    def asked(self, name: str) -> tuple[Any, ...]:
        """The values of a keyword that takes one or several."""
        return () if getattr(self, name) is None else as_tuple(getattr(self, name))

    @property
    def marks(self) -> tuple[Any, ...]:
        return *self.asked("present"), *self.asked("absent")

    @property
    def columns(self) -> list[Column]:
        """The columns that hold the edges."""
        return [*self.asked("items"), *self.asked("edge"), *self.asked("node")]

    @property
    def fact_columns(self) -> list[Column]:
        """The columns that describe the edges."""
        described = [column for name in SET_FACTS for column in self.asked(name)]
        return [*(condition.column for condition in self.conditions), *described]

    @property
    def column_names(self) -> list[str]:
        """Every column asked for by name or pattern, which must therefore be in the header."""
        columns = self.columns + self.fact_columns
        if self.edge is not None and not self.has_names:
            columns += [column for name in ITEM_FACTS for column in self.asked(name)]
        return [name for name in columns if isinstance(name, str) and not name.isdecimal()]
