"""Alternatives by all the evidence."""

import warnings
from itertools import combinations
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy.special import xlogy

import diph_bayes as db
from diph_bayes.cli import main
from diph_bayes.evidence.customers import SharedCustomers
from diph_bayes.evidence.names import LikeNames
from diph_bayes.evidence.sets import SharedSets
from diph_bayes.numerics.spelling import are_names

pytestmark = pytest.mark.filterwarnings("ignore::diph_bayes.FitWarning")
RUN = {"themes": 8, "draws": 16, "tune": 300, "thin": 4, "chains": 2, "seed": 0, "progressbar": False}


def test_shared_sets_match_dense_counts():
    rng = np.random.default_rng(0)
    held = rng.random((300, 25)) < np.outer(rng.choice([0.3, 1], 300), np.geomspace(0.02, 0.5, 25))
    met = held.T.astype(float) @ held
    counts = np.diag(met).copy()
    np.fill_diagonal(met, 0)
    by_meetings = np.outer(met.sum(axis=0), met.sum(axis=0)) / met.sum()

    def excess(due):
        return np.sign(met - due) * np.sqrt(2 * (xlogy(met, met / due) - met + due))

    shared = SharedSets(db.Hypergraph.from_incidence(held).incidence(), np.zeros(25, int))
    first, second = np.triu_indices(25, 1)
    due = np.maximum(by_meetings, np.outer(counts, counts) / 300)
    assert shared.excess(first, second) == pytest.approx(excess(due)[first, second])
    allowed = np.arange(25) % 5 > 0
    merits = np.where(allowed, excess(by_meetings), 0).clip(0)
    found = shared.candidates(np.arange(25), allowed, 3)
    assert np.where(found >= 0, np.take_along_axis(merits, found, 1), 0) == pytest.approx(-np.sort(-merits)[:, :3])


def test_a_customer_counts_once_and_one_who_bought_everything_not_at_all():
    edges = [[0, 1]] * 50 + [[0], [1], [2], [3], list(range(3000))]
    data = db.Hypergraph(edges, customers=["ann"] * 50 + ["bo", "bo", None, None, "all"])
    shared = SharedCustomers(data, np.zeros(3000, int))
    assert shared.counts(np.array([0, 2]), np.array([1, 3]))[0].tolist() == [2, 0]


def test_names_match_a_plain_cosine():
    names = ["oat milk", "Oat Milk 1L", "milk", "rye bread", "bread roll"]
    grams = [{text[at : at + 3] for at in range(len(text) - 2)} for text in (f" {name.lower()} " for name in names)]
    weight = {gram: np.log(6 / sum(gram in each for each in grams)) ** 2 for gram in set().union(*grams)}
    pairs = list(combinations(range(5), 2))
    totals = [sum(map(weight.get, each)) for each in grams]
    expected = [sum(map(weight.get, grams[i] & grams[j])) / np.sqrt(totals[i] * totals[j]) for i, j in pairs]
    assert LikeNames(names).strength(*np.array(pairs).T.copy()) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("pattern", ["{}", "{}A", "SKU-{}", "item_{}", "P{}x9", "product {}", "item{}"])
def test_codes_are_no_names(pattern):
    assert not are_names([pattern.format(1000 + k) for k in range(40)]).any()
    assert are_names(["tea", "7 Up cola", "绿茶", 7]).tolist() == [True, True, True, False]


@pytest.fixture(scope="module")
def shop():
    """Thirty types of four items. A household likes a few types, and a basket often takes two items of one."""
    rng = np.random.default_rng(0)
    stems = ["".join(rng.choice(list("bcdfglmnprst aeiou".replace(" ", "")), 7)) for _ in range(30)]
    names = [f"{stem} {flavour}" for stem in stems for flavour in ("plain", "large", "light", "value")]
    likes = rng.random((300, 30)).argsort(axis=1) < 5
    household = rng.integers(300, size=3000)
    wanted = rng.random((3000, 30)) < np.where(likes[household], 0.3, 0.01)
    held = np.repeat(wanted, 4, axis=1) & (rng.random((3000, 120)) < np.tile([0.45, 0.3, 0.2, 0.1], 30))
    categories = {name: at // 8 for at, name in enumerate(names[:-1])}
    data = db.Hypergraph(db.Hypergraph.from_incidence(held, names), names, customers=household, categories=categories)
    # With too few themes each chain makes up groups of its own, and of two chains either would make them probable.
    run = RUN | {"themes": 32, "chains": 8, "unpooled": 40}
    with warnings.catch_warnings(action="ignore", category=db.FitWarning):
        return SimpleNamespace(names=names, data=data, idata=db.sample_groups(data, **run))


def right(table):
    return table["node"].str.split().str[0] == table["alternative"].str.split().str[0]


@pytest.mark.parametrize("evidence", [None, ["model", "sets"], ["customers"], ["names"]])
def test_every_item_gets_a_right_answer_and_may_be_one(shop, evidence):
    table = db.alternatives(shop.idata, top=3, evidence=evidence)
    assert right(table.groupby("node").head(1)).mean() > 0.9
    assert table["alternative"].nunique() > 110
    assert table.groupby("node", sort=False)["score"].is_monotonic_decreasing.all()
    assert (table["score_lower"] <= table["score_upper"]).all()
    assert table["likely"].any() == (evidence != ["names"])
    assert (table["likely"] & ~right(table)).sum() <= 0.1 * table["likely"].sum()
    one = db.alternatives(shop.idata, shop.names[7:8], top=3, evidence=evidence)
    pd.testing.assert_frame_equal(one, table[table["node"] == shop.names[7]].reset_index(drop=True))


def test_the_model_alone_offers_only_unpooled_items(shop):
    table = db.alternatives(shop.idata, evidence=["model"])
    assert table["alternative"].nunique() <= 40
    assert table["score"].to_numpy() == pytest.approx(table["overlap"] + table["avoidance"] / 4)
    assert set(table["why"]) <= {"same occasions", "avoid each other"}


@pytest.mark.parametrize("evidence", [None, ["model"]])
def test_stock_and_categories_filter_the_answers(shop, evidence):
    stock = shop.names[::4]
    with pytest.warns(db.DataWarning, match="never saw 'new'"):
        table = db.alternatives(shop.idata, among=[*stock, "new"], evidence=evidence)
    assert set(table["alternative"]) <= set(stock) and len(table) == 5 * 120
    table = db.alternatives(shop.idata, top=9, within_category=True, evidence=evidence)
    assert table["node"].map(shop.data.categories).tolist() == table["category"].tolist()
    assert shop.names[-1] not in set(table["node"])
    assert evidence or table.groupby("node").size().max() == 7
    assert db.alternatives(shop.idata, among=[], evidence=evidence).empty
    assert set(db.complete(shop.idata, shop.names[1:2], among=stock[:3]).index) == set(stock[:3])


def test_categories_are_no_evidence(shop):
    plain = shop.idata.copy()
    plain["constant_data"] = plain["constant_data"].to_dataset().drop_vars(["node_category", "category_label"])
    pd.testing.assert_frame_equal(db.alternatives(plain), db.alternatives(shop.idata).drop(columns="category"))
    with pytest.raises(db.InputError, match="needs categories"):
        db.alternatives(plain, within_category=True)


def test_new_baskets_keep_their_ids_and_may_drop_unknown_items(shop):
    known = db.Hypergraph([shop.names[:1], shop.names[4:6]], ids=["b7", "a3"])
    new = db.Hypergraph([[shop.names[0], "new"], shop.names[4:6]], ids=known.ids)
    assert list(db.complete(shop.idata, known, top=1).index.get_level_values("set")) == ["b7", "a3"]
    for query in (db.complete, db.set_themes):
        with pytest.raises(db.InputError, match="unknown='drop'"):
            query(shop.idata, new)
        with pytest.warns(db.DataWarning, match="'new'"):
            pd.testing.assert_frame_equal(query(shop.idata, new, unknown="drop"), query(shop.idata, known))


def test_lookup_takes_a_pair_and_a_list_of_stock(shop, tmp_path, capsys):
    db.save(shop.idata, tmp_path / "posterior.nc")
    assert main(["lookup", str(tmp_path), *shop.names[:2]]) == 0
    printed = capsys.readouterr().out
    both = np.array([set(shop.names[:2]) <= set(edge) for edge in shop.data])
    met = np.sum(both * np.asarray(shop.idata["constant_data"].get("edge_counted", 1)))  # habits count once
    assert all(text in printed for text in ("likely: ", "often alongside", "had both", "% alike"))
    assert int(printed.split("met ")[1].split(",")[0]) == met > 0
    (tmp_path / "stock.csv").write_text(f'"{shop.names[9]}"\r\n\r\n{shop.names[20].upper()}\r\n', "utf-16")
    for command in ("lookup", "complete"):
        assert main([command, str(tmp_path), shop.names[0], "--among", str(tmp_path / "stock.csv")]) == 0
        offered = capsys.readouterr().out.split("Complements")[0]
        assert [name for name in shop.names[1:] if name in offered] == [shop.names[9], shop.names[20]]
    assert main(["lookup", str(tmp_path), shop.names[0], "--among", str(tmp_path / "absent.txt")]) == 2


@pytest.fixture(scope="module")
def stall():
    """A hot dog, mostly with mustard, or a wrap. Two drinks are spelt alike, and have nothing else in common."""
    rng = np.random.default_rng(0)
    edges = []
    for main_dish in rng.choice(3, 1200, p=[0.36, 0.33, 0.31]):
        dish = [["hot dog", "mustard"], ["falafel wrap"], []][main_dish]
        sides = [side for side in ("lemonade", "lemonades", "crisps", "apple") if rng.random() < 0.25]
        sides += ["mustard"] if rng.random() < 0.05 else []
        edges.append(dish[: 1 + (rng.random() < 0.7)] + sides)
    with warnings.catch_warnings(action="ignore", category=db.FitWarning):
        return db.sample_groups(edges, given_size=False, **RUN | {"chains": 6})


def test_a_complement_never_comes_before_a_sure_rival(stall):
    table = db.alternatives(stall, ["hot dog"], top=8).set_index("alternative")
    assert table.index[0] == "falafel wrap"
    assert table.loc[["falafel wrap", "mustard"], "relation"].tolist() == ["instead of", "often alongside"]
    assert table.iloc[0]["why"] == "avoid each other"


def test_spelling_alone_is_never_likely(stall):
    row = db.alternatives(stall, ["lemonade"]).iloc[0]
    assert (row["alternative"], row["why"], row["likely"]) == ("lemonades", "like names", False)


@pytest.mark.parametrize(
    ("evidence", "cause"), [(["customers"], "no customers"), (["price"], "some of"), ([], "some of")]
)
def test_evidence_that_is_not_there_is_refused(stall, evidence, cause):
    with pytest.raises(db.InputError, match=cause):
        db.alternatives(stall, evidence=evidence)


def test_kras_has_its_strongest_rival(real_data):
    data = db.read(real_data / "lung-tumours.csv", edge="sample", node="event", min_count=10)
    idata = db.sample_groups(data, **RUN | {"chains": 4})
    assert "MUT.EGFR" in db.alternatives(idata, ["MUT.KRAS"])["alternative"].tolist()
