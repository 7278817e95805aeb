"""The JSON that XGI wrote before HIF, in which its data sets are published."""

from typing import Any

from diph_bayes.errors import InputError


def is_xgi(document: Any) -> bool:
    return isinstance(document, dict) and isinstance(document.get("edge-dict"), dict)


def xgi_as_hif(document: dict[str, Any]) -> dict[str, Any]:
    edges, nodes, attributes = (document.get(key, {}) for key in ("edge-dict", "node-data", "edge-data"))
    for section in (nodes, attributes):
        if not isinstance(section, dict) or not all(isinstance(value, dict) for value in section.values()):
            raise InputError("In XGI's JSON, 'node-data' and 'edge-data' must map each id to an object.")
    for name, members in edges.items():
        if not isinstance(members, list) or not all(type(member) in (str, int) for member in members):
            raise InputError(f"In XGI's JSON each edge must be a list of nodes, but {name!r} is not.")
    # The keys of 'node-data' can only be text, so members must be text to match them.
    return {
        "nodes": [{"node": name, "attrs": nodes[name]} for name in sorted(nodes)],
        "edges": [{"edge": name, "attrs": attributes.get(name, {})} for name in edges],
        "incidences": [{"edge": name, "node": str(member)} for name, members in edges.items() for member in members],
    }
