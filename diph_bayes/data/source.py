"""The record of how a file was read."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from diph_bayes.data.labels import Label, listing
from diph_bayes.data.tables.table import Table

# Marks the warning that `drop=""` answers.
BLANK_ROWS = "read as empty edges"


@dataclass(frozen=True)
class Source:
    """What was detected in a file, and everything dropped or merged on the way to its hypergraph.

    Attributes
    ----------
    path, layout
        The file, and how it holds its edges: "sets", "long", "list", "onehot" or "hif".
    detected
        The packing, file type, encoding, delimiter and columns, in words.
    notes, warnings
        What else was left out or assumed. The second were also issued as `DataWarning`.
    merged
        An (old label, new label) pair for each label that aliases or case folding changed.
    dropped_nodes, dropped_edges
        The labels that `min_count` removed, and the number of edges that this left empty.
    keywords
        What `read` was given, so that a formula can take further columns from the file. None if they cannot be reused.
    """

    path: str
    layout: str
    detected: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    merged: tuple[tuple[Label, Label], ...] = field(default=(), repr=False)
    dropped_nodes: tuple[Label, ...] = field(default=(), repr=False)
    dropped_edges: int = 0
    keywords: Mapping[str, Any] | None = field(default=None, repr=False, compare=False)

    def describe(self, most: int = 8) -> str:
        """The record as text, naming at most `most` labels in each list."""
        lines = [("File", self.path), ("Layout", self.layout), ("Detected", "; ".join(self.detected))]
        lines += [("Merged", f"{old!r} -> {new!r}") for old, new in self.merged[:most]]
        if len(self.merged) > most:
            lines.append(("Merged", f"and {len(self.merged) - most:,} more"))
        if self.dropped_nodes:
            rare = counted(len(self.dropped_nodes), "rare node")
            lines.append(("Dropped", f"{rare}: {listing(self.dropped_nodes, most)}"))
        if self.dropped_edges:
            lines.append(("Dropped", f"{counted(self.dropped_edges, 'edge')} that held only rare nodes"))
        lines += [("Note", note) for note in self.notes] + [("Warning", warning) for warning in self.warnings]
        return aligned(lines)

    def __str__(self) -> str:
        return self.describe()


@dataclass(frozen=True)
class Doubt:
    """What a guard saw. Each of `readings` holds further keywords, and is offered only once it has read better."""

    kind: Literal["garbage", "key", "renamed", "names"]
    seen: str
    readings: Sequence[Mapping[str, Any]] = ()
    # What to say if none does.
    advice: str = ""


@dataclass
class Findings:
    """What the steps of one reading have to report, gathered as they run."""

    layout: str = "sets"
    detected: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    doubts: list[Doubt] = field(default_factory=list)
    # The table that was read, if it was one, for the guards to seek another reading in.
    table: Table | None = field(default=None, compare=False)
    # The columns of the table of names that may be better than those that were taken.
    other_names: list[Mapping[str, Any]] = field(default_factory=list)
    # The names that the file itself gives to its ids.
    names: dict[str, str] = field(default_factory=dict)
    # Whether those came from `name_column`, and so stand even beside a table of names.
    has_name_column: bool = False
    # What a Stata file calls its columns, besides their names.
    variable_labels: dict[str, str] = field(default_factory=dict)
    # The number, from 1, of the table's row that is being read; and how many it has, once all are read.
    row: int = field(default=0, compare=False)
    n_rows: int = field(default=0, compare=False)
    # As `merged`, `dropped_nodes` and `dropped_edges` in `Source`.
    merged: list[tuple[Label, Label]] = field(default_factory=list)
    rare: list[Label] = field(default_factory=list)
    n_emptied: int = 0

    @property
    def is_garbage(self) -> bool:
        return any(doubt.kind == "garbage" for doubt in self.doubts)

    def source(self, path: str, packing: "Findings") -> Source:
        reports = (*packing.detected, *self.detected), tuple(self.notes), tuple(self.warnings)
        return Source(path, self.layout, *reports, tuple(self.merged), tuple(self.rare), self.n_emptied)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def aligned(lines: Iterable[tuple[str, str]]) -> str:
    return "\n".join(f"{heading:<10}{text}" for heading, text in lines if text)
