"""Each likelihood's definition as a graph, against its kernel and against dense determinants."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.graph.fg import FunctionGraph
from scipy import special

import diph_bayes as db
from diph_bayes.paper.model.definition import SMALLEST_ALPHA
from diph_bayes.paper.model.von_mises_fisher import LogMean
from diph_bayes.symbolic.definitions import DefinedOp, write_out
from diph_bayes.symbolic.shapes import INTERPRETED
from tests import group_oracle, oracle

N = 7
SUBSETS = oracle.subsets(N)
# Every subset, and some of them again.
EDGES = SUBSETS + SUBSETS[3:40:4]
ROWS = np.array([np.isin(range(N), edge) for edge in EDGES], "int32")
CONTEXT = np.arange(len(EDGES)) % 3
OFFSET = np.random.default_rng(0).normal(size=(4, N))
OFFSET[1, 2] = -np.inf


def written_out(inputs, outputs):
    graph = FunctionGraph(outputs=outputs, clone=True, copy_inputs=False)
    write_out(graph)
    assert not any(isinstance(node.op, DefinedOp) for node in graph.apply_nodes)
    return pytensor.function(inputs, graph.outputs, mode=INTERPRETED, on_unused_input="ignore"), graph


def both_ways(values, logp_of):
    """By the kernel and by the graph: each edge's log-probability, and the gradient of a weighted sum of the finite."""
    inputs = [pt.tensor(shape=np.shape(value)) for value in values.values()]
    logp = logp_of(**dict(zip(values, inputs)))
    weights = np.random.default_rng(1).uniform(
        0.5, 2, logp.eval(dict(zip(inputs, values.values())), mode=INTERPRETED).shape
    )
    outputs = [logp, *pt.grad(pt.switch(logp > -np.inf, weights * logp, 0).sum(), inputs)]
    functions = pytensor.function(inputs, outputs, mode=INTERPRETED), written_out(inputs, outputs)[0]
    with np.errstate(all="ignore"):
        return [function(*values.values()) for function in functions]


def assert_same(kernel, graph):
    for fast, plain in zip(kernel, graph, strict=True):
        assert plain == pytest.approx(fast, rel=1e-8, abs=1e-8)


def data_as(form):
    """Fixed edges stay sparse, and those that can change are dense. Either kind may have contexts that can change."""
    rows = pytensor.shared(ROWS) if form == "dense" else ROWS
    return rows, CONTEXT if form == "sparse" else pytensor.shared(CONTEXT)


@pytest.mark.parametrize("form", ["sparse", "free contexts", "dense"])
@pytest.mark.parametrize(
    ("d", "nonempty", "options"),
    [
        (1, False, ""),
        (3, True, "scale"),
        (2, False, "size_spread"),
        (3, False, "offset"),
        (2, True, "size_spread scale offset"),
    ],
)
def test_diph_with_every_option(d, nonempty, options, form):
    V, beta, alpha = oracle.random_parameters(N, d, seed=d)
    extra = {"size_spread": 0.8, "scale": np.linspace(0, 3, N), "offset": OFFSET}
    values = {"V": V, "beta": beta, "alpha": alpha} | {name: extra[name] for name in options.split()}
    rows, context = data_as(form)
    context = context if "offset" in values else None
    kernel, graph = both_ways(values, lambda **x: pm.logp(db.DiPH.dist(**x, nonempty=nonempty, context=context), rows))
    assert_same(kernel, graph)

    L = oracle.kernel(V * np.sqrt(values.get("scale", np.ones(N)))[:, None], beta, alpha)
    roots = np.exp(values.get("offset", np.zeros((3, N)))[:3] / 2)
    table = [oracle.dense_logp(L * np.outer(q, q), EDGES, nonempty, values.get("size_spread", 0)) for q in roots]
    assert graph[0] == pytest.approx(np.array(table)[CONTEXT, range(len(EDGES))], abs=1e-8)


@pytest.mark.parametrize("form", ["sparse", "free contexts", "dense"])
@pytest.mark.parametrize(("nonempty", "options"), [(False, ""), (True, "coupling"), (True, "coupling offset")])
def test_groups_with_every_option(nonempty, options, form):
    group, strength, alpha, weights = group_oracle.random_parameters(N, 3, seed=0)
    alpha[0, 1] = 0
    families = group_oracle.random_families(group, 0) if "coupling" in options else {}
    extra = {"coupling": families.get("coupling"), "offset": OFFSET}
    values = {"strength": strength, "alpha": alpha, "weights": weights} | {
        name: extra[name] for name in options.split()
    }
    rows, context = data_as(form)
    fixed = {"nonempty": nonempty, "family": families.get("family"), "context": context if "offset" in values else None}
    kernel, graph = both_ways(values, lambda **x: pm.logp(db.GroupDiPH.dist(group, **x, **fixed), rows))
    assert_same(kernel, graph)

    scales = np.exp(values.get("offset", np.zeros((3, N)))[:3])
    laws = [group_oracle.enumerate_law(group, strength, alpha * each, weights, nonempty, **families) for each in scales]
    assert np.exp(graph[0]) == pytest.approx([laws[c][edge] for c, edge in zip(CONTEXT, EDGES)], rel=1e-8)


def test_themes_without_any_group():
    _, strength, alpha, weights = group_oracle.random_parameters(N, 2, seed=1)
    law = lambda **x: pm.logp(db.GroupDiPH.dist(np.full(N, -1), strength, **x), ROWS)  # noqa: E731
    assert_same(*both_ways({"alpha": alpha, "weights": weights}, law))


@pytest.mark.parametrize("spread", [1e-3, 0.2, 1, 2.5, 5])
@pytest.mark.parametrize("level", [1e-9, 0.02, 1])
@pytest.mark.parametrize("nonempty", [False, True])
def test_a_fixed_number_of_nodes_integrates_any_spread(spread, level, nonempty):
    V, _, alpha = oracle.random_parameters(400, 2, seed=0)
    sizes = [1, 2, 5, 20, 60, 200]
    rows = np.array([np.arange(400) < size for size in sizes], "int32")
    law = lambda **x: pm.logp(db.DiPH.dist(V, level, nonempty=nonempty, **x), rows)  # noqa: E731
    kernel, graph = both_ways({"alpha": level * alpha, "size_spread": spread}, law)
    assert graph[0] == pytest.approx(kernel[0], abs=1e-8)
    assert graph[1] * level * alpha == pytest.approx(kernel[1] * level * alpha, abs=1e-8)
    assert graph[2] == pytest.approx(kernel[2], rel=1e-7, abs=1e-7)


@pytest.mark.parametrize("ratio", [1e-4, 1e-7, SMALLEST_ALPHA])
def test_a_small_alpha_loses_as_many_digits_as_it_has_zeros(ratio):
    V, beta, alpha = oracle.random_parameters(N, 3, seed=0)
    alpha[[0, 3]] = ratio * beta
    law = lambda log_alpha: pm.logp(db.DiPH.dist(V, beta, pt.exp(log_alpha)), ROWS)  # noqa: E731
    kernel, graph = both_ways({"log_alpha": np.log(alpha)}, law)
    assert graph[0] == pytest.approx(kernel[0], abs=1e-14 / ratio)
    assert graph[1] == pytest.approx(kernel[1], abs=1e-14 / ratio * len(ROWS))


def test_an_alpha_of_zero_is_read_as_the_smallest():
    V, beta, alpha = oracle.random_parameters(N, 3, seed=0)
    alpha[0] = 0
    kernel, graph = both_ways({"alpha": alpha}, lambda alpha: pm.logp(db.DiPH.dist(V, beta, alpha), ROWS))
    assert graph[0] == pytest.approx(kernel[0], abs=1e-4)


def test_invalid_parameters_and_values_give_minus_infinity():
    V, beta, alpha = oracle.random_parameters(N, 2, seed=0)
    group, strength, themes, weights = group_oracle.random_parameters(N, 2, seed=0)
    shared = {"offset": np.zeros(N), "row": ROWS[20].astype(float)}
    laws = [
        (db.DiPH.dist, {"V": V, "beta": beta, "alpha": alpha, "size_spread": 0.5, "scale": np.ones(N)}),
        (lambda **x: db.GroupDiPH.dist(group, **x), {"strength": strength, "alpha": themes, "weights": weights}),
    ]
    for dist, own in laws:
        values = own | shared
        inputs = {name: pt.tensor(shape=np.shape(value)) for name, value in values.items()}
        *parameters, row = inputs.items()
        function = written_out(list(inputs.values()), [pm.logp(dist(**dict(parameters)), row[1])])[0]
        assert np.isfinite(function(*values.values())[0])
        spoiled = [{name: -value} for name, value in own.items() if name != "V"]
        spoiled += [{name: np.nan * value} for name, value in values.items() if name != "row"]
        spoiled += [{"row": 2 * values["row"]}, {"offset": np.full(N, np.inf)}]
        spoiled += [{name: 2 * own[name]} for name in own.keys() & {"V", "weights"}]
        with np.errstate(all="ignore"):
            assert [change for change in spoiled if function(*(values | change).values())[0] != -np.inf] == []


def test_no_array_is_nodes_by_nodes_or_edges_by_nodes():
    n_nodes, n_edges = 3000, 2000
    rng = np.random.default_rng(0)
    h = db.Hypergraph([rng.choice(n_nodes, 3, replace=False) for _ in range(n_edges)], range(n_nodes))
    V, beta, alpha = oracle.random_parameters(n_nodes, 2, seed=0)
    with pm.Model(coords={"node": h.nodes}) as model:
        offset = pm.Normal("offset", shape=(2, n_nodes))
        given = {"offset": offset, "context": np.arange(n_edges) % 2, "observed": h}
        db.DiPH("plain", V, beta, alpha, **given)
        db.GroupDiPH("grouped", np.arange(n_nodes) // 2, 1 + alpha, [alpha, alpha / 2], [0.5, 0.5], **given)
    _, graph = written_out(model.value_vars, [model.logp(), model.dlogp()])
    arrays = [output for node in graph.apply_nodes for output in node.outputs]
    values = pytensor.function(model.value_vars, arrays, mode=INTERPRETED)(np.zeros((2, n_nodes)))
    assert max(map(np.size, values)) < n_nodes * n_edges / 100


@pytest.mark.parametrize("d", [1, 2, 3, 10, 50, 120])
def test_the_normaliser_of_von_mises_fisher(d):
    kappas = np.r_[0, np.geomspace(1e-6, 1e7, 60), 30 + d**2 / 8 + np.array([-1e-9, 0])]
    kappa = pt.vector()
    outputs = LogMean(d)(kappa)
    log_mean, gap = written_out([kappa], outputs)[0](kappas)
    assert_same(pytensor.function([kappa], outputs, mode=INTERPRETED)(kappas), [log_mean, gap])
    large = kappas > 1
    assert 1 - gap[large] == pytest.approx(special.ive(d / 2, kappas[large]) / special.ive(d / 2 - 1, kappas[large]))
