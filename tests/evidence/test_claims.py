"""Small versions of the study of claims, on its own shops."""

from functools import cache

import numpy as np
import pytest

import diph_bayes as db
from diph_bayes.evidence.alternatives import recorded_evidence
from diph_bayes.evidence.predictions import predicted_meetings
from diph_bayes.grouping.draws import GroupDraws
from diph_bayes.results.stored_edges import edges_dataset, label_array
from diph_bayes.studies.claims import measure_claims
from diph_bayes.studies.scenarios import NULLS, PLANTED

pytestmark = pytest.mark.filterwarnings("ignore::diph_bayes.FitWarning", "ignore::diph_bayes.DataWarning")


@cache
def fitted(name):
    truth = (NULLS | PLANTED)[name](np.random.default_rng(0), 16_000 if name == "trios" else 8000)
    themes = 8 if name == "flavours" else 16
    return truth, db.sample_groups(truth.data, themes=themes, quick=True, seed=0, progressbar=False)


def measured(name):
    return {row["claim"]: row for row in measure_claims(name, *fitted(name))}


@pytest.mark.parametrize("name", NULLS)
def test_where_nothing_substitutes_few_items_get_a_claim(name):
    rows = measured(name)
    for claim in ("likely", "instead of"):
        assert rows[claim]["false"] <= 0.05 * rows[claim]["chances"], claim
    if "clear" in rows:
        # False rows come in twos, and 3.6 items of 72 may have one on average.
        assert rows["clear"]["false"] <= 10


@pytest.mark.parametrize(("name", "power"), [("trios", 0.8), ("switching", 0.8), ("flavours", 0.5)])
def test_planted_substitutes_are_found_and_complements_are_not(name, power):
    likely = measured(name)["likely"]
    assert likely["false"] <= 0.1 * likely["chances"]
    assert likely["found"] >= power * likely["true"]


@pytest.mark.parametrize(
    ("name", "why", "relation"),
    [
        ("trios", "avoid each other", "instead of"),
        ("switching", "customers switch", "instead of"),
        ("flavours", "shared sets", "often alongside"),
    ],
)
def test_a_likely_row_names_its_test(name, why, relation):
    table = db.alternatives(fitted(name)[1])
    assert table.query("likely")[["why", "relation"]].value_counts().index[0] == (why, relation)
    assert not table.query("likely")["why"].str.contains("names").any()
    assert table.query("relation == 'instead of'")["likely"].all()


@pytest.mark.parametrize("name", PLANTED)
def test_neither_names_nor_the_question_change_a_verdict(name):
    truth, idata = fitted(name)
    data = truth.data
    coded = db.Hypergraph.from_indices(data.indptr, data.indices, range(data.n_nodes))
    coded = db.Hypergraph(coded, coded.nodes, customers=data.customers)
    nameless = idata.copy()
    nameless["posterior"] = idata["posterior"].to_dataset().assign_coords(node=label_array(coded.nodes))
    thinning = idata["constant_data"].to_dataset().get("edge_counted")
    nameless["constant_data"] = edges_dataset(coded).assign({} if thinning is None else {"edge_counted": thinning})

    def likely(result, labels, **options):
        table = db.alternatives(result, **{"top": data.n_nodes} | options).query("likely")
        return {(labels.index(i), labels.index(j)) for i, j in zip(table["node"], table["alternative"])}

    pairs = likely(idata, data.nodes)
    assert pairs and pairs == likely(nameless, coded.nodes)
    few = likely(idata, data.nodes, nodes=data.nodes[:6], among=data.nodes[:9])
    assert few == {(i, j) for i, j in pairs if i < 6 and j < 9}


@pytest.mark.parametrize("name", ["kinds_of_set", "shops", "launches", "seasons", "teams"])
def test_the_prediction_is_what_independent_items_give(name):
    evidence = recorded_evidence(GroupDraws.of(fitted(name)[1]))
    first, second = np.triu_indices(72, 1)
    predicted = predicted_meetings(evidence.posterior, first, second)
    met = evidence.sets.met(first, second)
    often = predicted.low > 10
    beyond = (met - met.clip(predicted.low, predicted.high))[often] / np.sqrt(predicted.high[often])
    assert abs(beyond.mean()) < 0.25 and beyond.std() < 1.25


def test_the_takeaways_plain_rice_and_its_ended_dishes(real_data):
    data = db.read(real_data / "takeaway.csv.gz", edge="order", node="item", date="date", min_count=20)
    with pytest.warns(db.DataWarning, match="'Korma' to 'Korma - Chicken'.*'Rogon' to 'Rogon - Chicken'"):
        idata = db.sample_groups(data, themes=32, quick=True, seed=0, progressbar=False)
    table = db.alternatives(idata, top=8).set_index(["node", "alternative"])
    row = table.loc["Pilau Rice", "Plain Rice"]
    assert row[["likely", "relation", "why"]].tolist() == [True, "instead of", "avoid each other"]
    assert not table.loc["Butter Chicken"]["likely"].get("King Prawn Butterfly", False)
    assert not {"Korma", "Madras", "Bhuna"} & set(table.index.get_level_values("alternative"))
