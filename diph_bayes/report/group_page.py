"""`report.html` for groups and themes: one self-contained page, with a search box."""

import os
from functools import partial
from typing import Any

import numpy as np
from scipy.special import rel_entr

from diph_bayes.data.hypergraph import Hypergraph
from diph_bayes.data.labels import index_labels
from diph_bayes.report.group_plots import draw_groups
from diph_bayes.report.group_summary import NO_GROUPS, NO_THEMES, GroupSummary, chance
from diph_bayes.report.html import checks_image, image, write_page

_LISTED, _BLOCK = 12, 500
# Nats of evidence against meeting by chance, beyond those that the number of nodes uses up.
_COMPANION_EVIDENCE = 2.0


def _companions(data: Hypergraph) -> list[list[tuple[int, int, float]]]:
    """For each node, those that it clearly attracts: which, how often they meet, and how many times chance that is."""
    incidence, degrees, found = data.incidence(), data.degrees(), []
    by_node = incidence.T.tocsr()
    for start in range(0, data.n_nodes, _BLOCK):
        block = by_node[start : start + _BLOCK] @ incidence
        for row in range(block.shape[0]):
            node, span = start + row, slice(block.indptr[row], block.indptr[row + 1])
            others, met = block.indices[span], block.data[span]
            expected = degrees[node] * degrees[others] / data.n_edges
            evidence = rel_entr(met, expected) + rel_entr(degrees[node] - met, degrees[node] - expected)
            evidence *= (met > np.maximum(expected, 2)) & (others != node)
            best = np.argsort(-evidence, kind="stable")[:_LISTED]
            best = best[evidence[best] > np.log(data.n_nodes) + _COMPANION_EVIDENCE]
            found.append([(int(others[k]), int(met[k]), round(met[k] / expected[k], 1)) for k in best])
    return found


def _search_index(summary: GroupSummary) -> dict[str, Any]:
    data = summary.draws.hypergraph
    position, substitutes = index_labels(data.nodes), [list[tuple[int, str, str]]() for _ in data.nodes]
    for row in summary.pairs.itertuples():
        pair = position[row.node], position[row.substitute]
        for node, other in (pair, pair[::-1]):
            if len(substitutes[node]) < _LISTED:
                substitutes[node].append((other, chance(row.probability), f"{row.avoidance:.0%}"))
    names, counts = list(map(str, data.nodes)), data.degrees().tolist()
    return {"names": names, "counts": counts, "substitutes": substitutes, "companions": _companions(data)}


def write_group_page(path: str | os.PathLike[str], summary: GroupSummary, title: str, overwrite: bool = False) -> None:
    data, members = summary.draws.hypergraph, summary.members
    side = min(9.0, 4.5 + 0.1 * len(members))
    write_page(
        path,
        "groups.html",
        overwrite,
        title=title,
        summary=summary,
        data=data,
        chance=chance,
        no_groups=NO_GROUPS,
        no_themes=NO_THEMES,
        seed=summary.draws.record.seed,
        index=_search_index(summary),
        picture=len(members) and image((side, side - 0.9), partial(draw_groups, data, members)),
        picture_width=round(5.5 * side),
        checks=checks_image(summary.diagnosis.checks),
    )
