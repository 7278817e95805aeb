"""What is said of a result of groups and themes: worked out once, for the screen, the tables and the page."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr
from scipy.stats import poisson

from diph_bayes.analysis.complements import FEWEST_CLEAR_MEETINGS, complements_in
from diph_bayes.analysis.cross_validation import HeldOut
from diph_bayes.analysis.diagnosis import Diagnosis
from diph_bayes.data.labels import index_labels, locate
from diph_bayes.evidence.alternatives import ranked, recorded_evidence
from diph_bayes.grouping.draws import GroupDraws
from diph_bayes.grouping.renamings import Renaming, renaming_note, renamings
from diph_bayes.grouping.summaries.alternatives import FEWEST_TO_JUDGE
from diph_bayes.grouping.summaries.groups import groups_of
from diph_bayes.grouping.summaries.merging import Themes, merged_themes
from diph_bayes.grouping.summaries.themes import set_table, theme_table
from diph_bayes.report.group_words import Family, chance, families, headed, listed, pair_figures, tie
from diph_bayes.report.text import block, printable

NO_GROUPS = "No groups of substitutes were found: no items avoid each other more than their themes explain."
NO_THEMES = "No distinct themes were found: the sets are of one kind."
# A member that is not settled is still shown if it is this likely to share a family with the others.
_SURE = 0.95
# How many of each are printed, to keep the summary short. The page has more.
_GROUPS = 25
_PAIRS = 10
_THEMES = 10
_LEADERS = 5
_DISPUTES = 5
# The alternatives and complements kept for each node, as many as those functions give by default.
_ANSWERS = 5
# The groups draw a caution if under half of this many strongest pairs meet less than their counts predict, at this
# level. Weaker pairs would fail that test for lack of data alone.
_JUDGED_PAIRS = 20
_SHORTFALL_LEVEL = 0.01


@dataclass(frozen=True, eq=False)
class GroupSummary:
    draws: GroupDraws
    members: pd.DataFrame
    pairs: pd.DataFrame
    merged: Themes
    diagnosis: Diagnosis
    held_out: HeldOut | None

    @classmethod
    def of(cls, idata: xr.DataTree, diagnosis: Diagnosis, held_out: HeldOut | None) -> GroupSummary:
        draws = GroupDraws.of(idata)
        return cls(draws, groups_of(draws), draws.ranked_pairs(None, 0.9), merged_themes(draws), diagnosis, held_out)

    @cached_property
    def alternatives(self) -> pd.DataFrame:
        """Every node's best, with the likely rows first."""
        n_nodes = len(self.draws.nodes)
        table = ranked(recorded_evidence(self.draws), np.arange(n_nodes), _ANSWERS, 0.9, self.draws.still_sold)
        return table.sort_values("likely", ascending=False, kind="stable")

    def alternatives_to_keep(self) -> pd.DataFrame:
        """Without the guesses for a long tail, which would be most of the file."""
        keeps_guesses = self.draws.hypergraph.degrees() >= FEWEST_TO_JUDGE
        keeps_guesses[self.draws.own] = True
        table = self.alternatives
        position = index_labels(self.draws.nodes)
        nodes = [position[node] for node in table["node"].tolist()]
        return table[table["likely"].to_numpy() | keeps_guesses[nodes]].round(4)

    @property
    def n_with_likely_alternative(self) -> int:
        table = self.alternatives
        return int(table.loc[table["likely"], "node"].nunique())

    def alternatives_note(self) -> str:
        count = self.n_with_likely_alternative
        return (
            f"{count:,} of the {len(self.draws.nodes):,} items have a likely alternative: one that passes a test, at a"
            " false discovery rate of 5%. The others have only guesses."
        )

    @cached_property
    def clear_complements(self) -> pd.DataFrame:
        rows = np.flatnonzero(self.draws.hypergraph.degrees() >= FEWEST_CLEAR_MEETINGS)
        return complements_in(self.draws, rows, _ANSWERS, 0.9).query("clear")

    @property
    def leading_complement(self) -> pd.DataFrame:
        """The row, if any, with the most meetings beyond chance, of two items that are not likely alternatives."""
        table = self.clear_complements
        likely = self.alternatives[self.alternatives["likely"]]
        alike = {frozenset(pair) for pair in zip(likely["node"], likely["alternative"])}
        table = table.loc[[frozenset(pair) not in alike for pair in zip(table["node"], table["complement"])]]
        return table.assign(excess=table["met"] - table["expected"]).nlargest(1, "excess")

    @property
    def leading_pair(self) -> pd.DataFrame:
        """The strongest row, if any, of the settled pairs that pass a test of substitution."""
        passed = self.alternatives[self.alternatives["relation"] == "instead of"]
        proven = {frozenset(pair) for pair in zip(passed["node"], passed["alternative"])}
        pairs = self.settled_pairs
        return pairs.loc[[frozenset(pair) in proven for pair in zip(pairs["node"], pairs["substitute"])]].head(1)

    @property
    def judged(self) -> bool:
        """A run too short to settle anything is shown whole, with its verdict."""
        return bool(self.members["settled"].any())

    @cached_property
    def families(self) -> list[Family]:
        """The members that are settled, or of which the chains doubt only where in a family they stand."""
        return families(self.members[self.members["settled"] | (self.members["related"] >= _SURE) | (not self.judged)])

    @property
    def settled_groups(self) -> list[pd.DataFrame]:
        """The settled members of each group that has two or more, the most used first."""
        return [rows for _, rows in self.members[self.members["settled"]].groupby("group") if len(rows) > 1]

    @property
    def disputed_members(self) -> list[pd.DataFrame]:
        """The members that `families` leaves out, by group."""
        shown = [row for family in self.families for rows in family.groups for row in rows.index]
        return [rows for _, rows in self.members.drop(shown).groupby("group")]

    @property
    def settled_pairs(self) -> pd.DataFrame:
        return self.pairs[self.pairs["settled"] | (not self.judged)]

    @property
    def disputed_pairs(self) -> pd.DataFrame:
        return self.pairs.drop(self.settled_pairs.index)

    @cached_property
    def by_theme(self) -> list[pd.DataFrame]:
        found = [rows for _, rows in theme_table(self.draws, self.merged).groupby("theme")]
        return found if len(found) > 1 else []

    def with_groups(self, table: pd.DataFrame) -> pd.DataFrame:
        """Add each node's place among the groups to a table with a row for every node."""
        rows = pd.Index(locate(self.members["node"], index_labels(self.draws.nodes)), dtype=int)
        columns = self.members[["group", "probability", "avoidance", "probability_mcse", "settled", "family"]]
        return table.reset_index().join(columns.astype({"group": "Int64", "settled": "boolean"}).set_axis(rows))

    def sets(self) -> pd.DataFrame:
        """Each set's likeliest theme, and the chance of every one."""
        data = self.draws.all_sets
        table = set_table(self.draws, self.merged, data)
        likeliest = {"theme": table.to_numpy().argmax(axis=1), "theme_probability": table.to_numpy().max(axis=1)}
        strata = {} if data.strata is None else {"stratum": pd.Series(data.strata, dtype=object)}
        first = pd.DataFrame({"set": pd.Series(table.index, dtype=object)} | likeliest | strata)
        return first.join(table.add_prefix("theme_").reset_index(drop=True)).round(4)

    def gain(self) -> str:
        held = self.held_out
        if held is None and getattr(self.diagnosis.convergence, "first_look", False):
            return "A first look does not measure the held-out gain."
        if held is None:
            return "The held-out gain was not measured: it takes a whole run of sample_groups, on 50 sets or more."
        sets = "held-out sets" if self.draws.hypergraph.customers is None else "sets of held-out customers"
        sizes = "" if held.from_sizes is None else f" Knowing the sets' sizes gives {held.from_sizes:.2f} of that."
        if held.gain <= 2 * held.error:
            figure = f"{held.gain:+.2f} ± {held.error:.2f} nats a set"
            return f"On {held.n_edges:,} {sets}, a short refit has no clear gain over independent items: {figure}."
        return (
            f"On {held.n_edges:,} {sets}, a short refit gains {held.gain:.2f} ± {held.error:.2f} nats a set over"
            f" independent items.{sizes}"
        )

    def strata_note(self) -> str:
        strata = self.draws.strata
        lacking = np.count_nonzero(~strata.everywhere)
        if strata.seasons is not None:
            return (
                f"By the dates, {lacking:,} items were not on offer throughout, and their absence then is no evidence."
                f" Time was cut into periods ({len(strata.seasons.cuts) + 1}), each with its own mix of themes."
            )
        if len(strata) == 1:
            return ""
        return (
            f"Each of the {len(strata):,} strata has its own mix of themes. {lacking:,} items were not offered or not"
            " measured in some, and their absence there is no evidence."
        )

    def habits_note(self) -> str:
        counted = self.draws.hypergraph.n_edges
        whole = self.draws.all_sets.n_edges
        if counted == whole:
            return ""
        return (
            f"{whole - counted:,} of the {whole:,} sets only repeat their customer's habit. The fit, and every count"
            f" here, is of the other {counted:,}."
        )

    def groups_caution(self) -> str:
        """Where themes overstate the expected meetings, as with a wholesaler's huge orders, unrelated items get in."""
        pairs = self.settled_pairs.head(_JUDGED_PAIRS)
        plain = poisson.cdf(pairs["met"], pairs["expected"]) < _SHORTFALL_LEVEL
        if len(pairs) < _PAIRS or plain.mean() >= 0.5:
            return ""
        return (
            f"Treat the groups with care: only {plain.sum()} of the {len(pairs)} strongest pairs meet clearly less than"
            " their counts would have them. The rest are substitutes only by the model's themes, and may be unrelated."
        )

    @cached_property
    def renamings(self) -> list[Renaming]:
        return renamings(self.draws.hypergraph, self.draws.strata.seasons)

    def ended_note(self) -> str:
        count = np.count_nonzero(~self.draws.still_sold)
        if not count:
            return ""
        return f"Items that are no longer sold ({count:,}) are not offered; diph lookup --include-ended offers them."

    def notes(self) -> list[str]:
        return [*filter(None, [self.strata_note(), self.ended_note(), self.habits_note(), self.pooling_note()])]

    def pooling_note(self) -> str:
        own = self.draws.own
        degrees = self.draws.hypergraph.degrees()
        if self.draws.pools is None:
            return ""
        return (
            f"Groups are among the {len(own):,} commonest items, each in {degrees[own].min():,} sets"
            f" or more. The other {len(degrees) - len(own):,} were pooled by the themes that they come in;"
            " --unpooled moves that line."
        )

    def _groups_block(self) -> str:
        rows: list[tuple[str, str]] = []
        for family in self.families:
            if len(rows) >= _GROUPS:
                rows.append(("...", "the report has the rest"))
                break
            nested = len(family.groups) > 1
            if nested:
                rows.append(("", f"Family {family.number}: {tie(family.avoidance)}"))
            indent = "  " if nested else ""
            rows += [(str(group["group"].iloc[0]), indent + headed(group)) for group in family.groups]
        return block("Groups of items that stand in for one another, with each member's probability", rows)

    def _disputes_block(self) -> str:
        def pair(row: pd.Series) -> tuple[str, str]:
            figures = f"probability {chance(row.probability)}; avoidance {row.avoidance:.0%} ± {row.avoidance_mcse:.0%}"
            return f"{row.node} / {row.substitute}", figures

        rows = [pair(row) for row in self.disputed_pairs.head(_DISPUTES).itertuples()]
        leading = sorted(self.disputed_members, key=lambda group: -group["count"].max())[:_DISPUTES]
        rows += [(f"in group {group['group'].iloc[0]}", listed(group, 4)) for group in leading]
        return block("Not settled: another seed may give other figures for these", rows) if rows else ""

    def __str__(self) -> str:
        blocks = []
        if self.families:
            blocks.append(self._groups_block())
        elif not len(self.members):
            blocks.append(NO_GROUPS)
        blocks.append(self.groups_caution())
        if len(self.settled_pairs):
            strongest = self.settled_pairs.head(_PAIRS).itertuples()
            rows = [(f"{row.node} / {row.substitute}", pair_figures(row)) for row in strongest]
            title = "Strongest pairs: the probability that they repel, their meetings, and the share that is prevented"
            blocks.append(block(title, rows))
        rows = [
            (str(number), f"{t['share'].iloc[0]:>3.0%}  {', '.join(map(printable, t['node'][:_LEADERS]))}")
            for number, t in enumerate(self.by_theme)
        ]
        title = f"{'The largest themes' if len(rows) > _THEMES else 'Themes'}: share of the sets, and telling items"
        blocks += [self._disputes_block(), block(title, rows[:_THEMES]) if rows else NO_THEMES]
        blocks += [self.alternatives_note(), *self.notes(), renaming_note(self.renamings)]
        return "\n\n".join(filter(None, [*blocks, self.gain(), str(self.diagnosis)]))
