from collections import Counter

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy.special import logsumexp
from scipy.stats import chisquare

import diph_bayes as db
from diph_bayes.grouping.model.ops import GroupLogp, WeightedGroupLogp
from tests.group_oracle import enumerate_law, kernel, memberships, random_families, random_parameters
from tests.oracle import subsets

N = 7
NAMES = list("abcdefg")
ROWS = memberships(N).astype(int)


pytestmark = pytest.mark.usefixtures("interpreted")


def arguments(n_themes=3, families=True):
    values = dict(zip(["group", "strength", "alpha", "weights"], random_parameters(N, n_themes, 1)))
    return values | (random_families(values["group"], 2) if families else {})


def offsets():
    offset = np.random.default_rng(3).normal(size=(3, N))
    offset[1, 2] = -np.inf
    return offset


def chances(given, offset=0.0, nonempty=False):
    return np.array([*enumerate_law(**given | {"alpha": given["alpha"] * np.exp(offset)}, nonempty=nonempty).values()])


def labelled(given):
    by_node = {name: pd.Series(x, NAMES) for name, x in given.items() if name not in ("alpha", "weights")}
    return given | by_node | {"alpha": pd.DataFrame(given["alpha"], columns=NAMES)}


@pytest.mark.parametrize(("n_themes", "families", "nonempty"), [(1, False, False), (3, True, True), (11, True, False)])
def test_the_law_is_that_of_dense_determinants(n_themes, families, nonempty):
    given = arguments(n_themes, families)
    offset = offsets()
    order = np.random.default_rng(0).permutation(6 * len(ROWS))
    plain = pm.logp(db.GroupDiPH.dist(**given, nonempty=nonempty), ROWS).eval()
    assert np.exp(plain) == pytest.approx(chances(given, 0.0, nonempty), abs=1e-12)

    rows = np.tile(ROWS, (6, 1))[order]
    context = np.repeat([0, 1, 2] * 2, len(ROWS))[order]
    expected = np.concatenate([chances(given, row, nonempty) for row in offset] * 2)[order]
    changing = {"offset": np.insert(offset, 1, 0, axis=0), "context": pytensor.shared(context + (context > 0))}
    for how in ({"offset": offset, "context": context}, {"offset": offset[context]}, changing):
        logp = pm.logp(db.GroupDiPH.dist(**given, nonempty=nonempty, **how), rows).eval()
        assert np.exp(logp) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("nonempty", [False, True])
def test_gradients_match_finite_differences(nonempty):
    given = arguments(9)
    rng = np.random.default_rng(4)
    rows = ROWS[rng.integers(1, len(ROWS), 300)]
    context = rng.integers(3, size=300)
    context[rows[:, 2] == 1] = 2
    point = [given["strength"], given["alpha"], given["weights"], rng.uniform(0.2, 0.9, 10), offsets()]
    strength, alpha, weights, by_group, offset = inputs = [pt.tensor(shape=x.shape) for x in point]
    nested = {"family": given["family"], "coupling": by_group[given["group"]]}
    law = db.GroupDiPH.dist(given["group"], strength, alpha, weights, nonempty, offset, context, **nested)
    total = pm.logp(law, rows) @ rng.normal(size=300)
    value = pytensor.function(inputs, total)
    for k, slope in enumerate(pytensor.function(inputs, pt.grad(total, inputs))(*point)):
        numeric = np.zeros(slope.shape)
        for place in np.ndindex(slope.shape):
            step = np.zeros(slope.shape)
            step[place] = 1e-6
            up, down = (value(*point[:k], point[k] + way * step, *point[k + 1 :]) for way in (1, -1))
            numeric[place] = (up - down) / 2e-6
        assert abs(numeric).max() > 0.01
        assert slope == pytest.approx(numeric, rel=1e-5, abs=1e-5)


def test_products_beyond_the_range_of_a_double():
    n = 400
    alpha = np.repeat([[1e3, 1e-6], [1e-6, 1e3]], 200, axis=1)
    group = np.arange(n) // 2
    strength = np.full(n, 2.0)
    weights = np.array([0.3, 0.7])
    kernels = [kernel(group, strength, row) for row in alpha]
    terms = np.log(weights) + [np.linalg.slogdet(L)[1] - np.linalg.slogdet(np.eye(n) + L)[1] for L in kernels]
    free = pt.vector(shape=(2,))
    logp = pm.logp(db.GroupDiPH.dist(group, strength, alpha, free), np.ones(n, int))
    value, slope = pytensor.function([free], [logp, pt.grad(logp, free)])(weights)
    assert value == pytest.approx(logsumexp(terms), rel=1e-10)
    assert slope == pytest.approx(np.exp(terms - logsumexp(terms)) / weights - 1, abs=1e-8)


def test_compiled_the_sum_and_its_gradient_are_one_call():
    given = arguments()
    with pm.Model() as model:
        alpha = pm.LogNormal("alpha", shape=(3, N))
        db.GroupDiPH("edges", **given | {"alpha": alpha}, observed=pm.Data("rows", ROWS))
    function = model.compile_fn([model.logp(), model.dlogp()], mode="NUMBA")
    ops = [type(node.op) for node in function.f.maker.fgraph.apply_nodes]
    assert (ops.count(WeightedGroupLogp), ops.count(GroupLogp)) == (1, 0)
    point = {"alpha_log__": np.log(given["alpha"])}
    for fused, plain in zip(function(point), model.compile_fn([model.logp(), model.dlogp()])(point)):
        assert fused == pytest.approx(plain)
    pm.set_data({"rows": 2 * ROWS}, model=model)
    assert function(point)[0] == -np.inf


@pytest.mark.parametrize("nonempty", [False, True])
def test_draws_follow_the_law_of_their_context(nonempty):
    given = arguments()
    offset = offsets()
    context = np.arange(60_000) % 3
    drawn = pm.draw(db.GroupDiPH.dist(**given, nonempty=nonempty, offset=offset, context=context), random_seed=0)
    plain = pm.draw(db.GroupDiPH.dist(**given, nonempty=nonempty, size=20_000), random_seed=1)
    for rows, row in [*((drawn[context == c], offset[c]) for c in range(3)), (plain, 0.0)]:
        seen = Counter(map(bytes, rows.astype(bool)))
        expected = len(rows) * chances(given, row, nonempty)
        counts = np.array([seen[bytes(edge)] for edge in memberships(N)])
        rare = expected <= expected[expected > 10].min()
        assert not counts[expected == 0].any()
        assert chisquare(*([*x[~rare], x[rare].sum()] for x in (counts, expected))).pvalue > 1e-5


def test_labels_are_matched_by_name():
    given = arguments()
    offset = offsets()[0]
    edges = db.Hypergraph([[NAMES[i] for i in edge] for edge in subsets(N)], NAMES[::-1])
    expected = np.log(chances(given, offset))
    named = labelled(given) | {"offset": pd.Series(offset, NAMES)}
    shuffled = {}
    for k, (name, x) in enumerate(named.items()):
        shuffled[name] = x if name == "weights" else x[list(np.roll(NAMES, k + 1))]
    assert pm.logp(db.GroupDiPH.dist(**shuffled), edges).eval() == pytest.approx(expected)
    for wrap in (lambda h: h, lambda h: pm.Data("x", h)):
        with pm.Model(coords={"item": NAMES}) as model:
            strength = pm.Data("strength", given["strength"], dims="item")
            db.GroupDiPH("edges", **shuffled | {"strength": strength}, observed=wrap(edges))
        assert model.compile_logp(sum=False)({})[0] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda x: {"group": pt.lvector()}, "group must be constant"),
        (lambda x: {"group": x["group"] + 0.5}, "whole number"),
        (lambda x: {"strength": -x["strength"]}, "strength must not be negative"),
        (lambda x: {"strength": np.ones(3)}, "strength has 3"),
        (lambda x: {"strength": x["strength"].drop("c")}, "no entry for 'c'"),
        (lambda x: {"alpha": np.ones(N)}, r"alpha must have the shape \(theme, node\)"),
        (lambda x: {"alpha": np.ones((2, 3, N))}, "one set of parameters"),
        (lambda x: {"weights": [0.5, 0.5]}, "one a theme"),
        (lambda x: {"weights": [0.5, 0.5, 0.5]}, "sum to 1"),
        (lambda x: {"weights": pd.Series(x["weights"])[::-1]}, "one order"),
        (lambda x: {"coupling": None}, "go together"),
        (lambda x: {"coupling": np.linspace(0, 1, N)}, "share one coupling"),
        (lambda x: {"coupling": pm.Beta("c", 1, 1, shape=N)}, r"coupling\[group\]"),
        (lambda x: {"context": [0]}, "needs offset"),
        (lambda x: {"offset": np.zeros((2, N)), "context": [2]}, "numbered from 0 to 1"),
        (lambda x: {"offset": np.full(N, -np.inf)}, "not on offer"),
        (lambda x: {"observed": db.Hypergraph([["a", "z"]])}, "Unknown node 'z'.*columns of alpha"),
        (lambda x: {"observed": db.Hypergraph([[], ["a"]]), "nonempty": True}, "are empty"),
    ],
)
def test_bad_input_is_named(change, message):
    given = labelled(arguments()) | {"observed": db.Hypergraph([["a", "b"]])}
    with pm.Model(), pytest.raises(db.InputError, match=message):
        db.GroupDiPH("edges", **given | change(given))


@pytest.mark.parametrize(
    ("name", "spoil", "message"),
    [
        ("strength", lambda x: -x, "strength >= 0"),
        ("alpha", lambda x: -x, "alpha >= 0"),
        ("weights", lambda x: 2 * x, "summing to 1"),
        ("coupling", lambda x: x * np.linspace(0.5, 1, N), "equal within a group"),
    ],
)
def test_parameters_that_turn_invalid_have_no_density(name, spoil, message):
    given = arguments()
    with pm.Model() as model:
        db.GroupDiPH("edges", **given | {name: pm.Data(name, given[name])}, observed=ROWS)
    assert np.isfinite(model.logp().eval())
    pm.set_data({name: spoil(given[name])}, model=model)
    with pytest.raises(pm.logprob.utils.ParameterValueError, match=message):
        model.logp().eval()
    unchecked = db.GroupDiPH.dist(**given | {name: pytensor.shared(spoil(given[name]))})
    assert (pm.logp(unchecked, ROWS).eval() == -np.inf).all()
