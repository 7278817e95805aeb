"""Results in which the rare nodes are pooled."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.stats import chisquare

import diph_bayes as db
from diph_bayes.cli import main
from diph_bayes.commands.demo import bistro
from diph_bayes.grouping.draws import GroupDraws
from diph_bayes.grouping.simulate import long_tail
from diph_bayes.grouping.summaries.meetings import Pairs
from diph_bayes.report.table import node_table
from diph_bayes.results.pooled_alpha import POOLED_DIMS
from tests import group_oracle

pytestmark = pytest.mark.filterwarnings("ignore::diph_bayes.FitWarning")
SHORT = {"themes": 3, "draws": 4, "tune": 60, "thin": 5, "chains": 2, "seed": 0, "progressbar": False}
OWN = [1, 2, 4, 6]


@pytest.fixture(scope="module", params=[False, True], ids=["plain", "nonempty"])
def small(request):
    """A few draws on seven nodes, three of them pooled, and each draw's law by enumeration from `alpha`."""
    alpha = [[0.3, 0.1, 0.1, 0.02, 0.1, 0.1, 1], [0.02, 0.1, 0.1, 0.3, 0.1, 0.1, 1]]
    truth = db.GroupDistribution([-1, 0, 0, -1, 0, -1, -1], [30] * 7, alpha, [0.5, 0.5], nonempty=request.param)
    idata = db.sample_groups(truth.sample(2000, seed=0), unpooled=4, given_size=False, **SHORT)
    names = "group", "strength", "alpha", "weights", "family", "coupling"
    draws = [[idata.posterior[name][at].values.astype(float) for name in names] for at in np.ndindex(2, 4)]
    return idata, [group_oracle.enumerate_law(*p[:4], request.param, None, *p[4:]) for p in draws]


def holding(law, nodes):
    return sum(p for edge, p in law.items() if set(nodes) <= set(edge))


def unpooled(idata):
    """The same draws, with nothing but a plain `alpha`."""
    plain = idata.copy(deep=True)
    plain["posterior"] = plain["posterior"].to_dataset().load().drop_vars(POOLED_DIMS)
    return plain


def test_alpha_follows_the_documented_formula(small):
    draw = small[0].posterior.to_dataset().isel(chain=1, draw=2)
    pool, scale, rate, own = (draw[name].values for name in ("node_pool", "node_scale", "pool_rate", "own_alpha"))
    wanted = np.array(
        [own[:, -1 - c] if c < 0 else np.exp(s * rate[c].astype(float)) - 1 for c, s in zip(pool, scale)]
    ).T
    assert np.flatnonzero(pool < 0).tolist() == OWN
    alpha = small[0].posterior["alpha"]
    assert alpha.dims == ("chain", "draw", "theme", "node")
    assert alpha.values[1, 2] == pytest.approx(wanted, rel=1e-5)
    assert alpha.sel(node=[5, 1], theme=2)[1, 2].values == pytest.approx(wanted[2, [5, 1]], rel=1e-5)
    assert np.array_equal(alpha.transpose("node", ...).values[3, :, ::-2], alpha[:, ::-2, :, 3].values)
    assert float(alpha.mean()) == pytest.approx(alpha.values.mean())


def test_queries_are_those_of_the_enumerated_law(small):
    idata, laws = small
    draws = GroupDraws.of(idata)
    mean = {edge: np.mean([law[edge] for law in laws]) for edge in laws[0]}
    assert np.exp(db.log_predictive(idata, list(mean))) == pytest.approx(list(mean.values()), rel=1e-5)
    assert idata.posterior["inclusion"][1, 2].values == pytest.approx([holding(laws[6], [i]) for i in range(7)], 1e-5)
    loglik = sum(np.log(laws[6][tuple(sorted(edge))]) for edge in draws.hypergraph)
    assert float(idata.sample_stats["loglik"][1, 2]) == pytest.approx(loglik, rel=1e-6)
    assert np.exp(draws.distribution(6).logp(list(mean))) == pytest.approx(list(laws[6].values()), rel=1e-5)
    first, second = np.triu_indices(7, 1)
    met = Pairs(draws, first, second).under(6).met
    assert met == pytest.approx([holding(laws[6], pair) for pair in zip(first, second)], rel=1e-5)
    sets = [[], [0], [1], [1, 2], [0, 3, 4]]
    many = db.complete(idata, sets, top=None)
    for number, (given, score) in enumerate(
        zip(sets, draws.completion_scores(sets, draws.strata.applied_to(db.Hypergraph(sets, draws.nodes))))
    ):
        table = many.loc[number]
        total = holding(mean, given)
        wanted = np.array([mean[tuple(sorted([*given, j]))] / total for j in table.index])
        assert table["probability"].to_numpy() == pytest.approx(wanted, rel=1e-4)
        assert list(table["inclusion"]) == pytest.approx(
            [holding(mean, [*given, j]) / total for j in table.index], 1e-4
        )
        assert score[table.index] / score[table.index].sum() == pytest.approx(wanted / wanted.sum(), rel=1e-4)


def test_replicates_follow_the_enumerated_law(small):
    draws = GroupDraws.of(small[0])
    law = pd.Series(list(small[1][6].values()), map(str, small[1][6]))
    like = draws.hypergraph.take(np.zeros(100_000, int))
    drawn = pd.Series([str(tuple(sorted(edge))) for edge in draws.replicate(6, like, np.random.default_rng(0))])
    counts = drawn.value_counts().reindex(law.index, fill_value=0)
    common = law > 1e-4
    assert counts[law == 0].sum() == 0
    assert chisquare(counts[common], law[common] / law[common].sum() * counts[common].sum()).pvalue > 1e-4


def test_summaries_are_those_of_the_plain_alpha(small):
    idata = small[0]
    plain = unpooled(small[0])
    assert GroupDraws.of(plain).pools is None
    ours = db.alternatives(idata, top=3, evidence=["model"]).set_index(["node", "alternative"])
    assert set(ours.index.get_level_values(1)) == set(OWN)
    assert ours["vague"].tolist() == [node not in OWN for node, _ in ours.index]
    theirs = db.alternatives(plain, top=6, evidence=["model"]).set_index(["node", "alternative"]).drop(columns="vague")
    pd.testing.assert_frame_equal(ours.drop(columns="vague"), theirs.loc[ours.index], atol=1e-5)
    pd.testing.assert_frame_equal(db.substitutes(idata, [0, 1]), db.substitutes(plain, [0, 1]), atol=1e-5)
    assert db.set_themes(idata).sum(axis=1).to_numpy() == pytest.approx(1)
    table = db.themes(idata, top=7, most=1).set_index("node")["inclusion"].sort_index()
    assert table.to_numpy() == pytest.approx(idata.posterior["inclusion"].mean(("chain", "draw")).values, abs=0.003)


def test_what_is_saved_is_what_was_in_memory(small, tmp_path):
    idata = small[0]
    cuts = [{}, {"chain": 1, "draw": 2}, {"draw": slice(None, None, 2)}, {"node": slice(None, None, -1)}, {"theme": 1}]
    for tree in [*map(idata.isel, cuts), pickle.loads(pickle.dumps(idata)), idata.copy(deep=True).load()]:
        db.save(tree, tmp_path / "pooled.nc", overwrite=True)
        assert db.load(tmp_path / "pooled.nc").identical(tree)
        with xr.open_datatree(tmp_path / "pooled.nc") as stored:
            assert stored.attrs["format_version"] == 4
            assert "alpha" not in stored["posterior"]


def test_an_alpha_that_the_user_changed_is_used_and_saved(small, tmp_path):
    changed = small[0].copy(deep=True)
    changed["posterior/alpha"] = changed.posterior["alpha"].where(changed.posterior["node"] != 3, 0)
    assert db.complete(changed, [1], top=None).loc[3, "inclusion"] == 0
    for tree in (changed, small[0].isel(pool=[0]), small[0].isel(own_node=[0])):
        db.save(tree, tmp_path / "changed.nc", overwrite=True)
        assert db.load(tmp_path / "changed.nc").identical(tree)


def test_selections_work_or_are_refused(small):
    idata = small[0]
    wanted = db.complete(idata, [0])["probability"].to_dict()
    assert db.complete(idata.isel(node=[3, 6, 0, 1, 5, 4, 2]), [0])["probability"].to_dict() == pytest.approx(wanted)
    one = GroupDraws.of(idata).distribution(6).complete([0])["probability"].to_dict()
    assert db.complete(idata.isel(chain=1, draw=2), [0])["probability"].to_dict() == pytest.approx(one, rel=1e-4)
    for name, value, message in [("node_pool", 99, "names a pool"), ("group", 0, "not pooled")]:
        damaged = idata.copy(deep=True)
        del damaged.posterior["alpha"]  # as in the file; once read, it would stand in for the pools
        damaged.posterior[name].values[0, 0, 0] = value
        with pytest.raises(db.InputError, match=message):
            db.complete(damaged, [0])


@pytest.mark.parametrize(
    ("options", "message"), [({"unpooled": 1}, "unpooled"), ({"given_size": True}, "no-given-size")]
)
def test_bad_arguments_name_the_cause(options, message):
    with pytest.raises(db.InputError, match=message):
        db.sample_groups([[0, 1], [2, 3]], **SHORT | {"unpooled": 2} | options)


def test_the_other_questions_can_be_asked(small, tmp_path):
    idata = small[0]
    given = db.group_arguments(idata)
    assert db.GroupDistribution(**given).marginals() == pytest.approx(
        idata.posterior["inclusion"].mean(("chain", "draw")).values, abs=0.03
    )
    assert set(db.groups(idata)["node"]) <= set(OWN)
    assert db.invariants(idata).posterior.sizes["node"] == 7
    assert db.score(idata, [[0, 1], [3, 5, 6]])["log_probability"].between(-20, 0).all()
    db.write_report(tmp_path / "report.html", idata)
    assert "among the 4 commonest items" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "data",
    [db.Hypergraph([["a", "b"], ["a"]], ["a", "never", "b"]), [[0, 1, 2]] * 3, [range(900), range(50, 1000)] * 5],
)
def test_pools_that_are_never_seen_or_always_seen_work(data):
    idata = db.sample_groups(data, unpooled=2, given_size=False, **SHORT)
    draws = GroupDraws.of(idata)
    assert np.isfinite(db.log_predictive(idata, data)).all()
    assert sum(next(draws.edge_logp(data))) == pytest.approx(float(idata.sample_stats["loglik"][0, 0]), rel=1e-5)
    assert len(db.alternatives(idata, top=1)) == len(draws.nodes)
    assert np.isfinite(db.diagnose(idata).checks.replicated_size_variances).all()


def test_a_stratum_that_lacks_a_pooled_node_is_no_evidence_against_it():
    rng = np.random.default_rng(0)
    chances = np.tile([0.6, 0.5, 0.2, 0.1, 0.1], (2000, 1))
    chances[1000:, 2] = 0
    edges = [np.flatnonzero(row).tolist() for row in rng.random(chances.shape) < chances]
    data = db.Hypergraph(edges, strata=["old"] * 1000 + ["new"] * 1000)
    idata = db.sample_groups(data, unpooled=2, **SHORT)
    draws = GroupDraws.of(idata)
    assert float(idata.posterior["inclusion"].sel(node=2).mean()) == pytest.approx(0.2, abs=0.05)
    assert sum(next(draws.edge_logp(data))) == pytest.approx(float(idata.sample_stats["loglik"][0, 0]), rel=1e-6)
    assert draws.replicate(0, data, rng).degrees()[2] == pytest.approx(200, abs=80)


def test_rare_nodes_get_their_own_occasions_and_honest_intervals():
    truth = long_tail(n_common=120, n_rare=1500, n_themes=6, seed=0)
    data = truth.sample(6000, seed=1)
    home = truth.alpha.argmax(axis=0)
    idata = db.sample_groups(data, unpooled=120, **SHORT | {"themes": 16, "draws": 50, "tune": 400, "thin": 4})
    own = GroupDraws.of(idata).own
    counts = data.degrees()
    rare = np.setdiff1d(np.flatnonzero(counts >= 8), own)
    best = db.alternatives(idata, rare, top=1)
    assert best["vague"].all()
    assert np.mean(home[best["node"]] == home[best["alternative"]]) > 0.8
    table = node_table(idata)
    pooled = np.setdiff1d(range(data.n_nodes), own)
    covered = (table["inclusion_lower"] <= truth.marginals()) & (truth.marginals() <= table["inclusion_upper"])
    assert 0.83 < covered.iloc[pooled].mean() < 0.96
    pairs = db.substitute_pairs(idata, 20)
    assert np.mean(truth.group[pairs["node"]] == truth.group[pairs["substitute"]]) >= 0.9


def test_the_commands_say_what_was_pooled(tmp_path, capsys):
    data = long_tail(n_common=20, n_rare=100, n_themes=2, seed=0).sample(400, seed=0)
    (tmp_path / "sets.txt").write_text("".join(",".join(f"item{i}" for i in edge) + "\n" for edge in data if edge))
    lengths = ["--themes", "4", "--draws", "8", "--tune", "20", "--thin", "1", "--chains", "2", "--seed", "0"]
    assert (
        main(["groups", str(tmp_path / "sets.txt"), "--out", str(tmp_path / "out"), "--unpooled", "20", *lengths]) == 0
    )
    assert "among the 20 commonest items" in capsys.readouterr().out
    rare = pd.read_csv(tmp_path / "out" / "nodes.csv").sort_values("count")["node"].iloc[0]
    assert main(["lookup", str(tmp_path / "out"), rare]) == 0
    printed = capsys.readouterr().out
    assert "pooled with other rare items" in printed
    assert printed.count("not measured") == 5
    assert main(["simulate", str(tmp_path / "out"), "-n", "5", "--given", rare]) == 0
    assert capsys.readouterr().out.count(rare) >= 5


def test_a_pair_with_a_pooled_item_is_never_settled():
    idata = db.sample_groups(bistro().sample(300, seed=0), unpooled=8, **SHORT | {"draws": 8, "thin": 1})
    pooled = idata["posterior"]["node"][idata["posterior"]["node_pool"][0, 0] >= 0].values
    pairs = db.substitutes(idata)
    assert pairs["settled"].any()
    assert not pairs[pairs["node"].isin(pooled) | pairs["substitute"].isin(pooled)]["settled"].any()


@pytest.mark.parametrize("way", ["values", "index", "operator"])
def test_an_edit_of_alpha_in_place_is_used_and_saved(way, tmp_path):
    data = bistro().sample(100, seed=0)
    idata = db.sample_groups(data, unpooled=8, **SHORT)
    replaced = idata.copy()
    replaced["posterior/alpha"] = 2 * idata.copy(deep=True)["posterior/alpha"]
    alpha = idata["posterior"]["alpha"]
    if way == "values":
        alpha.values[...] *= 2
    elif way == "index":
        alpha[...] = replaced["posterior/alpha"].values
    else:
        alpha *= 2
    db.save(idata, tmp_path / "edited.nc")
    for edited in (idata, db.load(tmp_path / "edited.nc")):
        assert db.log_predictive(edited, data) == pytest.approx(db.log_predictive(replaced, data))
