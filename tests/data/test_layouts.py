import gzip
import json
import unicodedata
import zipfile

import pandas as pd
import pytest

import diph_bayes as db

EDGES = [["tea", "café au lait", "NA"], ["007"], ["tea", "C#"], ["NA", "007", "C#", "tea"], ["café au lait", "tea"]]
EXPECTED = db.Hypergraph(EDGES)
LONG = pd.DataFrame([(f"o{k}", item) for k, edge in enumerate(EDGES) for item in edge], columns=["order_id", "product"])
ONEHOT = pd.DataFrame(EXPECTED.incidence().toarray().astype(int), columns=EXPECTED.nodes)
LISTS = pd.DataFrame({"id": range(5), "items": EDGES})
COLUMNS = {"edge": "order_id", "node": "product"}
ITEMS = {"items": "items"}
SETS = "\n".join(map(",".join, EDGES)) + "\n"

WRITERS = {
    "ragged.csv": (lambda path: path.write_text(SETS, "utf-8"), {}),
    "padded.csv": (lambda path: pd.DataFrame(EDGES).to_csv(path, index=False, header=False), {}),
    "padded.xlsx": (lambda path: pd.DataFrame(EDGES).to_excel(path, index=False, header=False), {}),
    "long.csv": (lambda path: LONG.to_csv(path, index=False), COLUMNS),
    "long.xlsx": (lambda path: LONG.to_excel(path, index=False), COLUMNS),
    "long.parquet": (LONG.to_parquet, COLUMNS),
    "onehot.csv": (lambda path: ONEHOT.to_csv(path, index=False), {}),
    "onehot-index.csv": (ONEHOT.astype(bool).to_csv, {}),
    "onehot.parquet": (ONEHOT.to_parquet, {}),
    "lists.csv": (LISTS.to_csv, ITEMS),
    "delimited.csv": (LISTS.assign(items=LISTS["items"].str.join("|")).to_csv, ITEMS),
    "lists.parquet": (LISTS.to_parquet, ITEMS),
    "lists.json": (lambda path: path.write_text(json.dumps(EDGES)), {}),
    "records.json": (lambda path: LISTS.to_json(path, orient="records"), ITEMS),
    "records.jsonl": (lambda path: LISTS.to_json(path, orient="records", lines=True), ITEMS),
    "graph.hif.json": (EXPECTED.write_hif, {}),
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_layout_plain_and_compressed(tmp_path, name):
    write, options = WRITERS[name]
    path = tmp_path / name
    write(path)
    (tmp_path / f"{name}.gz").write_bytes(gzip.compress(path.read_bytes()))
    with zipfile.ZipFile(tmp_path / "archive.zip", "w") as archive:
        archive.write(path, name)
    for saved in (path, tmp_path / f"{name}.gz", tmp_path / "archive.zip"):
        assert db.read(saved, **options) == EXPECTED


SAVED_AS = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "cp1252": lambda text: text.encode("cp1252"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    **{name: lambda text, mark=mark: text.replace(",", mark).encode() for name, mark in zip("abc", ";\t|")},
    "sep line": lambda text: f"sep=;\n{text.replace(',', ';')}".encode(),
    "quoted": lambda text: "".join('"' + line.replace(",", '","') + '"\n' for line in text.splitlines()).encode(),
    "blank rows": lambda text: text.replace("\n", "\n\n").encode(),
    "spaces": lambda text: text.replace(",", " , ").encode(),
    "decomposed": lambda text: unicodedata.normalize("NFD", text).encode(),
}


@pytest.mark.filterwarnings("ignore:.*read as cp1252")
@pytest.mark.parametrize("form", SAVED_AS)
def test_every_way_of_saving_gives_the_same_hypergraph(tmp_path, form):
    for text, options in [(SETS, {}), (LONG.to_csv(index=False), COLUMNS), (ONEHOT.to_csv(index=False), {})]:
        (tmp_path / "data.csv").write_bytes(SAVED_AS[form](text))
        assert db.read(tmp_path / "data.csv", **options) == EXPECTED


def read_text(tmp_path, text, **options):
    (tmp_path / "data.csv").write_text(text, "utf-8")
    return db.read(tmp_path / "data.csv", **options)


def test_titles_case_of_columns_spaces_and_repeats(tmp_path):
    text = "Orders in May\n\n" + LONG.rename(columns=str.upper).to_csv(index=False)
    assert read_text(tmp_path, text, **COLUMNS) == EXPECTED
    assert read_text(tmp_path, "1 2 3\n2 2\n3 1\n").edges == (("1", "2", "3"), ("2",), ("3", "1"))
    assert read_text(tmp_path, "item1,item2,item3\na,b,c\nb,,\n").edges == (("a", "b", "c"), ("b",))


@pytest.mark.parametrize("text", ["1,a\n1,b\n2,a\n", LONG.to_csv(index=False)])
def test_two_columns_are_ambiguous(tmp_path, text):
    with pytest.raises(db.InputError, match="--format sets"):
        read_text(tmp_path, text)


def test_case_twins_warn_and_can_be_folded(tmp_path):
    with pytest.warns(db.DataWarning, match="only in case"):
        assert read_text(tmp_path, "Tea,milk,jam\ntea\nmilk\n").n_nodes == 4
    assert read_text(tmp_path, "Tea,milk,jam\ntea\nmilk\n", fold_case=True).nodes == ("jam", "milk", "tea")


@pytest.mark.parametrize("twin", ["tea.", "\uff54ea"])
def test_near_twins_draw_a_warning(tmp_path, twin):
    with pytest.warns(db.DataWarning, match="kept apart"):
        assert read_text(tmp_path, f"tea,milk,jam\n{twin}\nmilk\n").n_nodes == 4


def test_aliases_come_before_min_count_and_everything_is_counted(tmp_path):
    (tmp_path / "aliases.csv").write_text("old,new\nsoya,soy\n")
    for aliases in ({"soya": "soy"}, tmp_path / "aliases.csv"):
        found = read_text(tmp_path, "soy,rice,egg\nsoya,rice\nkale\n", aliases=aliases, min_count=2)
        assert found.edges == (("soy", "rice"),) * 2
        source = found.source
        assert (source.merged, source.dropped_nodes, source.dropped_edges) == ((("soya", "soy"),), ("egg", "kale"), 1)


def test_where_filters_or_lists_what_exists(tmp_path):
    text = "year,items\n2020,a;b\n2021,b;c\n"
    assert read_text(tmp_path, text, items="items", where={"year": 2021}).edges == (("b", "c"),)
    with pytest.raises(db.InputError, match=r"2020.*2021"):
        read_text(tmp_path, text, items="items", where={"year": "1999"})
