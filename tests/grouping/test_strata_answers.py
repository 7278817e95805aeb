"""The rule for strata: shops with no item in common, fitted together, answer as each does alone."""

import contextlib
import io
import json
import warnings
from itertools import combinations
from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import diph_bayes as db
from diph_bayes.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::diph_bayes.FitWarning")
RUN = {"themes": 4, "draws": 30, "tune": 300, "thin": 4, "chains": 2, "seed": 0, "progressbar": False}


def shop(name, kind, n_sets, seed):
    """Items 0 and 1 are rivals, and the last is rare. Sets are small, so that the bar on empty ones matters."""
    nodes = [f"{name}{k}" for k in range(10)]
    alpha = np.array([[0.02, 0.015, 0.2, 0.16, 0.13, 0.11, 0.09, 0.08, 0.06, 0.004]])
    sizes = np.eye(5)[{"a": 2, "b": 4}[name]] if kind == "sized" else None
    law = db.GroupDistribution([0, 0, *[-1] * 8], [25.0, 25, *[0] * 8], alpha, [1], nodes, True, sizes)
    return law.sample(n_sets, seed=seed)


def joined(parts, labels=("a", "b")):
    strata = [label for label, part in zip(labels, parts) for _ in part]
    return db.Hypergraph([edge for part in parts for edge in part], strata=strata)


@pytest.fixture(scope="module", params=["plain", "sized", "pooled"])
def fits(request):
    """Shop a, alone and beside the larger shop b."""
    kind = request.param
    parts = [shop("a", kind, 2000, 1), shop("b", kind, 3000, 2)]
    both = joined(parts)
    commonest = [both.nodes[i][0] for i in np.argsort(-both.degrees(), kind="stable")[:14]]
    with warnings.catch_warnings(action="ignore", category=db.FitWarning):
        alone = db.sample_groups(parts[0], unpooled=commonest.count("a") if kind == "pooled" else None, **RUN)
        together = db.sample_groups(both, unpooled=14 if kind == "pooled" else None, **RUN)
    return SimpleNamespace(kind=kind, data=parts[0], alone=alone, together=together, new=shop("a", kind, 400, 3))


def as_a(sets):
    return db.Hypergraph(sets, strata=["a"] * len(sets))


def test_groups_and_pairs(fits):
    for idata, expected in [(fits.alone, [{"a0", "a1"}]), (fits.together, [{"b0", "b1"}, {"a0", "a1"}])]:
        members = db.groups(idata).query("probability > 0.9 and avoidance > 0.5")
        assert [set(rows["node"]) for _, rows in members.groupby("group")] == expected
    pairs = db.substitute_pairs(fits.together, top=100)
    assert (pairs["node"].str[0] == pairs["substitute"].str[0]).all()
    own, shared = (
        db.substitutes(idata, ["a0"], top=30).set_index("substitute") for idata in (fits.alone, fits.together)
    )
    assert set(shared.index) == set(own.index)
    shared = shared.loc[own.index]
    for name in ("met", "expected"):
        assert shared[name].to_numpy() == pytest.approx(own[name].to_numpy())
    for name in ("expected_in_themes", "prevented"):
        assert shared[name].to_numpy() == pytest.approx(own[name].to_numpy(), rel=0.15, abs=12)
    assert shared.loc["a1", "avoidance"] == pytest.approx(own.loc["a1", "avoidance"], abs=0.05)


def test_alternatives_and_complements(fits):
    own, shared = (db.alternatives(idata, fits.data.nodes, top=30) for idata in (fits.alone, fits.together))
    assert set(zip(shared["node"], shared["alternative"])) == set(zip(own["node"], own["alternative"]))
    assert shared.iloc[0]["alternative"] == "a1"
    assert shared.iloc[0]["score"] == pytest.approx(own.iloc[0]["score"], abs=0.1)
    pd.testing.assert_frame_equal(*(db.complements(idata, fits.data.nodes) for idata in (fits.alone, fits.together)))


@pytest.mark.parametrize("labelled", [True, False])
def test_predictions(fits, labelled):
    new = as_a(fits.new) if labelled else fits.new
    own, shared = (db.log_predictive(idata, new) for idata in (fits.alone, fits.together))
    assert np.mean(abs(own - shared)) < 0.06
    own, shared = (db.score(idata, new, k=2) for idata in (fits.alone, fits.together))
    assert list(shared.index) == list(own.index)
    for name, tolerance in [("log_probability", 0.03), ("mean_percentile_rank", 3), ("precision_at_k", 0.06)]:
        assert shared[name].to_numpy() == pytest.approx(own[name].to_numpy(), abs=tolerance)
    sets = as_a([["a0"], ["a3"]]) if labelled else [["a0"], ["a3"]]
    own, shared = (db.complete(idata, sets, top=None).sort_index() for idata in (fits.alone, fits.together))
    assert list(shared.index) == list(own.index)
    for name in ("probability", "inclusion"):
        assert shared[name].to_numpy() == pytest.approx(own[name].to_numpy(), abs=0.04)


def test_inclusions_and_themes(fits):
    observed = fits.data.degrees() / fits.data.n_edges
    found = db.invariants(fits.together, top=None)["posterior"].to_dataset().mean(("chain", "draw"))
    assert found["inclusion"].sel(node=list(fits.data.nodes)).values == pytest.approx(observed, abs=0.015)
    met = np.mean([{"a2", "a3"} <= set(edge) for edge in fits.data])
    for label in found["frequent_pair"].values:
        assert label[0] == label.split()[1][0]
        if set(label.split(", ")) == {"a2", "a3"}:
            assert found["together"].sel(frequent_pair=label) == pytest.approx(met, abs=0.015)
    themes = db.themes(fits.together, top=30)
    assert (themes["node"].str[0].groupby(themes["theme"]).nunique() == 1).all()
    own = themes[themes["node"].str[0] == "a"]
    assert own.groupby("theme")["share"].first().sum() == pytest.approx(0.4)
    usual = dict(zip(fits.data.nodes, observed))
    assert (own["inclusion"] / own["lift"]).to_numpy() == pytest.approx(own["node"].map(usual).to_numpy(), abs=0.02)
    columns = own["theme"].unique()
    assert db.set_themes(fits.together)[columns].sum(axis=1).tolist() == pytest.approx([1] * 2000 + [0] * 3000)
    assert db.set_themes(fits.together, fits.new)[columns].sum(axis=1).tolist() == pytest.approx([1] * 400)


def test_checks_and_plots(fits):
    counts = db.predictive_counts(fits.together)
    seen, made = (counts[name].to_dataset() for name in ("observed_data", "posterior_predictive"))
    made = made.mean(("chain", "draw"))
    assert made["node_count"].values == pytest.approx(seen["node_count"].values, rel=0.1, abs=10)
    for rows in (slice(2000), slice(2000, None)):
        assert made["edge_size"].values[rows].mean() == pytest.approx(seen["edge_size"].values[rows].mean(), abs=0.04)
    assert db.diagnose(fits.together).misfits() == []

    def cells(idata):
        ax = db.plots.plot_groups(idata)
        names = [label.get_text() for label in ax.get_yticklabels()]
        plt.close(ax.figure)
        return pd.DataFrame(ax.images[0].get_array().filled(np.nan), names, names)

    shared = cells(fits.together)
    assert shared.loc["a0", "a1"] == pytest.approx(cells(fits.alone).loc["a0", "a1"])
    assert np.isnan(shared.loc["a0", "b0"])


@pytest.mark.parametrize(("flags", "share"), [([], 0.4), (["--given", "a2"], 1), (["--size", "2"], None)])
def test_simulated_sets_keep_to_one_shop(fits, flags, share, tmp_path):
    db.save(fits.together, tmp_path / "posterior.nc")
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        assert main(["simulate", str(tmp_path), "-n", "600", "--json", "--seed", "0", *flags]) == 0
    shops = [{node[0] for node in json.loads(line)} for line in printed.getvalue().splitlines()]
    assert set(map(len, shops)) == {1}
    share = share or (1 if fits.kind == "sized" else 0.4)
    assert shops.count({"a"}) / 600 == pytest.approx(share, abs=0.09)


def test_each_shops_own_fixed_size_is_noticed(fits):
    assert json.loads(fits.together.attrs["diph_bayes"])["options"]["given_size"] == (fits.kind == "sized")


@pytest.fixture(scope="module")
def numbered():
    data = joined([shop("a", "plain", 300, 1), shop("b", "plain", 300, 2)], labels=(1, 2))
    with warnings.catch_warnings(action="ignore", category=db.FitWarning):
        return db.sample_groups(data, **RUN | {"draws": 4, "tune": 20})


def test_a_stratum_is_found_as_it_is_written_and_a_new_one_is_named(numbered):
    sets = [["a2", "b2"]]
    with warnings.catch_warnings(action="error"):
        exact, written = (db.log_predictive(numbered, db.Hypergraph(sets, strata=[label])) for label in (1, "1"))
    assert written == exact != db.log_predictive(numbered, sets)
    for query in (db.log_predictive, db.score, db.set_themes, db.complete):
        with pytest.warns(db.DataWarning, match="no stratum 3.*are 1, 2"):
            query(numbered, db.Hypergraph(sets, strata=[3]))


@pytest.mark.parametrize("model", ["groups", "paper"])
def test_unmeasured_items_count_though_the_fit_had_no_strata(model):
    data = db.Hypergraph([[0], [1], [2], [3], [0, 2], [1, 3], [2, 3], []] * 10)
    result = (
        db.sample_groups(data, **RUN | {"draws": 4, "tune": 20}) if model == "groups" else db.fit_mle(data, 1, seed=0)
    )
    subsets = [list(each) for size in range(4) for each in combinations(range(3), size)]
    held_out = db.Hypergraph(subsets, range(4), ["panel"] * 8, unmeasured={"panel": [3]})
    assert np.exp(db.log_predictive(result, held_out)).sum() == pytest.approx(1)
    assert 3 not in db.complete(result, held_out.take([1])).index.get_level_values("node")
    assert db.score(result, held_out, k=2).loc["model", "precision_at_k"] == 1


def test_a_planted_lift_is_counted_once():
    rng = np.random.default_rng(0)
    edges = []
    for name in "abc":
        held = rng.random((4000, 40)) < 0.1
        held[:, 1] = rng.random(4000) < np.where(held[:, 0], 0.3, 0.07 / 0.9)
        edges += [[f"{name}{k}" for k in np.flatnonzero(row)] for row in held]
    data = db.Hypergraph(edges, strata=np.repeat(list("abc"), 4000))
    found = db.complements(db.sample_groups(data, **RUN | {"draws": 1, "tune": 0, "thin": 1}), ["a0"]).iloc[0]
    assert (found["complement"], found["lift"]) == ("a1", pytest.approx(3, abs=0.7))


@pytest.mark.parametrize("unpooled", [None, 4])
def test_pairs_and_inclusions_match_enumeration_where_strata_overlap(unpooled):
    """The oracle is the probability of every subset in each stratum."""
    lacking = {"x": [0], "y": [1, 5], "z": []}
    law = db.GroupDistribution([0, 0, 0, -1, -1, -1], [30.0, 30, 30, 0, 0, 0], [[0.03] * 3 + [0.3, 0.1, 0.1]], [1])
    rows = [(set(edge) - set(lacking[name]), name) for edge, name in zip(law.sample(1500, seed=0), "xyz" * 500)]
    edges, strata = zip(*(row for row in rows if row[0]))
    data = db.Hypergraph(edges, strata=strata, unmeasured=lacking)
    idata = db.sample_groups(data, unpooled=unpooled, given_size=False, **RUN | {"draws": 1, "chains": 1})
    met = np.zeros((6, 6))
    offered = np.zeros(6)
    for name, gaps in lacking.items():
        nodes = [node for node in range(6) if node not in gaps]
        subsets = db.Hypergraph([each for size in range(1, 7) for each in combinations(nodes, size)], range(6))
        chances = np.exp(db.log_predictive(idata, db.Hypergraph(subsets, strata=[name] * len(subsets))))
        held = subsets.incidence().toarray()
        met += strata.count(name) * (held.T * chances) @ held
        offered[nodes] += strata.count(name)
    assert idata["posterior"]["inclusion"].values.ravel() == pytest.approx(np.diag(met) / offered, rel=1e-4)
    pairs = db.substitutes(idata)
    assert pairs["prevented"].max() > 10
    found = pairs["expected_in_themes"] - pairs["prevented"]
    assert found.to_numpy() == pytest.approx(met[pairs["node"], pairs["substitute"]], rel=1e-4)
    completions = db.complete(idata, [3], top=None)["inclusion"]
    assert completions.to_numpy() == pytest.approx(met[3, completions.index] / met[3, 3], rel=1e-4)
