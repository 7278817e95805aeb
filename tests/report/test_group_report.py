import csv
import json
import shutil
from dataclasses import replace

import numpy as np
import pytest

import diph_bayes as db
from diph_bayes.cli import main
from diph_bayes.commands.demo import bistro
from diph_bayes.commands.written import LEDGER
from diph_bayes.report.group_summary import GroupSummary

MARKUP = "</script><b id=made>tea</b>"
FORMULA = "=1+1"
QUICK = ["--themes", "8", "--draws", "40", "--tune", "500", "--thin", "10", "--chains", "2", "--seed", "0"]
WRITTEN = [LEDGER, "alternatives.csv", "nodes.csv", "pairs.csv", "posterior.nc", "report.html", "sets.csv"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("groups") / "orders.json"
    renamed = {"tea": MARKUP, "coffee": FORMULA, "cocoa": "Café"}
    orders = [[renamed.get(item, item) for item in edge] for edge in bistro().sample(2000, seed=0)]
    path.write_text(json.dumps([{"id": f"o{at}" if at else "=A1", "items": items} for at, items in enumerate(orders)]))
    assert main(["groups", str(path), "--out", str(path.parent / "out"), *QUICK]) == 0
    return path.parent / "out"


def rows(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_the_tables_keep_labels_as_text(folder):
    assert sorted(path.name for path in folder.iterdir()) == WRITTEN
    assert {"'=1+1", MARKUP} in [{row["node"], row["alternative"]} for row in rows(folder / "alternatives.csv")]
    sets = rows(folder / "sets.csv")
    assert [row["set"] for row in sets] == ["'=A1", *(f"o{number}" for number in range(1, 2000))]
    assert sets[5][f"theme_{sets[5]['theme']}"] == sets[5]["theme_probability"]
    nodes = {row["node"]: row for row in rows(folder / "nodes.csv")}
    assert nodes["'=1+1"]["group"] == nodes[MARKUP]["group"] != nodes["bread"]["group"] == ""
    assert {"'=1+1", MARKUP} in [{row["node"], row["substitute"]} for row in rows(folder / "pairs.csv")]


def test_the_other_commands_take_the_folder(folder, capsys):
    assert main(["complete", str(folder), "burger", "--top", "3"]) == 0
    assert "chips" in capsys.readouterr().out
    assert main(["simulate", str(folder), "-n", "5", "--size", "3", "--given", "steak", "--json"]) == 0
    edges = map(json.loads, capsys.readouterr().out.splitlines())
    assert [(len(edge), "steak" in edge) for edge in edges] == [(3, True)] * 5


def test_lookup_gives_the_group_the_alternatives_and_the_complements(folder, capsys):
    assert main(["lookup", str(folder), "Burger", "--top", "3"]) == 0
    _, group, *alternatives, complements = capsys.readouterr().out.split("\n\n")
    assert "steak" in group
    assert sum(len(table.splitlines()) - 1 for table in alternatives) == 3
    assert complements.splitlines()[1].split()[0] in ("ketchup", "chips", "beer")
    assert main(["lookup", str(folder), "burgr"]) == 2
    assert "Did you mean 'burger'" in capsys.readouterr().err


def test_overwriting_leaves_nothing_of_the_other_model(folder, tmp_path, capsys):
    out = shutil.copytree(folder, tmp_path / "out")
    data = str(folder.parent / "orders.json")
    fit = ["fit", data, "--out", str(out), "--method", "mle", "--dim", "1", "--overwrite"]
    assert main(["groups", data, "--out", str(out)]) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert main(fit) == 0
    assert sorted(path.name for path in out.iterdir()) == ["mle.nc", "nodes.csv", "report.html"]
    for name in ("pairs.csv", "sets.csv"):
        (out / name).write_text("my own\n")
    assert main(fit) == 0
    assert (out / "pairs.csv").read_text() == "my own\n"
    assert main(["groups", data, "--out", str(out), "--overwrite", *QUICK]) == 0
    assert sorted(path.name for path in out.iterdir()) == sorted([*WRITTEN, "diph-sets.csv"])
    assert (out / "sets.csv").read_text() == "my own\n"
    printed = capsys.readouterr().out
    places = [
        printed.index(text) for text in ("Groups of items", "Strongest pairs", "Themes:", "held-out sets", "R-hat")
    ]
    assert places == sorted(places)


def test_the_picture_boxes_each_group(bistro):
    ax = db.plots.plot_groups(bistro.idata)
    assert len(ax.patches) == db.groups(bistro.idata)["group"].nunique()
    assert np.ma.max(ax.images[0].get_array()[:2, :2]) < -1
    assert len(db.plots.plot_popularity(bistro.idata, top=4).get_yticks()) == 4


def test_the_search_box_in_a_browser(folder, browser):
    def texts(selector):
        return [found.text for found in browser.find_elements("css selector", selector)]

    def search(text):
        box = browser.find_element("id", "search")
        box.clear()
        box.send_keys(text)

    browser.get((folder / "report.html").as_uri())
    assert {MARKUP, FORMULA} <= set(texts(".groups bdi"))
    assert texts("h2")[0] == "Look up an item"
    search("CAFE")
    assert set(texts("#alternatives button")[:2]) == {MARKUP, FORMULA} <= set(texts("#group button"))
    assert "avoid each other" in texts("#alternatives td")[0]
    next(b for b in browser.find_elements("css selector", "#alternatives button") if b.text == MARKUP).click()
    assert texts("#found h3 bdi") == [MARKUP]
    assert texts("#made") == []
    search("bread")
    assert "water" in texts("#complements button")
    assert texts("#group") == ["It is in no group of substitutes."]
    assert texts("#alternatives") == []
    assert len(texts("#guesses button")) == 5
    search("zebra")
    assert texts("#found") == ["No item matches."]
    assert browser.execute_script("return performance.getEntriesByType('resource').length") == 0
    assert browser.get_log("browser") == []


def test_a_pooled_item_is_called_vague_and_claims_no_avoidance(tmp_path, browser):
    (tmp_path / "sets.txt").write_text(30 * "tea,cake\ncoffee,cake\ntea\ncoffee,soup\n" + 3 * "tea,jam\n")
    flags = ["--unpooled", "4", "--draws", "8", "--tune", "20", "--thin", "1", "--no-given-size", "--seed", "0"]
    assert main(["groups", str(tmp_path / "sets.txt"), "--out", str(tmp_path / "out"), *flags]) == 0
    browser.get((tmp_path / "out" / "report.html").as_uri())
    (box := browser.find_element("id", "search")).clear()
    box.send_keys("jam")
    assert all(word in browser.find_element("id", "group").text for word in ("pooled", "vague"))
    assert browser.find_element("id", "guesses").text.count("not measured") == 3


def test_groups_that_the_counts_do_not_bear_out_draw_a_caution(bistro):
    summary = GroupSummary.of(bistro.idata, None, None)
    assert summary.groups_caution() == ""
    unsupported = replace(summary, pairs=summary.pairs.assign(met=summary.pairs["expected"].round()))
    assert "only 0 of the" in unsupported.groups_caution()
