"""One small law for each distribution, with its log-probabilities by dense determinants."""

import numpy as np
import pymc as pm
import xarray as xr

import diph_bayes as db
from tests import oracle

NODES = ["tea", "jam", "soup", "cola"]  # the model's order, which is not the data's
V = np.array([[1, 0], [0, 1], [0.6, 0.8], [1, 0]])
ALPHA = np.array([0.3, 0.5, 0.2, 0.7])
GROUP = np.array([0, -1, -1, 0])
STRENGTH = np.array([4.0, 0, 0, 2.0])


class Positions:
    kind = db.DiPH
    kernel = oracle.kernel(V, 0.8, ALPHA)

    @staticmethod
    def arguments(alpha=ALPHA):
        return V, 0.8, alpha


class Groups:
    kind = db.GroupDiPH
    kernel = np.diag(ALPHA) + np.outer(np.sqrt(ALPHA * STRENGTH), np.sqrt(ALPHA * STRENGTH))

    @staticmethod
    def arguments(alpha=ALPHA):
        return GROUP, STRENGTH, alpha[None], [1.0]


LAWS = [Positions, Groups]


def exact(law, edges, offsets=0.0):
    """Each edge's log-probability under its own row of `offsets`."""
    result = []
    for edge, offset in zip(edges, np.broadcast_to(offsets, (len(edges), 4))):
        q = np.exp(offset / 2)
        result.append(oracle.dense_logp(q[:, None] * law.kernel * q, [[NODES.index(node) for node in edge]])[0])
    return np.array(result)


def direct(law, h, **options):
    law.kind("edges", *law.arguments(), observed=h, **options)


def in_data(law, h, **options):
    direct(law, pm.Data("x", h), **options)


def mixed(law, h, **options):
    pm.Mixture("edges", [0.4, 0.6], [law.kind.dist(*law.arguments(), **options) for _ in range(2)], observed=h)


def observed_later(law, h, **options):
    law.kind("edges", *law.arguments(), shape=(len(h), 4), **options)
    return pm.observe(pm.modelcontext(None), {"edges": h})


def build(route, law, h, **options):
    with pm.Model(coords={"node": NODES}) as model:
        return route(law, h, **options) or model


def logps(model, point=None):
    return model.compile_logp(model.observed_RVs, sum=False)(point or {})[0]


def draws_of(chains=2, **values):
    """A posterior made by hand, with the same values at every draw."""
    variables = {}
    for name, x in values.items():
        dims = ["node"][: np.ndim(x)]
        variables[name] = ("chain", "draw", *dims), np.broadcast_to(x, (chains, 10, *np.shape(x))).copy()
    return xr.DataTree.from_dict({"posterior": xr.Dataset(variables, {"chain": range(chains), "draw": range(10)})})
