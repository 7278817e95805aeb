"""What `diph lookup` prints: a node's group, alternatives and complements."""

import numpy as np
import pandas as pd

from diph_bayes.analysis.complements import complements_in
from diph_bayes.data.labels import Label, index_labels, locate
from diph_bayes.grouping.draws import GroupDraws
from diph_bayes.grouping.summaries.alternatives import alternatives_of, vague_nodes
from diph_bayes.grouping.summaries.groups import groups_of
from diph_bayes.report.group_words import POOLED, amount, chance, listed, relation, tie
from diph_bayes.report.text import columns, percentage, printable


def _group(members: pd.DataFrame, mine: np.ndarray) -> str:
    if not mine.any():
        return "It is in no group of substitutes."
    own = members[mine].iloc[0]
    doubt = "" if own["settled"] else ", though that is not settled"
    lines = [f"It is in group {own['group']} with probability {chance(own['probability'])}{doubt}, beside:"]
    lines.append(f"  {listed(members[~mine & (members['group'] == own['group'])], 12)}")
    if pd.notna(own["family"]):
        lines.append(f"That is in family {own['family']}, of {tie(own['family_avoidance'])}:")
        others = members[members["family"].eq(own["family"]).fillna(False) & (members["group"] != own["group"])]
        lines += [f"  group {number}: {listed(rows, 5)}" for number, rows in others.groupby("group")]
    return "\n".join(lines)


def lookup(draws: GroupDraws, label: Label, top: int) -> str:
    position = index_labels(draws.nodes)
    node = np.array(locate([label], position))
    members = groups_of(draws)
    data = draws.hypergraph
    count = data.degrees()[node[0]]
    blocks = [f"{printable(label)} is in {count:,} of the {data.n_edges:,} sets."]
    if vague_nodes(draws)[node[0]]:
        blocks[0] += " That is too few to judge, so what follows is vague."
    mine = np.array([position[each] == node[0] for each in members["node"]], bool)
    pooled = node[0] not in draws.own
    blocks.append(POOLED if pooled else _group(members, mine))
    rows: list[tuple[str, ...]] = [
        (
            row.alternative,
            relation(row),
            percentage(row, "overlap", 0),
            "not measured" if pooled else percentage(row, "avoidance", 0),
            f"{row.met:,}",
            amount(row.expected),
        )
        for row in alternatives_of(draws, node, top, 0.9).itertuples()
    ]
    headings = "Alternatives", "", "Overlap of occasions", "Avoidance", "Met", "By chance"
    blocks.append(columns(headings, rows) if rows else "There is no other item.")
    rows = [
        (
            row.complement,
            "" if row.clear else "may be chance",
            f"{row.lift:.1f} ({row.lift_lower:.1f} to {row.lift_upper:.1f})",
            f"{row.met:,}",
            amount(row.expected),
        )
        for row in complements_in(draws, node, top, 0.9).itertuples()
    ]
    blocks.append(columns(("Complements", "", "Lift", "Met", "By chance"), rows) if rows else "It has no complements.")
    return "\n\n".join(blocks)
