"""`report.html` for groups and themes: one self-contained page, with a search box."""

import os
from typing import Any

import numpy as np

from diph_bayes.data.labels import index_labels
from diph_bayes.grouping.summaries.alternatives import vague_nodes
from diph_bayes.report import group_words as words
from diph_bayes.report.group_summary import NO_GROUPS, NO_THEMES, GroupSummary
from diph_bayes.report.html import checks_image, write_page

# Guesses for a pooled node stop at this many rows, since a long tail of them would be most of the page.
_ANSWERS_IF_POOLED = 3


def _search_index(summary: GroupSummary) -> dict[str, Any]:
    """Nodes and phrases go by position, and shares are whole percentages, to keep the page small."""
    data = summary.draws.hypergraph
    position = index_labels(data.nodes)
    found = {name: [list[Any]() for _ in data.nodes] for name in ("alternatives", "complements")}
    relations: dict[str, int] = {}
    pooled = ~np.isin(np.arange(data.n_nodes), summary.draws.own)
    for row in summary.alternatives.itertuples():
        listed = len(found["alternatives"][position[row.node]])
        if pooled[position[row.node]] and not row.likely and listed >= _ANSWERS_IF_POOLED:
            continue
        phrases = [relations.setdefault(text, len(relations)) for text in (row.relation, words.standing(row))]
        shares = [
            round(100 * getattr(row, name + end, getattr(row, name)))  # one draw gives no interval
            for name in ("overlap", "avoidance")
            for end in ("", "_lower", "_upper")
        ]
        entry = position[row.alternative], *phrases, row.met, words.amount(row.expected), *shares
        found["alternatives"][position[row.node]].append(entry)
    for row in summary.clear_complements.itertuples():
        entry = position[row.complement], row.met, words.amount(row.expected), words.amount(row.lift)
        found["complements"][position[row.node]].append(entry)
    groups = {
        str(number): [(position[row.node], words.chance(row.probability), row.settled) for row in rows.itertuples()]
        for number, rows in summary.members.groupby("group")
    }
    first = summary.members["node"].head(1).tolist()
    return found | {
        "names": list(map(str, data.nodes)),
        "categories": {position[node]: str(kind) for node, kind in (data.categories or {}).items()},
        "counts": data.degrees().tolist(),
        "groups": groups,
        "vague": vague_nodes(summary.draws).astype(int).tolist(),
        "pooled": pooled.astype(int).tolist(),
        "relations": list(relations),
        "not_grouped": words.NOT_GROUPED,
        "no_group": ["It is in no group of substitutes.", words.POOLED],
        "example": position[first[0]] if first else int(data.degrees().argmax()),
    }


def write_group_page(path: str | os.PathLike[str], summary: GroupSummary, title: str, overwrite: bool = False) -> None:
    write_page(
        path,
        "groups.html",
        overwrite,
        title=title,
        summary=summary,
        data=summary.draws.hypergraph,
        words=words,
        no_groups=NO_GROUPS,
        no_themes=NO_THEMES,
        seed=summary.draws.record.seed,
        index=_search_index(summary),
        checks=checks_image(summary.diagnosis.checks),
    )
