"""`pm.do` matches labelled values by name."""

import cloudpickle
import numpy as np
import pandas as pd
import pymc as pm
import pytest

import diph_bayes as db

pytestmark = pytest.mark.usefixtures("interpreted")
NODES = list("cab")
V = np.array([[1.0, 0], [0, 1], [0.6, 0.8]])
ALPHA = np.array([0.1, 0.5, 2.0])
OTHER = db.Hypergraph([["c"], ["a", "c"]], list("abc"))


def observe(kind, alpha, **options):
    """Add the variable, and return its law at `ALPHA`."""
    if kind == "paper":
        db.DiPH("edges", V, 1.0, alpha, **options)
        return db.EdgeDistribution(V, 1.0, ALPHA, NODES)
    db.GroupDiPH("edges", [0, 0, -1], 2.0, alpha[None], [1.0], **options)
    return db.GroupDistribution([0, 0, -1], [2.0] * 3, ALPHA[None], [1.0], NODES)


@pytest.mark.parametrize("kind", ["paper", "groups"])
@pytest.mark.parametrize("columns", ["cab", "bac"])
def test_new_data_and_parameters(kind, columns):
    with pm.Model(coords={"node": NODES}) as model:
        data = pm.Data("data", db.Hypergraph([["a"], ["b", "c"]], list(columns)))
        alpha = pm.Deterministic("alpha", pm.math.exp(pm.Normal("level", dims="node")), dims="node")
        law = observe(kind, alpha, observed=data)
    by_name = pd.Series(ALPHA, NODES).sort_index()
    for each in (model, cloudpickle.loads(cloudpickle.dumps(model))):
        for change in ({"alpha": by_name}, {"level": np.log(by_name).to_xarray()}, {"alpha": ALPHA}):
            changed = pm.do(each, {"data": OTHER} | change)
            assert changed.point_logps(round_vals=8)["edges"] == pytest.approx(law.logp(OTHER).sum())


@pytest.mark.parametrize("kind", ["paper", "groups"])
def test_the_edges_themselves(kind):
    with pm.Model(coords={"node": NODES}) as model:
        observe(kind, ALPHA, shape=(2, 3))
        pm.Deterministic("cost", model["edges"] @ np.array([1, 10, 100]))
    assert pm.do(model, {"edges": OTHER})["cost"].eval().tolist() == [1, 11]
    with pytest.raises(db.InputError, match="Unknown node 'z'"):
        pm.do(model, {"edges": db.Hypergraph([["a"], ["z"]])})
