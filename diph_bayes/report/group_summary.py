"""What is said of a result of groups and themes: worked out once, for the screen, the tables and the page."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd
import xarray as xr

from diph_bayes.analysis.cross_validation import HeldOut
from diph_bayes.analysis.diagnosis import Diagnosis
from diph_bayes.analysis.substitutes import substitute_pairs
from diph_bayes.data.labels import index_labels, locate
from diph_bayes.grouping.draws import GroupDraws
from diph_bayes.grouping.summaries.groups import groups
from diph_bayes.grouping.summaries.themes import themes
from diph_bayes.report.text import block, percentage, printable

NO_GROUPS = "No groups of substitutes were found: no items avoid each other more than their themes explain."
NO_THEMES = "No distinct themes were found: the sets are of one kind."
_GROUPS, _MEMBERS, _PAIRS, _THEMES, _LEADERS = 25, 10, 10, 10, 5


def chance(probability: float) -> str:
    """A few hundred draws cannot show certainty."""
    return ">99%" if probability > 0.99 else f"{probability:.0%}"


@dataclass(frozen=True, eq=False)
class GroupSummary:
    draws: GroupDraws
    members: pd.DataFrame
    pairs: pd.DataFrame
    themes: pd.DataFrame
    diagnosis: Diagnosis
    held_out: HeldOut | None

    @classmethod
    def of(cls, idata: xr.DataTree, diagnosis: Diagnosis, held_out: HeldOut | None) -> GroupSummary:
        return cls(
            GroupDraws.of(idata), groups(idata), substitute_pairs(idata, None), themes(idata), diagnosis, held_out
        )

    @property
    def by_group(self) -> list[pd.DataFrame]:
        return [rows for _, rows in self.members.groupby("group")]

    @property
    def by_theme(self) -> list[pd.DataFrame]:
        found = [rows for _, rows in self.themes.groupby("theme")]
        return found if len(found) > 1 else []

    def with_groups(self, table: pd.DataFrame) -> pd.DataFrame:
        """Add each node's group and its probability to a table with a row for every node."""
        rows = pd.Index(locate(self.members["node"], index_labels(self.draws.nodes)), dtype=int)
        return table.reset_index().join(
            self.members[["group", "probability"]].astype({"group": "Int64"}).set_axis(rows)
        )

    def gain(self) -> str:
        if (held := self.held_out) is None:
            return "The gain on held-out sets was not measured: there are too few of them, or the run was interrupted."
        sizes = "" if held.from_sizes is None else f" Knowing the sets' sizes gives {held.from_sizes:.2f} of that."
        return (
            f"On {held.n_edges:,} held-out sets, a short refit gains {held.gain:.2f} ± {held.error:.2f} nats a set over"
            f" independent items.{sizes}"
        )

    def __str__(self) -> str:
        def listed(rows: pd.DataFrame) -> str:
            names = [f"{printable(row.node)} ({chance(row.probability)})" for row in rows.head(_MEMBERS).itertuples()]
            return ", ".join(names) + f", and {len(rows) - _MEMBERS} more" * (len(rows) > _MEMBERS)

        found, blocks = self.by_group, [NO_GROUPS]
        if found:
            title = "Groups of items that stand in for one another, with each member's probability"
            rows = [(str(number), listed(rows)) for number, rows in enumerate(found[:_GROUPS])]
            blocks = [block(title, rows + [("...", "the report has the rest")] * (len(found) > _GROUPS))]
        if len(self.pairs):
            rows = [
                (f"{row.node} / {row.substitute}", f"{row.prevented:,.0f}, or {percentage(row, 'avoidance', 0)}")
                for row in self.pairs.head(_PAIRS).itertuples()
            ]
            blocks.append(
                block("Strongest pairs: the meetings prevented, and their share of those due by chance", rows)
            )
        rows = [(f"{t['share'].iloc[0]:.0%}", ", ".join(map(printable, t["node"][:_LEADERS]))) for t in self.by_theme]
        title = f"{'The largest themes' if len(rows) > _THEMES else 'Themes'}: share of the sets, and telling items"
        blocks.append(block(title, rows[:_THEMES]) if rows else NO_THEMES)
        return "\n\n".join([*blocks, self.gain(), str(self.diagnosis)])
