"""How groups, families and pairs are put into words, on the screen and on the page alike."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from diph_bayes.report.text import percentage, printable

# These choose only the words. A family is close if it prevents this share of its groups' meetings, well over half.
_CLOSE_FAMILY = 0.6
# A member is loose if it misses less than this share of its meetings, since it then comes with the others more often
# than it replaces them.
_LOOSE_BELOW = 0.5
# One category names a group if it has this share of the sales. Otherwise it would mislead, and two are named.
_MOSTLY = 0.75
NOT_GROUPED = "not grouped"
DIFFERENT_TIMES = "they also sell at different times"
GUESSES = "Related, but not shown to replace it"
POOLED = "It was pooled with other rare items, and so could join no group."


class Family(NamedTuple):
    """Some groups, as rows of `groups`. One on its own has no `number` or `avoidance`."""

    groups: list[pd.DataFrame]
    number: int | None
    avoidance: float


def families(members: pd.DataFrame) -> list[Family]:
    """The groups of two rows or more, gathered by family, in the order of their first."""
    found: dict[tuple[bool, int], list[pd.DataFrame]] = {}
    for _, rows in members.groupby("group"):
        if len(rows) > 1:
            nested = pd.notna(rows["family"].iloc[0])
            found.setdefault((nested, rows["family" if nested else "group"].iloc[0]), []).append(rows)
    return [
        Family(groups, number, float(np.mean([rows["family_avoidance"].iloc[0] for rows in groups])))
        if len(groups) > 1
        else Family(groups, None, np.nan)
        for (_, number), groups in found.items()
    ]


def tie(avoidance: float, subject: str = "they") -> str:
    """What a family's groups are to one another."""
    kind = "closely related groups" if avoidance >= _CLOSE_FAMILY else "loosely related groups, not interchangeable"
    return f"{kind}; {subject} meet {avoidance:.0%} less than their themes would have them"


def chance(probability: float) -> str:
    """A few hundred draws cannot show certainty."""
    return ">99%" if probability > 0.99 else f"{probability:.0%}"


def amount(value: float) -> str:
    return f"{value:,.0f}" if value >= 9.5 else f"{value:.1f}"


def cautions(member: Any) -> list[str]:
    """A member can surely belong, and yet meet the others half as often as by chance, or more."""
    found = []
    if member.avoidance < _LOOSE_BELOW:
        found.append("loose")
    if not member.settled:
        found.append("not settled")
    return found


def listed(members: pd.DataFrame, most: int = 8) -> str:
    names = [
        f"{printable(row.node)} ({', '.join([chance(row.probability), *cautions(row)])})"
        for row in members.head(most).itertuples()
    ]
    if len(members) > most:
        names.append(f"and {len(members) - most} more")
    return ", ".join(names)


def category_of(members: pd.DataFrame) -> str:
    """The one or two categories that most of a group's sales are of, if the data has any."""
    if "category" not in members:
        return ""
    counts = members.groupby("category", sort=False)["count"].sum().sort_values(ascending=False, kind="stable")
    leading = counts.index[:1] if counts.iloc[:1].sum() >= _MOSTLY * counts.sum() else counts.index[:2]
    return " and ".join(map(printable, leading))


def headed(members: pd.DataFrame) -> str:
    category = category_of(members)
    return f"[{category}] {listed(members)}" if category else listed(members)


def meetings(row: Any) -> str:
    themes = f" ({amount(row.expected_in_themes)} given their themes)" if hasattr(row, "expected_in_themes") else ""
    return f"met {row.met:,}, expected {amount(row.expected)}{themes}"


def pair_figures(row: Any) -> str:
    """The probability comes first, since a pair can be settled at an even chance."""
    figures = [f"{chance(row.probability):>4}", meetings(row), f"avoidance {percentage(row, 'avoidance', 0)}"]
    if getattr(row, "different_times", False):
        figures.append(DIFFERENT_TIMES)
    return "; ".join(figures)


def standing(row: Any) -> str:
    """Whether we stand behind a row of `alternatives`, and what carried it."""
    return f"{'likely' if row.likely else 'a guess'}: {row.why}"


def remark(row: Any) -> str:
    """What links the two items of a row of `alternatives`. "Instead of" would only repeat the test that was passed."""
    relation = "" if row.relation == "instead of" else row.relation
    return "; ".join(filter(None, [row.why, relation]))
