"""Invented files in the shapes of real exports: each is read rightly, at once or by following what it is told."""

import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import diph_bayes as db
from tests.data.samples import SIX, inspect, long, offered, read, sets, write

pytestmark = pytest.mark.usefixtures("strictly")
LONG = {"edge": "order", "node": "item"}


@pytest.fixture
def exports(strictly):
    shutil.copytree(Path(__file__).parent / "exports", ".", dirs_exist_ok=True)


def shape(edges):
    return len(edges), len(set().union(*edges))


@pytest.mark.parametrize(
    ("command", "right"),
    [
        ("code_and_name.csv --edge order --node sku --name-column name", (20, 6)),
        ("code_and_name.csv --edge order --node sku --names code_and_name.csv", (20, 6)),
        ("daily_files --edge order --node sku", (20, 6)),
        ("nan_bread.csv --edge order --node item", (30, 6)),
        ("analytics_export.csv --edge 'Transaction ID' --node 'Item name'", (40, 6)),
        ("quantity_prefix.csv --items Description", (40, 6)),
        ("comma_in_brackets.csv --items 2", (45, 5)),
        ("attributes.csv --prefix-columns", (50, 8)),
    ],
)
def test_read_in_silence(exports, capsys, command, right):
    edges, said = inspect(capsys, *shlex.split(command))
    assert (said, shape(edges)) == ("", right)


@pytest.mark.parametrize(
    ("command", "right"),
    [
        ("returns.csv --edge invoice --node product", (30, 6)),
        ("voided.csv --edge 'Transaction ID' --node Item", (35, 6)),
        ("order_key.csv --edge 'Order #' --node 'Menu Item'", (60, 8)),
        ("nested_key.csv --edge plot --node species", (180, 8)),
        ("apostrophe.csv --edge order --node item", (20, 4)),
        ("float_codes.csv --edge basket --node plu", (40, 6)),
        ("attributes.csv --items spend --items visits --items region", (50, 8)),
    ],
)
def test_the_flags_in_the_warning_put_it_right(exports, capsys, command, right):
    _, said = inspect(capsys, *shlex.split(command))
    edges, said = inspect(capsys, *shlex.split(command), *shlex.split(re.search(r"\((--.*?)\)", said)[1]))
    assert (said, shape(edges)) == ("", right)


@pytest.mark.parametrize(
    ("command", "right"),
    [
        ("order_key.csv", (60, 8)),
        ("claims.csv", (70, 9)),
        ("catalogue_sheet.xlsx --sheet Orders --names catalogue_sheet.xlsx", (20, 6)),
        ("graded_answers.csv", (100, 4)),
        ("redcap.csv", (30, 5)),
        ("occurrence.tsv", (20, 6)),
        ("key_on_first_row.csv", (30, 6)),
        ("key_on_first_row.csv --edge 'Order Reference' --node 'Order Lines/Product'", (30, 6)),
        ("analytics_export.csv", (40, 6)),
        ("nested_key.csv", (180, 8)),
        ("attributes.csv", (50, 8)),
    ],
)
def test_the_one_command_in_the_refusal_reads_it(exports, capsys, command, right):
    [(words, _, _)] = offered(inspect(capsys, *shlex.split(command))[1])
    assert shape(inspect(capsys, *words)[0]) == right


def test_taxa_in_rows_and_biom(exports, capsys):
    [(words, _, _)] = offered(inspect(capsys, "taxa_in_rows.tsv")[1])
    edges, said = inspect(capsys, *words)
    assert len(edges) == 8
    assert "'taxonomy', taken to describe" in said
    with pytest.raises(db.InputError, match="This is a BIOM table"):
        db.read("sparse.biom")


def test_rounded_ids(exports):
    with pytest.warns(db.DataWarning, match="rounded.*--edge 'Order #' --edge 'Order Date'"):
        db.read("order_key.csv", edge="Order Id", node="Menu Item")


def test_the_labels_of_variables(exports):
    assert "--variable-labels" in db.read("stata_labels.dta").source.describe()
    assert db.read("stata_labels.dta", variable_labels=True).nodes == ("bicycle", "bus", "car", "on foot", "train")


def orders(n_days=12, n_items=300):
    """Order numbers start again each day, and the menu is too long for repeats to show it."""
    rng = np.random.default_rng(0)
    rows = [
        (number, f"2024-03-{day:02}", f"c{(day * number) % 31}", f"dish {item}", ["small", "large"][item % 2])
        for day in range(1, n_days + 1)
        for number in range(1, 21)
        for item in rng.choice(n_items, rng.integers(1, 5), replace=False)
    ]
    return pd.DataFrame(rows, columns=["order", "day", "customer", "item", "size"])


def test_a_key_is_questioned_only_where_it_joins_sets():
    with pytest.warns(db.DataWarning, match="--edge order --edge day"):
        db.Hypergraph.from_frame(orders(), **LONG)
    unique = orders(n_items=6).assign(order=lambda frame: frame.day + frame.order.astype(str))
    for frame in (unique, unique.sample(frac=1, random_state=0), pd.concat([unique, unique[::2]]).sort_index()):
        assert db.Hypergraph.from_frame(frame, **LONG).n_edges == 240


def test_unused_dates_and_customers_are_offered_once():
    orders().to_csv("data.csv", index=False)
    options = {"edge": ["order", "day"], "node": "item"}
    [note] = db.read("data.csv", **options).source.notes
    assert re.findall(r"\((--.*?)\)", note) == ["--date day", "--customer customer"]
    assert "Not used" not in db.read("data.csv", **options, date="day", customer="customer").source.describe()


def test_lines_that_were_not_sales():
    text = "order,item,discount,status\n" + long(lambda k, x: f"{k},{x},-{k % 2},{'paid' if k > 1 else 'Cancelled'}")
    with pytest.warns(db.DataWarning, match="--where 'status!=Cancelled'"):
        read(text, **LONG)
    assert read(text, **LONG, where="status!=Cancelled") == sets(SIX[1:])


def test_returns_under_a_heading_in_any_language():
    with pytest.warns(db.DataWarning, match="--where 'Stk>0'"):
        read("order,item,Stk\n" + long(lambda k, x: f"{k},{x},{-1 if k == 6 else 2}"), **LONG)


@pytest.mark.parametrize(
    ("header", "line", "flags"),
    [
        (
            "id,url,station,taxon",
            "{k}{j},https://example.org/{day}/{k}{x},St {k},sp {x}",
            "--edge station --node taxon",
        ),
        ("rx_number,line_no,member_id,ndc", "R{k},{j},M{day},0012{x}", "--edge rx_number --node ndc"),
        ("season,block,taxon,n", "S{day},B{place},sp {x},{j}", "--edge season --edge block --node taxon"),
    ],
)
def test_the_data_chooses_the_key_and_the_item(capsys, header, line, flags):
    rows = [
        line.format(k=k, day=k // 6, place=k % 6, j=j + 1, x=(k + 2 * j) % 7)
        for k in range(36)
        for j in range(k % 3 + 1)
    ]
    [(words, _, _)] = offered(inspect(capsys, write("data.csv", "\n".join([header, *rows])))[1])
    assert words[1:] == flags.split()


def test_a_key_that_is_only_lost_is_not_filled_down():
    with pytest.raises(db.InputError, match="leave out such rows"):
        read("order,item\n" + long(lambda k, x: f"{k if k != 3 else ''},{x}"), **LONG)


@pytest.mark.parametrize(
    ("cells", "items"),
    [
        (["Flapjack x2;7 Up", "Flapjack;Tea x3", "Tea"], {"Flapjack", "7 Up", "Tea"}),
        (["2 x 7 Up;2 x 4 Timber", "7 Up;3x Tea", "Tea"], {"7 Up", "2 x 4 Timber", "Tea"}),
        (["Eggs x6;Tea", "Eggs x12;Tea"], {"Eggs x6", "Eggs x12", "Tea"}),
        (["Car (own; shared);Bus [a, b]", "1) Bus;2) Car"], {"Car (own; shared)", "Bus [a, b]", "1) Bus", "2) Car"}),
    ],
)
def test_what_belongs_to_a_name(cells, items):
    assert set(db.Hypergraph.from_frame(pd.DataFrame({"items": cells})).nodes) == items


def test_a_folder_of_baskets_is_one_list_unless_a_table_lies_among_them():
    Path("sales").mkdir()
    write("sales/a.csv", "tea,jam\ntea\n")
    write("sales/b.csv", "jam,cake,tea\ncake\n")
    assert sets(db.read("sales")) == [{"tea", "jam"}, {"tea"}, {"jam", "cake", "tea"}, {"cake"}]
    write("sales/c.csv", "item,price\ntea,2.5\njam,3.5\n")
    with pytest.raises(db.InputError, match=r"c\.csv has a header"):
        db.read("sales")


def test_a_partitioned_parquet_folder_is_one_table():
    frame = orders()
    frame.to_parquet("sales", partition_cols=["day"], index=False)
    write("sales/_SUCCESS", "")
    options = {"edge": ["order", "day"], "node": "item", "date": "day"}
    assert db.read("sales", **options) == db.Hypergraph.from_frame(frame, **options)


def test_files_whose_keys_start_again_and_files_that_differ():
    Path("sales").mkdir()
    for number, (day, rows) in enumerate(orders()[["order", "item"]].groupby(orders().day)):
        rows.iloc[:, :: 1 if number % 2 else -1].to_csv(f"sales/{day}.csv", index=False)
    with pytest.warns(db.DataWarning, match=r"--edge order --edge '\(file\)'"):
        db.read("sales", **LONG)
    assert db.read("sales", edge=["order", "(file)"], node="item").n_edges == 240
    write("sales/other.csv", "order,item,price\n1,tea,2\n")
    with pytest.raises(db.InputError, match="need the same columns"):
        db.read("sales", **LONG)
