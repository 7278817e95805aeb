"""The guards question each kind of misreading, their advice gives the right sets, and good data passes in silence."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest

import diph_bayes as db
from tests.data.samples import inspect, offered, sets, write
from tests.data.shops import MENU, baskets, chain_of_shops

pytestmark = pytest.mark.usefixtures("strictly")
SOLD = [[MENU[item] for item in basket] for basket in baskets(np.random.default_rng(1), 40, len(MENU))]
LINES = pd.DataFrame(
    [(500 + k, f"2024-03-{1 + k // 2:02}", 300 + k % 9, x, 1 + len(x) * k % 3) for k, e in enumerate(SOLD) for x in e],
    columns=["order_id", "date", "customer", "product", "qty"],
)
LONG = ["--edge", "order_id", "--node", "product"]
COUNTS = pd.DataFrame([[(1 + len(x) * k % 3) * (x in e) for x in MENU] for k, e in enumerate(SOLD)], columns=MENU)


def advice(said):
    """The flags of the one warning, which must have been tried."""
    [flags] = re.findall(r"\((--.*)\), it reads as", said)
    assert said.count("warning:") == 1
    return shlex.split(flags)


def followed(capsys, text, *flags):
    """The sets, once a warning's flags replace those given. That reading must raise no doubt."""
    more = advice(inspect(capsys, write("data.txt", text), *flags)[1])
    kept = [word for pair in zip(flags[::2], flags[1::2]) if pair[0] not in more for word in pair]
    edges, said = inspect(capsys, "data.txt", *kept, *more)
    assert said == ""
    return sets(edges)


def as_offered(capsys, text, *flags):
    [(words, _, _)] = offered(inspect(capsys, write("data.txt", text), *flags)[1])
    return sets(inspect(capsys, *words)[0])


ORDERS = {
    "shop after shop": ["shop", "day"],
    "day after day": ["day", "shop"],
    "as rung up": ["rung"],
    "by receipt": ["receipt", "product"],
    "by aisle": ["aisle"],
    "by line": ["line"],
    "at random": ["chance"],
}


def in_order(frame, order):
    frame = frame.assign(chance=np.random.default_rng(0).random(len(frame)))
    return frame.sort_values(ORDERS[order], kind="stable").drop(columns="chance")


@pytest.mark.parametrize("n_items", [8, 2000])
@pytest.mark.parametrize("order", ORDERS)
def test_a_key_is_questioned_until_it_is_whole(order, n_items):
    frame = in_order(chain_of_shops(0, n_items=n_items), order)
    for key in ("sale", ["receipt", "day", "shop"]):
        assert db.Hypergraph.from_frame(frame, edge=key, node="product").n_edges == 180
    for key in ("receipt", ["receipt", "day"], ["receipt", "shop"]):
        with pytest.warns(db.DataWarning, match=r"\(--edge receipt --edge day --edge shop\), it reads as 180 sets"):
            db.Hypergraph.from_frame(frame.drop(columns="sale"), edge=key, node="product")


@pytest.mark.parametrize(("order", "n_items"), [("shop after shop", 2000), ("day after day", 2000), ("at random", 8)])
def test_the_missing_column_may_have_any_name(order, n_items):
    frame = in_order(chain_of_shops(1, n_shops=4, n_items=n_items), order).drop(columns="sale")
    with pytest.warns(db.DataWarning, match=r"\(--edge receipt --edge tag --edge wo\), it reads as 360 sets"):
        db.Hypergraph.from_frame(frame.rename(columns={"shop": "wo", "day": "tag"}), edge="receipt", node="product")


def test_a_small_shop_at_the_end_of_a_long_file_is_found(capsys):
    frame = chain_of_shops(2, n_days=1, n_receipts=1000).query("shop == 'S0' or receipt <= 40")
    right = frame.groupby("sale")["product"].agg(lambda items: set(map(str, items))).tolist()
    text = frame[["receipt", "shop", "product"]].rename(columns={"shop": "wo"}).to_csv(index=False)
    assert as_offered(capsys, text) == followed(capsys, text, "--edge", "receipt", "--node", "product") == right


def test_the_advice_for_a_disputed_customer_keeps_guests_apart(capsys):
    frame = chain_of_shops(3, n_days=1).assign(who=lambda f: np.where(f.sale % 4, 0, f.sale + 100)).drop(columns="sale")
    flags = ["--edge", "receipt", "--node", "product", "--customer", "who"]
    assert len(as_offered(capsys, frame.to_csv(index=False), *flags)) == 60


def test_a_column_of_the_item_or_of_a_round_is_no_part_of_the_key():
    frame = chain_of_shops(4, n_shops=1, n_days=1, n_receipts=100)
    frame["shop"] = "seller " + frame.aisle.astype(str)
    frame["rung"] = frame.rung.dt.floor("min") + pd.to_timedelta(20 * (frame.line > 2), "min")
    for order in ("as rung up", "by aisle"):
        assert db.Hypergraph.from_frame(in_order(frame, order), edge="receipt", node="product").n_edges == 100


@pytest.mark.parametrize(("code", "shuffled"), [("Listing ID", False), ("Nr", False), ("SKU", True)])
def test_a_renamed_item_goes_by_its_code(capsys, code, shuffled):
    frame = LINES.assign(**{code: LINES["product"].map(MENU.index) + 70})
    frame.loc[frame.index[frame["product"] == "mocha"][-7:], "product"] = "Mocha, new"
    text = (frame.sample(frac=1, random_state=0) if shuffled else frame).to_csv(index=False)
    for found in (as_offered(capsys, text), followed(capsys, text, *LONG)):
        assert sorted(map(sorted, found)) == sorted(map(sorted, SOLD))


def test_a_category_or_a_price_is_no_code():
    number = LINES["product"].map(MENU.index)
    frame = LINES.assign(category_id=number // 2, Preis=200 + number % 7)
    for lines in (frame, frame.sort_values("product")):
        assert db.Hypergraph.from_frame(lines, edge="order_id", node="product").n_nodes == len(MENU)


def wrapped(line):
    return '"' + line.replace('"', '""') + '"'


@pytest.mark.parametrize("delimiter", ",;\t|")
@pytest.mark.parametrize("which", [slice(1), slice(None), slice(5, None, 7)], ids=["header", "all", "some"])
def test_whole_lines_in_quotes_are_unwrapped(capsys, delimiter, which):
    lines = LINES.to_csv(index=False, sep=delimiter, quoting=2).splitlines()
    lines[which] = map(wrapped, lines[which])
    text = "\r\n".join(lines)
    assert as_offered(capsys, text) == sets(SOLD)
    assert inspect(capsys, write("data.txt", f"Sales in March\n{text}"), *LONG) == (SOLD, "")


def test_quotes_around_a_list_or_a_name_stay():
    assert sets(db.read(write("data.csv", "".join(wrapped(",".join(e)) + "\n" for e in SOLD)))) == sets(SOLD)
    assert db.read(write("data.csv", 'item1,item2\ntea,jam\n"salt, coarse"\n')).edges[1] == ("salt, coarse",)


@pytest.mark.parametrize(
    ("text", "flags"),
    [
        (LINES.to_csv(index=False, header=False), ""),
        (LINES.drop(columns="date").to_csv(index=False, header=False, sep=";"), ""),
        *((LINES.to_csv(index=False), f"--edge order_id --node {name}") for name in ("date", "qty", "customer")),
        (LINES.rename_axis("line_id").to_csv(), "--edge order_id --node line_id"),
        (LINES.to_csv(index=False), "--edge product --node order_id"),
        ("".join(f"{k * 7919 % 4096:x}z,{','.join(e)}\n" for k, e in enumerate(SOLD, 1))[1:], ""),
        ("".join(",;"[k > 27].join(e) + "\n" for k, e in enumerate(SOLD)), "--delimiter comma"),
    ],
    ids=range(9),
)
def test_the_advice_on_garbage_gives_the_right_sets(capsys, text, flags):
    assert followed(capsys, text, *flags.split()) == sets(SOLD)


@pytest.mark.parametrize(
    ("words", "sample", "variant", "delimiter"),
    [
        (["None", "Het", "Hom"], "Sample-{}", "chr1:{}07", "\t"),
        (["None", "Het", "Hom"], "P{:02}", "rs{}77", ","),
        (["WT", "HET", "HOM"], "TCGA-{}", "KR{}S", "\t"),
        (["0/0", "0/1", "1/1"], "NA{}", "chr2_{}00", "\t"),
        (["", "MUT", "AMP"], "S{}", "KR{}S", ";"),
        (["0", "1", "2"], "Sample{}", "rs{}", ","),
    ],
)
def test_marks_with_the_items_in_rows(capsys, words, sample, variant, delimiter):
    variants = [variant.format(k) for k in range(len(MENU))]
    table = pd.DataFrame(np.array(words)[COUNTS.clip(0, 2).T], variants, map(sample.format, range(len(SOLD))))
    right = [{variants[MENU.index(item)] for item in edge} for edge in SOLD]
    assert followed(capsys, table.to_csv(sep=delimiter)) == right


@pytest.mark.parametrize(
    ("top", "line"),
    [
        ('"Basket","b-{k}","Placed","2024-03-{day:02}"\n"Code","Name","Price"\n', '"k{n}","{x}","{n}.00"\n'),
        ("Order,A{k}\nCustomer,Pat{k}\n", "{x}\n"),
        ("Order,{k}\nItem,Qty\n", "{x},{n}\n"),
        ("Basket,b{k}\nCode,Name\n", "k{x},{x}\n"),
        ("Bon;{k};Kasse;2\nNr;Bezeichnung;Anzahl\n", "k{n};{x};{n}\n"),
        ("H|{k}|2024-03-{day:02}\n", "D|{x}|{n}\n"),
        ("Receipt #{k}\t{day}/3/2024\n", "\t{x}\t${n}.50\n"),
    ],
    ids=range(7),
)
def test_blocks_of_lines_are_neither_read_in_silence_nor_given_false_advice(capsys, top, line):
    blocks = (
        top.format(k=1000 + k, day=1 + k // 2) + "".join(line.format(x=x, n=1 + len(x) % 3) for x in edge)
        for k, edge in enumerate(SOLD)
    )
    _, said = inspect(capsys, write("data.txt", "\n".join(blocks)))
    assert said
    assert not offered(said)
    assert "it reads as" not in said


@pytest.mark.parametrize(("name", "unit"), [("total", 1), ("Betrag", 2.35), ("bill", 300)])
def test_a_bill_among_counts(capsys, name, unit):
    bills = (unit * COUNTS.sum(axis=1)).mask(COUNTS.index % 13 == 5)
    text = COUNTS.mask(COUNTS == 0).assign(**{name: bills}).to_csv(index=False)
    assert as_offered(capsys, text) == followed(capsys, text, "--format", "onehot") == sets(SOLD)


def test_a_common_item_among_counts_is_no_bill():
    frame = COUNTS.assign(bag=(COUNTS.index % 9 > 0) * (1 + COUNTS.index % 2))
    assert "bag" in db.Hypergraph.from_frame(frame, format="onehot").nodes
    abundances = pd.DataFrame(np.geomspace(900, 2, 12).astype(int) * (np.arange(480).reshape(40, 12) % 7 > 0))
    abundances.iloc[::2, 7:] = 0
    assert db.Hypergraph.from_frame(abundances.add_prefix("otu"), format="onehot", id_column=False).n_nodes == 12


@pytest.mark.parametrize(
    ("header", "row", "flags"),
    [
        ("id,group,product,price\n", "{k},{group},{x},{k}\n", []),
        ("id;brand;ean;title\n", "{k};{group};X{k}00{k};{x}\n", []),
        ("", "{k}\t{group}\t{x}\n", []),
        ("id,group,what,aisle\n", "{k},{group},{x},a\n", ["--category", "aisle"]),
    ],
)
def test_a_catalogue_whose_names_come_later(capsys, header, row, flags):
    rows = (row.format(k=k, group=["Fridge", "Counter"][k % 2], x=x) for k, x in enumerate(MENU, 1))
    text = LINES.assign(product=LINES["product"].map(MENU.index) + 1).to_csv(index=False)
    assert followed(capsys, text, *LONG, "--names", write("names.txt", header + "".join(rows)), *flags) == sets(SOLD)


CATALOGUES = {
    "numbers among names": [*MENU, *map(str, range(1, 30))],
    "a few numbers, sorted first": ["12", "7", "1664", *MENU],
    "diagnoses": [*(f"{100 + 13 * k}.{k}" for k in range(60)), "V58.69", "E849"],
    "enzymes": [f"{a}.{b}.{c}" for a in (1, 2, 3) for b in (1, 2, 3) for c in (1, 10, 11)],
    "years": list(map(str, range(1990, 2020))),
    "names with commas": [*MENU, *(f"{x}, {size}" for x in MENU for size in ("small", "large"))],
    "a long tail": [f"{k:05}" for k in range(20_000)],
}


@pytest.mark.parametrize("n_sets", [25, 300])
@pytest.mark.parametrize("kind", CATALOGUES)
def test_items_that_resemble_garbage_pass_in_silence(kind, n_sets):
    names = CATALOGUES[kind]
    edges = [sorted(names[item] for item in e) for e in baskets(np.random.default_rng(2), n_sets, len(names), mean=4)]
    assert sets(db.read(write("data.csv", "".join(";".join(edge) + "\n" for edge in edges)))) == sets(edges)


def test_days_across_the_top_are_not_items(capsys):
    days = pd.date_range("2024-03-01", periods=len(SOLD)).strftime("%Y-%m-%d")
    text = (COUNTS > 0).astype(int).set_axis(days).T.to_csv()
    assert "(--transpose), it reads as 40 sets of 8 items" in inspect(capsys, write("data.csv", text))[1]


def test_remarks_beside_marks_in_rows_are_no_set():
    table = pd.DataFrame(np.where(COUNTS.T, "Het", "None"), MENU).add_prefix("S").assign(Remarks="checked")
    with pytest.warns(db.DataWarning, match="Left out 'Remarks'"):
        assert sets(db.read(write("data.csv", table.to_csv()), transpose=True, absent="None")) == sets(SOLD)


def test_a_spreadsheet_error_is_no_id():
    frame = LINES.astype(str).replace({"order_id": {"500": "#REF!"}, "customer": {"300": "#DIV/0!"}})
    with pytest.warns(db.DataWarning, match="'#REF!', which was taken as an id"):
        h = db.Hypergraph.from_frame(frame, edge="order_id", node="product", customer="customer")
    assert h.customers[:2] == (None, "301")


def test_rows_of_numbers_are_questioned_only_if_the_first_is_a_key():
    lines = LINES.assign(product=LINES["product"].map(MENU.index) + 1)[["order_id", "product", "qty"]]
    with pytest.warns(db.DataWarning, match="the first column runs as a key does"):
        db.read(write("data.csv", lines.to_csv(index=False, header=False)))
    rng = np.random.default_rng(0)
    teams = sorted(sorted(map(str, rng.choice(40, 5, replace=False) + 10)) for _ in range(60))
    assert sets(db.read(write("data.csv", "".join(",".join(team) + "\n" for team in teams)))) == sets(teams)
