import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.compile.mode import Mode
from pytensor.graph.replace import vectorize_graph

import diph_bayes as db
from diph_bayes.paper.law.contexts.rescaling import apply_offsets
from diph_bayes.paper.model.context_ops import ContextLogp, InPlaceContextLogp, WeightedContextLogp
from tests import oracle

pytestmark = pytest.mark.usefixtures("interpreted")

V, BETA, ALPHA = oracle.random_parameters(5, 2, seed=0)
RNG = np.random.default_rng(0)
SCALE = RNG.uniform(0.2, 3, 5)
OFFSET = RNG.normal(size=(3, 5))
OFFSET[1, 4] = -np.inf
SUBSETS = oracle.subsets(5)
ROWS = np.array([[int(i in edge) for i in range(5)] for edge in SUBSETS], dtype="int32")
CONTEXT = np.where(ROWS[:, 4], RNG.choice([0, 2], 32), RNG.integers(3, size=32))


def kernel(offset, V=V, beta=BETA, alpha=ALPHA, scale=SCALE):
    Q = np.diag(np.exp(offset / 2))
    return Q @ oracle.kernel(np.sqrt(scale)[:, None] * V, beta, alpha) @ Q


def dense(V=V, beta=BETA, alpha=ALPHA, spread=0.0, scale=SCALE, offset=OFFSET, nonempty=False):
    by_context = [oracle.dense_logp(kernel(row, V, beta, alpha, scale), SUBSETS, nonempty, spread) for row in offset]
    return np.array(by_context)[CONTEXT, np.arange(32)]


def test_a_distribution_with_scale_answers_every_query():
    law = db.EdgeDistribution(V, BETA, ALPHA, nonempty=True, size_spread=0.4, scale=SCALE)
    exact = oracle.enumerate_law(kernel(np.zeros(5)), True, 0.4)
    assert np.exp(law.logp(SUBSETS)) == pytest.approx(list(exact.values()))
    assert law.marginals() == pytest.approx(list(exact.values()) @ ROWS)
    assert law.L() == pytest.approx(kernel(np.zeros(5)))
    assert oracle.chi_square_p_value(law.sample(5000, seed=0), exact) > 1e-3
    assert db.theory.check_conditions(law).extended


@pytest.mark.parametrize(("nonempty", "spread"), [(False, 0.0), (True, 0.0), (True, 0.6)])
def test_logp_by_context_by_edge_and_broadcast(nonempty, spread):
    def logp(value=ROWS, **offsets):
        return pm.logp(db.DiPH.dist(V, BETA, ALPHA, nonempty, spread, SCALE, **offsets), value).eval()

    expected = dense(spread=spread, nonempty=nonempty)
    assert logp(offset=OFFSET, context=CONTEXT) == pytest.approx(expected, abs=1e-8)
    assert logp(np.tile(ROWS, (3, 1)), offset=np.tile(OFFSET[CONTEXT], (3, 1))) == pytest.approx(np.tile(expected, 3))
    table = np.array([oracle.dense_logp(kernel(row), SUBSETS, nonempty, spread) for row in OFFSET])
    assert np.isinf(table[1, ROWS[:, 4] == 1]).all()
    assert logp(ROWS[:, None], offset=OFFSET) == pytest.approx(table.T, abs=1e-8)
    assert logp(offset=OFFSET[1]) == pytest.approx(table[1], abs=1e-8)
    assert logp(ROWS[7], offset=OFFSET) == pytest.approx(table[:, 7], abs=1e-8)


@pytest.mark.parametrize(("nonempty", "spread", "offsets"), [(True, 0.5, True), (False, 0, True), (False, 0, False)])
def test_gradients_match_finite_differences(nonempty, spread, offsets):
    values = [V, BETA, ALPHA, spread, SCALE, OFFSET * offsets if offsets else np.zeros((3, 5))]
    inputs = [pt.tensor(shape=np.shape(x)) for x in values[: 5 + offsets]]
    weights = np.random.default_rng(1).normal(size=31)
    dist = db.DiPH.dist(*inputs[:3], nonempty, *inputs[3:], context=CONTEXT[1:] if offsets else None)
    slopes = pytensor.function(inputs, pt.grad(pm.logp(dist, ROWS[1:]) @ weights, inputs))(*values[: len(inputs)])
    for k, slope in enumerate(slopes):

        def cost(x, k=k):
            return dense(*values[:k], x, *values[k + 1 :], nonempty=nonempty)[1:] @ weights

        assert slope == pytest.approx(oracle.central_differences(cost, values[k]), abs=2e-6)


def test_offsets_are_exponentiated_to_rounding():
    offset = np.r_[-np.inf, -3000, np.linspace(-1400, 200, 100_001)]
    ones = np.ones(len(offset))
    roots = np.empty(len(offset))
    assert apply_offsets((0,), ones[:, None].copy(), ones, offset, roots, ones[:, None].copy(), ones.copy())
    assert np.all(abs(roots - np.exp(offset / 2)) <= 5e-16 * roots)
    for bad in (np.nan, np.inf, 5000):
        offset[7] = bad
        assert not apply_offsets((0,), ones[:, None].copy(), ones, offset, roots, ones[:, None].copy(), ones.copy())


def test_value_and_gradient_take_one_pass():
    with pm.Model() as model:
        offset = pm.Normal("slope") * np.nan_to_num(OFFSET, neginf=0) + np.where(np.isinf(OFFSET), -np.inf, 0)
        db.DiPH("edges", V, BETA, ALPHA, scale=SCALE, offset=offset, context=CONTEXT, observed=ROWS)
    function = model.compile_fn([model.logp(), model.dlogp()], point_fn=False, mode=Mode("py", "fast_run"))
    ops = [type(node.op) for node in function.maker.fgraph.apply_nodes]
    assert [ops.count(op) for op in (InPlaceContextLogp, WeightedContextLogp, ContextLogp)] == [1, 0, 0]
    value, slope = function(np.array(1.0))
    assert value == pytest.approx(dense().sum() - 0.5 - np.log(2 * np.pi) / 2)
    assert slope == pytest.approx(oracle.central_differences(lambda x: dense(offset=x * OFFSET).sum(), 1.0) - 1)


def test_a_mixture_may_hold_components_that_lack_a_node():
    with pm.Model() as model:
        components = db.DiPH.dist(V, BETA, pm.LogNormal("alpha", shape=5), scale=SCALE, offset=OFFSET)
        pm.Mixture("edges", [0.2, 0.3, 0.5], components, observed=ROWS)

    def exact(log_alpha):
        table = [oracle.dense_logp(kernel(row, alpha=np.exp(log_alpha)), SUBSETS) for row in OFFSET]
        return np.log([0.2, 0.3, 0.5] @ np.exp(table)).sum() - np.sum(log_alpha**2) / 2

    slope = model.compile_dlogp()({"alpha_log__": np.log(ALPHA)})
    assert slope == pytest.approx(oracle.central_differences(exact, np.log(ALPHA)), abs=1e-6)


@pytest.mark.parametrize(("nonempty", "spread", "shift"), [(False, 0, 0), (True, 0.7, -1), (True, 0, -9)])
def test_draws_follow_each_contexts_law(nonempty, spread, shift):
    # The last context has enough edges for the other sampler, and so has a shift that makes empty edges the rule.
    context = np.random.default_rng(0).permutation(np.repeat([0, 1, 2], [1500, 1500, 7000]))
    dist = db.DiPH.dist(V, BETA, ALPHA, nonempty, spread, SCALE, OFFSET + shift, context)
    draws = pm.draw(dist, random_seed=0)
    for c, row in enumerate(OFFSET + shift):
        law = oracle.enumerate_law(kernel(row), nonempty, spread)
        assert oracle.chi_square_p_value(map(np.flatnonzero, draws[context == c]), law) > 1e-3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"context": CONTEXT}, "needs offset"),
        ({"offset": OFFSET}, "32 edges, but offset or context is for 3"),
        ({"offset": OFFSET, "context": CONTEXT - 1}, "numbered from 0 to 2"),
        ({"offset": OFFSET, "context": CONTEXT / 2}, "whole numbers"),
        ({"offset": OFFSET, "context": ["a"] * 32}, "whole numbers"),
        ({"offset": OFFSET, "context": [1] * 32}, "Edge 5 holds 4, whose offset of -inf"),
        ({"offset": -OFFSET, "context": CONTEXT}, r"NaN or \+inf"),
        ({"offset": OFFSET[:, :4], "context": CONTEXT}, "offset has length 4"),
        ({"scale": -SCALE}, "scale must not be negative"),
        ({"scale": np.ones((65, 1, 5))}, "at most 64"),
    ],
)
def test_bad_arguments_are_refused_as_the_model_is_built(options, message):
    with pm.Model(), pytest.raises(db.InputError, match=message):
        db.DiPH("edges", V, BETA, ALPHA, observed=ROWS, **options)


def test_a_context_set_later_is_checked_before_it_is_used():
    with pm.Model() as model:
        db.DiPH("edges", V, BETA, ALPHA, offset=OFFSET, context=pm.Data("store", CONTEXT), observed=ROWS)
        pm.set_data({"store": CONTEXT + 1})
    with pytest.raises(ValueError, match="row of offset"):
        model.compile_logp()({})


@pytest.mark.parametrize("shape", [None, (4000, 5)])
def test_a_draw_can_be_vectorised(shape):
    alpha = pt.vector(shape=(5,))
    alphas = np.array([[0, 0, 0, 0, 1e9], [1e9, 0, 0, 0, 0]])
    draws = pm.draw(vectorize_graph(db.DiPH.dist(V, 0.0, alpha, shape=shape), {alpha: pt.as_tensor(alphas)}))
    assert draws.shape == (2, *(shape or (5,)))
    assert (np.moveaxis(draws, 0, -2) == (alphas > 0)).all()
