"""`report.html` for groups and themes: one self-contained page, with a search box."""

import os
from typing import Any

import numpy as np

from diph_bayes.data.labels import index_labels
from diph_bayes.grouping.summaries.alternatives import vague_nodes
from diph_bayes.report import group_words as words
from diph_bayes.report.group_summary import NO_THEMES, GroupSummary
from diph_bayes.report.html import check_images, write_page
from diph_bayes.report.trust import trust_in_groups

# Guesses for a pooled node stop at this many rows, since a long tail of them would be most of the page.
_ANSWERS_IF_POOLED = 3


def _percentages(row: Any, name: str) -> list[int]:
    """The mean and its interval. One draw gives no interval, so the mean then stands for all three."""
    return [round(100 * getattr(row, name + end, getattr(row, name))) for end in ("", "_lower", "_upper")]


def _search_index(summary: GroupSummary) -> dict[str, Any]:
    """Nodes and phrases go by position, and shares are whole percentages, to keep the page small."""
    data = summary.draws.hypergraph
    position = index_labels(data.nodes)
    found = {name: [list[Any]() for _ in data.nodes] for name in ("alternatives", "complements")}
    remarks: dict[str, int] = {}
    pooled = ~np.isin(np.arange(data.n_nodes), summary.draws.own)
    # Alternatives come from fewer draws. A pair takes its avoidance from the table of pairs, so that the two agree.
    pairs = {frozenset((row.node, row.substitute)): row for row in summary.pairs.itertuples()}
    for row in summary.alternatives.itertuples():
        listed = len(found["alternatives"][position[row.node]])
        if pooled[position[row.node]] and not row.likely and listed >= _ANSWERS_IF_POOLED:
            continue
        remark = remarks.setdefault(words.remark(row), len(remarks))
        pair = pairs.get(frozenset((row.node, row.alternative)), row)
        shares = [*_percentages(row, "overlap"), *_percentages(pair, "avoidance")]
        entry = position[row.alternative], int(row.likely), remark, row.met, words.amount(row.expected), *shares
        found["alternatives"][position[row.node]].append(entry)
    for row in summary.clear_complements.itertuples():
        entry = position[row.complement], row.met, words.amount(row.lift)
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
        "remarks": list(remarks),
        "guesses": words.GUESSES,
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
        trust=trust_in_groups(summary),
        no_themes=NO_THEMES,
        seed=summary.draws.record.seed,
        index=_search_index(summary),
        check_images=check_images(summary.diagnosis.checks),
    )
