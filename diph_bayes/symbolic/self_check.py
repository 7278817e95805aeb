"""Checking, on first use, that the installed PyMC still lets labels through.

They travel by routes that PyMC does not promise to keep. If one closed, data would be matched by position in silence.
"""

from collections.abc import Iterator
from functools import cache

import numpy as np
import pymc as pm

from diph_bayes.data.hypergraph import Hypergraph
from diph_bayes.symbolic.containers import in_order
from diph_bayes.symbolic.interventions import match_interventions
from diph_bayes.symbolic.nodes import NodeAxis
from diph_bayes.symbolic.shapes import fixed_value

_NODES = ("a", "b")


@cache
def check_that_labels_survive() -> None:
    """A failure is not cached, so it is raised at every use."""
    try:
        broken = [route for route, rows in _routes() if not np.array_equal(fixed_value(rows), [[0, 1]])]
    except Exception as error:
        raise RuntimeError(_message(f"its containers ({error!r})")) from error
    if broken:
        raise RuntimeError(_message(", ".join(broken)))


def _routes() -> Iterator[tuple[str, object]]:
    """The one edge {b} after each route. Its hypergraph has the nodes the other way round."""
    edges = Hypergraph([["b"]], _NODES[::-1])
    with pm.Model(coords={"node": _NODES}, model=None) as model:
        data = pm.Data("data", edges)
        replaced = pm.Data("replaced", np.zeros((1, 2)))
        observed = pm.Poisson("observed", 1.0, observed=edges)
        free = pm.Poisson("free", 1.0, shape=(1, 2))
        match_interventions(NodeAxis(2, _NODES), [(free, -1)])
    yield "pm.Data", in_order(data, NodeAxis(2, _NODES))
    # With no labels of its own, the axis must find the model's, as inside a `pm.CustomDist`.
    yield "observed=", in_order(model.rvs_to_values[observed], NodeAxis(2))
    rows = in_order(replaced, NodeAxis(2, _NODES))
    pm.set_data({"replaced": edges}, model=model)
    yield "pm.set_data", rows
    later = pm.observe(model, {"free": edges})
    yield "pm.observe", later.rvs_to_values[later["free"]]
    yield "pm.do", pm.do(model, {"free": edges})["free"]


def _message(routes: str) -> str:
    return (
        f"With PyMC {pm.__version__}, the labels of nodes do not survive {routes}, so data could be matched to the "
        "wrong nodes. Upgrade diph-bayes, or install a release of PyMC that is as old as this diph-bayes."
    )
