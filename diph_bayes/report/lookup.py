"""What `diph lookup` prints: a node's group, alternatives and complements; or all that is known of a pair."""

from typing import Any

import numpy as np
import pandas as pd

from diph_bayes.analysis.complements import complements_in
from diph_bayes.data.labels import Label, index_labels, locate
from diph_bayes.errors import InputError
from diph_bayes.evidence.alternatives import described, ranked
from diph_bayes.evidence.combining import Evidence
from diph_bayes.grouping.draws import GroupDraws
from diph_bayes.grouping.summaries.alternatives import pair_columns, vague_nodes
from diph_bayes.grouping.summaries.groups import groups_of
from diph_bayes.grouping.summaries.pairs import pair_table
from diph_bayes.numerics.significance import ERROR_RATE, chance_of_so_few
from diph_bayes.report.group_words import (
    GUESSES,
    NOT_GROUPED,
    POOLED,
    amount,
    chance,
    listed,
    meetings,
    remark,
    standing,
    tie,
)
from diph_bayes.report.text import block, columns, percentage, printable


def _group(members: pd.DataFrame, mine: np.ndarray) -> str:
    if not mine.any():
        return "It is in no group of substitutes."
    own = members[mine].iloc[0]
    doubt = "" if own["settled"] else ", though that is not settled"
    lines = [f"It is in group {own['group']} with probability {chance(own['probability'])}{doubt}, beside:"]
    lines.append(f"  {listed(members[~mine & (members['group'] == own['group'])], 12)}")
    if pd.notna(own["family"]):
        bond = tie(own["family_avoidance"], "its group and these")
        lines.append(f"That is in family {own['family']}, of {bond}:")
        others = members[members["family"].eq(own["family"]).fillna(False) & (members["group"] != own["group"])]
        lines += [f"  group {number}: {listed(rows, 5)}" for number, rows in others.groupby("group")]
    return "\n".join(lines)


def _heading(draws: GroupDraws, node: int) -> str:
    data = draws.hypergraph
    category = (data.categories or {}).get(data.nodes[node])
    name = printable(data.nodes[node])
    if category is not None:
        name += f" [{printable(category)}]"
    heading = f"{name} is in {data.degrees()[node]:,} of the {data.n_edges:,} sets."
    if not draws.still_sold[node]:
        heading += f" It was last sold on {np.datetime64(int(draws.ended[node]), 's').astype('M8[D]')}."
    return heading


def _avoidance(row: Any, measured: bool) -> str:
    """The model gives a zero to any pair that it does not group, so that is no estimate."""
    if not measured:
        return "not measured"
    return percentage(row, "avoidance", 0) if getattr(row, "avoidance_upper", row.avoidance) > 0 else NOT_GROUPED


def _shortfall(row: Any) -> str:
    """For a pair that the model does not group."""
    p_value = float(chance_of_so_few(row.met, row.expected_in_themes))
    if p_value >= ERROR_RATE:
        return f"{NOT_GROUPED}, which does not rule out some avoidance"
    return f"{NOT_GROUPED}, yet they meet less than their themes predict (p = {p_value:.1g} for this pair alone)"


def lookup_pair(evidence: Evidence, label: Label, other: Label) -> str:
    draws = evidence.draws
    nodes = np.array(locate([label, other], index_labels(draws.nodes)))
    if len(nodes) < 2:
        raise InputError("A pair takes two different items.")
    first, second = nodes[:1], nodes[1:]
    heading = "\n".join(_heading(draws, node) for node in nodes)
    if not draws.strata.together(first, second)[0]:
        return f"{heading}\n\nThey were never on offer together, so the data cannot say if one stands in for the other."
    row = next(pair_columns(draws, first, second, described(evidence, first, second, 0.9)).itertuples())
    pair = next(pair_table(draws, first, second, 0.9).itertuples())
    measured = not evidence.pooled[nodes].any()
    avoidance = _avoidance(pair, measured)
    if avoidance == NOT_GROUPED:
        avoidance = _shortfall(pair)
    elif measured and not pair.settled:
        avoidance += ", not settled"
    facts = [("As an alternative", standing(row)), ("Relation", row.relation or "the data cannot tell")]
    if measured:
        facts += [("In one group or family", chance(pair.probability)), ("In one group", chance(pair.same_group))]
    facts += [
        ("Sets", meetings(pair)),
        ("Overlap of occasions", percentage(row, "overlap", 0)),
        ("Avoidance", avoidance),
    ]
    if evidence.customers is not None:
        [shared], [expected] = evidence.customers.counts(first, second)
        facts.append(("Customers", f"{shared:,.0f} had both, expected {amount(expected)}"))
    if evidence.names is not None:
        facts.append(("Names", f"{evidence.names.strength(first, second)[0]:.0%} alike"))
    return f"{heading}\n\n{block('The pair', facts)}"


def _alternatives(table: pd.DataFrame, pooled: set[Label]) -> str:
    """A guess may well be a complement, so the guesses have a heading of their own."""

    def cells(row: Any) -> tuple[str, ...]:
        avoidance = _avoidance(row, pooled.isdisjoint([row.node, row.alternative]))
        overlap = percentage(row, "overlap", 0)
        return row.alternative, avoidance, overlap, f"{row.met:,}", amount(row.expected), remark(row)

    if table.empty:
        return "There is no other item to offer."
    headings = "Avoidance", "Overlap", "Met", "By chance", "Why"
    likely = [cells(row) for row in table.itertuples() if row.likely]
    guesses = [cells(row) for row in table.itertuples() if not row.likely]
    parts = [columns(("Likely alternatives", *headings), likely) if likely else "It has no likely alternative."]
    if guesses:
        parts.append(columns((GUESSES, *headings), guesses))
    return "\n\n".join(parts)


def lookup(evidence: Evidence, label: Label, top: int, allowed: np.ndarray, within_category: bool) -> str:
    draws = evidence.draws
    position = index_labels(draws.nodes)
    node = np.array(locate([label], position))
    blocks = [_heading(draws, node[0])]
    if vague_nodes(draws)[node[0]]:
        blocks[0] += " That is too few for the model, so its overlap and avoidance are vague."
    if evidence.pooled[node[0]]:
        blocks.append(POOLED)
    else:
        members = groups_of(draws)
        blocks.append(_group(members, np.array([position[each] == node[0] for each in members["node"]], bool)))
    table = ranked(evidence, node, top, 0.9, allowed, within_category)
    blocks.append(_alternatives(table, {label for label, at in position.items() if evidence.pooled[at]}))
    rows = [
        (
            row.complement,
            "" if row.clear else "may be chance",
            f"{row.lift:.1f} ({row.lift_lower:.1f} to {row.lift_upper:.1f})",
            f"{row.met:,}",
        )
        for row in complements_in(draws, node, top, 0.9).itertuples()
    ]
    blocks.append(columns(("Complements", "", "Lift", "Met"), rows) if rows else "It has no complements.")
    return "\n\n".join(blocks)
