import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pytest

import diph_bayes as db
from diph_bayes.commands.demo import BISTRO_GROUPS
from diph_bayes.grouping.draws import GroupDraws
from tests import group_oracle

pytestmark = pytest.mark.filterwarnings("ignore::diph_bayes.FitWarning")
SHORT = {"themes": 3, "draws": 8, "tune": 60, "thin": 3, "chains": 2, "seed": 0, "progressbar": False}


def counts(data, first, second):
    return [sum(set(nodes) <= set(edge) for edge in data) for nodes in ([first], [second], [first, second])]


def test_alternatives_match_dense_kernels():
    parameters = group_oracle.random_parameters(8, 3, seed=1)
    idata = db.sample_groups(db.GroupDistribution(*parameters).sample(500, seed=0), given_size=False, **SHORT)
    draws = GroupDraws.of(idata)
    overlap = []
    avoidance = []
    for k, weights in enumerate(draws.weights):
        arrays = [x[k].astype(float) for x in (draws.group, draws.strength, draws.family, draws.coupling)]
        L = np.array([group_oracle.kernel(*arrays[:2], row, *arrays[2:]) for row in draws.alpha[k].astype(float)])
        K = np.eye(8) - np.linalg.inv(np.eye(8) + L)
        joint = weights[:, None] * np.einsum("kii->ki", K)
        overlap.append(np.sqrt(joint / joint.sum(axis=0)).T @ np.sqrt(joint / joint.sum(axis=0)))
        avoidance.append(np.einsum("k,kij->ij", weights, K**2) / (joint.T @ np.einsum("kii->ki", K)))
    overlap = np.mean(overlap, axis=0)
    avoidance = np.mean(avoidance, axis=0)
    table = db.alternatives(idata, top=3, evidence=["model"])
    at = table["node"].to_numpy(int), table["alternative"].to_numpy(int)
    score = overlap + avoidance / 4 - 9 * np.eye(8)
    assert list(table["overlap"]) == pytest.approx(overlap[at], abs=1e-4)
    assert list(table["avoidance"]) == pytest.approx(avoidance[at], abs=1e-4)
    assert list(table["score"]) == pytest.approx(-np.sort(-score)[:, :3].ravel(), abs=1e-4)


def test_every_item_has_alternatives_and_rivals_lead(bistro):
    table = db.alternatives(bistro.idata)
    assert table.groupby("node").size().to_dict() == dict.fromkeys(bistro.data.nodes, 5)
    best = table.groupby("node").first()
    at_breakfast = BISTRO_GROUPS[0], BISTRO_GROUPS[2]  # where overlap alone cannot tell them apart
    assert all(best.loc[item, "alternative"] in group for group in at_breakfast for item in group)
    by_model = db.alternatives(bistro.idata, ["bread"], evidence=["model"])
    assert by_model["alternative"][0] in {"water", "olives", "soup", "cheese"}
    assert best.loc["bread", "avoidance"] < 0.1 < 0.9 < best.loc["bread", "overlap"]
    one = db.alternatives(bistro.idata, ["tea"])
    assert one.equals(table[table["node"] == "tea"].reset_index(drop=True))


def test_rare_items_are_vague():
    data = [["a", "b"], ["a", "c"], ["b"], ["c"]] * 20 + [["a", "once"]]
    table = db.alternatives(db.sample_groups(data, **SHORT)).set_index(["node", "alternative"])["vague"]
    assert table.to_dict() == {pair: "once" in pair for pair in table.index}
    assert db.alternatives(db.sample_groups([["a"]], **SHORT)).empty
    with pytest.raises(db.InputError, match="Did you mean 'once'"):
        db.alternatives(db.sample_groups(data, **SHORT), ["onc"])


def test_every_pair_carries_its_counts(bistro, cafe):
    tables = [(bistro.data, db.alternatives(bistro.idata, ["tea", "jam"], 2))]
    for data, result in [(bistro.data, bistro.idata), (cafe.data, cafe.fit), (cafe.data, cafe.idata)]:
        tables += [(data, db.substitute_pairs(result, 2)), (data, db.substitutes(result, ["tea"], 2))]
    for data, table in tables:
        for row in table.itertuples(index=False):
            first, second, both = counts(data, *row[:2])
            assert (row.met, row.expected) == (both, pytest.approx(first * second / data.n_edges))


def test_complements_allow_for_size_and_luck():
    rng = np.random.default_rng(0)
    popularity = np.geomspace(1, 0.2, 40)
    edges = [set(np.flatnonzero(rng.random(40) < popularity * rng.choice([0.05, 0.5])).tolist()) for _ in range(6000)]
    edges = [edge | {"chips"} if 5 in edge and rng.random() < 0.3 else edge for edge in edges] + [{5, "rare"}]
    idata = db.sample_groups(edges, **SHORT | {"tune": 0, "draws": 1})
    table = db.complements(idata, top=50)
    assert db.complements(idata, [5], top=1)["complement"].tolist() == ["chips"]
    assert {frozenset(pair) for pair in table.query("clear")[["node", "complement"]].to_numpy()} >= {
        frozenset((5, "chips"))
    }
    # By their counts alone, large sets would make all these pairs meet two thirds more often than chance.
    plain = table[table["node"].isin(range(10, 30)) & table["complement"].isin(range(10, 30))]
    assert plain["met"].sum() / plain["expected"].sum() < 1.12
    assert not plain["clear"].any()
    assert [counts(edges, *row[:2])[2] for row in table.head(5).itertuples(index=False)] == list(table["met"][:5])


def test_sets_go_to_their_true_themes_by_id(bistro):
    table = db.set_themes(bistro.idata)
    truth = bistro.truth
    data = bistro.data
    shares = db.themes(bistro.idata).groupby("theme")["share"].first()
    assert table.sum(axis=1).to_numpy() == pytest.approx(1)
    assert table.mean().to_dict() == pytest.approx(shares.to_dict(), abs=0.03)
    laws = [db.GroupDistribution(truth.group, truth.strength, [row], [1], truth.nodes, True) for row in truth.alpha]
    true = np.exp([law.logp(data) for law in laws]).T * truth.weights
    assert np.mean(abs(table.to_numpy() - true / true.sum(axis=1, keepdims=True))) < 0.03
    new = db.Hypergraph([["coffee", "jam"], ["steak", "bread"], []], ids=["007", 7, "none"])
    assert db.set_themes(bistro.idata, new).idxmax(axis=1).to_dict() == {"007": 0, 7: 1, "none": 0}


def test_arviz_takes_the_invariants(bistro):
    summary = az.summary(db.invariants(bistro.idata, None), round_to="none")
    assert summary["r_hat"].max() == pytest.approx(db.diagnose(bistro.idata).max_rhat, abs=0.005)
    mixed = db.sample_groups([[7, "a"], ["7", 2.5], [7, (1, 2)], ["7", "a", "b"]] * 30, **SHORT)
    assert len(set(db.invariants(mixed).posterior["node"].values)) == 6
    for idata in (bistro.idata, mixed):
        assert len(az.summary(db.invariants(idata))) > 12
    assert "inclusion" in az.plot_trace(db.invariants(mixed)).viz["trace"]
    plt.close("all")
