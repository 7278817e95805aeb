import pickle

import numpy as np
import pytest
from scipy.special import gammaln

import diph_bayes as db
from tests import group_oracle, oracle

SIZES = [0.05, 0.1, 0, 0.5, 0.3, 0.05]
OPTIONS = [{}, {"nonempty": True}, {"sizes": SIZES}, {"sizes": SIZES, "nonempty": True}]
OPTIONS += [options | {"family": None} for options in OPTIONS[:3]]


@pytest.fixture(params=OPTIONS, ids=lambda options: "-".join(options) or "plain")
def case(request):
    parameters = group_oracle.random_parameters(8, 3, seed=1)
    parameters[2][0, 2] = parameters[1][5] = 0
    options = request.param | (group_oracle.random_families(parameters[0], 2) if "family" in request.param else {})
    return db.GroupDistribution(*parameters, **options), group_oracle.enumerate_law(*parameters, **options)


def holding(law, nodes):
    return sum(p for edge, p in law.items() if set(nodes) <= set(edge))


def test_every_query_matches_enumeration(case):
    p, law = case
    assert np.exp(p.logp(list(law))) == pytest.approx(list(law.values()), rel=1e-9, abs=1e-15)
    assert p.marginals() == pytest.approx([holding(law, [i]) for i in range(8)])
    assert p.size_pmf() == pytest.approx(np.bincount(list(map(len, law)), list(law.values())))
    assert [p.inclusion(edge) for edge in law] == pytest.approx([holding(law, edge) for edge in law], rel=1e-9)
    assert p.conditional_logp([0, 3, 5], [3]) == pytest.approx(np.log(law[0, 3, 5] / holding(law, [3])))
    assert p.conditional_logp([0, 3, 5], [1]) == -np.inf
    for given in [(), (2,), (0, 1), (1, 4, 6), (0, 2, 3, 5, 7)]:
        table = p.complete(given, top=None)
        total = holding(law, given)
        assert sorted(table.index) == sorted(set(range(8)) - set(given))
        assert table["probability"].is_monotonic_decreasing
        assert list(table["probability"]) == pytest.approx(
            [law[tuple(sorted({*given, j}))] / total for j in table.index]
        )
        assert list(table["inclusion"]) == pytest.approx([holding(law, [*given, j]) / total for j in table.index])


@pytest.mark.parametrize(("given", "size"), [((), None), ((1, 4), None), ((), 3), ((6,), 4)])
def test_draws_follow_the_law(case, given, size):
    p, law = case
    allowed = {e: chance for e, chance in law.items() if set(given) <= set(e) and size in (None, len(e))}
    edges = p.sample(30_000, size, given, seed=oracle.fixed(0)).edges
    assert oracle.chi_square_p_value(edges, allowed) > 1e-3
    assert oracle.chi_square_p_value(edges[:3000], allowed) > 1e-3  # not sorted by theme or size


@pytest.mark.parametrize(("coupling", "same"), [(0.0, [0, 0, 1, 1, 2]), (1.0, [0, 0, 0, 0, 2])])
def test_a_family_lies_between_apart_and_merged(coupling, same):
    rest = group_oracle.random_parameters(5, 2, seed=0)[1:]
    edges = oracle.subsets(5)
    nested = db.GroupDistribution([0, 0, 1, 1, 2], *rest, family=[3, 3, 3, 3, -1], coupling=[coupling] * 5)
    assert pickle.loads(pickle.dumps(nested)).logp(edges) == pytest.approx(
        db.GroupDistribution(same, *rest).logp(edges)
    )


def test_one_theme_is_the_papers_model_with_rows_on_the_axes():
    group = np.array([0, 1, 0, 2, 1, 0])
    alpha = np.linspace(0.1, 0.6, 6)
    beta = 0.8
    ours = db.GroupDistribution(group, beta / alpha, [alpha], [1])
    edges = oracle.subsets(6)
    assert ours.logp(edges) == pytest.approx(oracle.dense_logp(oracle.kernel(np.eye(3)[group], beta, alpha), edges))


@pytest.mark.parametrize("alpha", [1e-14, 1e60])
def test_extreme_popularity_loses_no_digits(alpha):
    p = db.GroupDistribution(np.full(40, -1), np.zeros(40), np.full((1, 40), alpha), [1], nonempty=True)
    likely, size = (1 / 40, 1) if alpha < 1 else (1, 40)
    assert p.logp([range(size)]) == pytest.approx(np.log(likely), abs=1e-9)
    assert p.marginals() == pytest.approx(likely, rel=1e-9)
    assert set(p.sample(50, seed=0).sizes()) == {size}


def test_large_given_sizes_do_not_overflow():
    sizes = np.isin(np.arange(901), [2, 900]) / 2
    p = db.GroupDistribution(np.full(2000, -1), np.zeros(2000), np.full((1, 2000), 1e-5), [1], sizes=sizes)
    assert p.logp([range(900)]) == pytest.approx(np.log(0.5) - gammaln(2001) + gammaln(901) + gammaln(1101))
    assert p.marginals() == pytest.approx(451 / 2000)


def test_many_nodes_need_no_square_array():
    n = 200_000
    p = db.GroupDistribution(np.arange(n) // 4, np.full(n, 3.0), np.full((2, n), 1e-5), [0.5, 0.5])
    edges = p.sample(100_000, seed=0)
    assert edges.sizes().mean() == pytest.approx(p.marginals().sum(), rel=0.01)
    assert np.isfinite(p.logp(edges)).all()


def test_labels_and_immutability():
    p = db.GroupDistribution([0, 0, -1], [9, 9, 0], [[0.1, 0.1, 0.3]], [1], nodes=["tea", "coffee", "cake"])
    assert list(pickle.loads(pickle.dumps(p)).complete(["tea"]).index) == ["cake", "coffee"]
    with pytest.raises(ValueError, match="read-only"):
        p.alpha[0, 0] = 1
    with pytest.raises(db.InputError, match="Did you mean 'coffee'"):
        p.inclusion(["cofee"])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"group": [0, 0.5, 1]}, "whole number"),
        ({"group": [0, -2, 1]}, "whole number"),
        ({"strength": [1, -1, 1]}, "strength must not be negative"),
        ({"strength": [1, 1]}, "strength has 2"),
        ({"alpha": [1, 1, 1]}, r"\(theme, node\)"),
        ({"alpha": [[1, np.nan, 1]]}, "finite"),
        ({"family": [0, 0, -1]}, "go together"),
        ({"family": [0, 0, 0], "coupling": [1, 1, 1]}, "needs a group"),
        ({"family": [0, 1, -1], "coupling": [1, 1, 1]}, "share one family"),
        ({"family": [0, 0, -1], "coupling": [1, 0.5, 1]}, "share one coupling"),
        ({"family": [0, 0, -1], "coupling": [2, 2, 1]}, "between 0 and 1"),
        ({"weights": [0.7]}, "sum to 1"),
        ({"sizes": [0, 0, 0, 0, 1]}, "only 3"),
        ({"sizes": [1], "nonempty": True}, "only empty"),
        ({"sizes": [0, 0, 1], "alpha": [[1, 0, 0]]}, "too few"),
    ],
)
def test_bad_parameters_name_the_cause(change, message):
    with pytest.raises(db.InputError, match=message):
        db.GroupDistribution(
            **{"group": [0, 0, -1], "strength": [1, 1, 1], "alpha": [[1, 1, 1]], "weights": [1]} | change
        )


def test_impossible_requests_are_refused():
    p = db.GroupDistribution([0, 0, -1], [1, 1, 1], [[1, 1, 1]], [1], sizes=[0, 0, 1])
    with pytest.raises(db.InputError, match="size 1"):
        p.sample(1, size=1)
    with pytest.raises(db.InputError, match="probability zero"):
        p.complete([0, 1, 2])
