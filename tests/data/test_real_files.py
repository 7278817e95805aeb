import json

import jsonschema
import pytest

import diph_bayes as db
from diph_bayes.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::diph_bayes.errors.DataWarning")


def test_recipes(real_data):
    options = {"items": "ingredients", "where": {"cuisine": "chinese"}}
    found = [db.read(real_data / "whats-cooking.json.zip", min_count=count, **options) for count in (1, 10)]
    assert [(h.n_edges, h.n_nodes, h.source.dropped_edges) for h in found] == [(2673, 1792, 0), (2672, 392, 1)]


@pytest.mark.parametrize("name", ["groceries", "amazon/apparel", "amazon/feeding", "amazon/safety"])
def test_baskets_through_inspect(real_data, name, capsys):
    path = real_data / f"{name}.csv"
    assert main(["inspect", str(path), "--json"]) == 0
    expected = [{item.strip() for item in line.split(",")} for line in path.read_text().splitlines()]
    assert list(map(set, json.loads(capsys.readouterr().out)["edges"])) == expected


def test_hif_files_are_read_or_refused_as_the_schema_says(real_data, tmp_path):
    validator = jsonschema.Draft7Validator(json.loads((real_data / "hif" / "hif_schema.json").read_text()))
    paths = [*(real_data / "hif").glob("*compliant/*.json"), real_data / "hif" / "lesmis.hif.json"]
    assert len(paths) > 30
    for path in paths:
        document = json.loads(path.read_text())
        if not validator.is_valid(document):
            with pytest.raises(db.InputError, match="HIF"):
                db.read(path)
            continue
        h = db.read(path)
        edges = {record["edge"]: set() for record in document.get("edges", [])}
        for record in document["incidences"]:
            edges.setdefault(record["edge"], set()).add(record["node"])
        assert sorted(sorted(edge) for edge in h.edges) == sorted(map(sorted, edges.values()))
        h.write_hif(tmp_path / "copy.json", overwrite=True)
        validator.validate(json.loads((tmp_path / "copy.json").read_text()))


@pytest.mark.parametrize(
    ("name", "lost"), [("valid_incidence_head", "irection"), ("single_incidence_with_weights", "eight")]
)
def test_direction_and_weights_are_not_dropped_in_silence(real_data, name, lost):
    with pytest.warns(db.DataWarning, match=lost):
        db.read(real_data / "hif" / "compliant" / f"{name}.json")


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("belgian-retail.csv.gz", {}),
        ("teams/line-ups.csv", {}),
        ("takeaway.csv.gz", {"edge": "order", "node": "item"}),
        ("medicines/prescriptions.csv.gz", {"edge": "person", "node": "drug"}),
        ("lung-tumours.csv", {"edge": "sample", "node": "event"}),
    ],
)
def test_the_guards_are_silent_on_good_data(real_data, name, options):
    assert db.read(real_data / name, **options).source.warnings == ()
