"""An export is read rightly, refused or questioned; and what a message advises works."""

import re
import shlex
import warnings

import pytest

import diph_bayes as db
from diph_bayes.data.labels import listing
from tests.data.samples import ITEMS, NUMBERED, SIX, inspect, lines, long, marks, offered, padded, read, sets, write

pytestmark = pytest.mark.usefixtures("strictly")
HEADINGS = ",".join(ITEMS)

PLAIN = {
    "R's row names": ",itemList\n" + lines(lambda k, e: f"{k},{','.join(e)}"),
    "R's row names under a title": "Sales in May\n,itemList\n" + lines(lambda k, e: f"{k},{','.join(e)}"),
    "R's quoted lists": '"","x"\n' + lines(lambda k, e: f'"{k}","{",".join(e)}"'),
    "padded with semicolons": lines(lambda k, e: ",".join(e) + ";;"),
    "padded with commas": lines(lambda k, e: ";".join(e) + ",,"),
    "quoted and padded": lines(lambda k, e: '"' + '","'.join(e) + '";;'),
    "savetxt with a header": f"# {' '.join(ITEMS)}\n" + lines(lambda k, e: marks(e, f"{1:.18e}", f"{0:.18e}", " ")),
    "a club named like a heading": "CLUB,P1,P2,P3,MIN\n" + lines(lambda k, e: f"MIN,{padded(e)},{k}:30"),
}


@pytest.mark.parametrize("kind", PLAIN)
def test_read_without_flags(kind):
    assert read(PLAIN[kind]) == sets(SIX)


def test_a_matrix_of_floats_and_quoted_baskets():
    matrix = lines(lambda k, e: marks(e, f"{1:.18e}", f"{0:.18e}", " "))
    assert read(matrix) == sets(map(ITEMS.index, edge) for edge in SIX)
    assert read('items\n"green tea,jam"\nhot milk\n') == [{"green tea", "jam"}, {"hot milk"}]


REFUSED = {
    "a heading recurs": "CLUB,LINEUP,MIN\n" + lines(lambda k, e: f"{['OAK', 'MIN'][k % 2]},{'|'.join(e)},{k}"),
    "tags beside items": "Name,Lineitem quantity,Lineitem name,Tags\n" + long(lambda k, x: f'#{k},1,{x},"web, new"'),
    "flags beside items": "order_id,product,organic,promo,again\n" + long(lambda k, x: f"{k},{x},{k % 2},0,1"),
    "a key of two columns": "Member_number,Date,itemDescription\n" + long(lambda k, x: f"{k % 2},{k // 2}/1/20,{x}"),
    "unknown headings": "Bestellung;Artikel;Menge\n" + long(lambda k, x: f"{k};{x};1,5"),
    "numbered columns": "id,age,sex,ward,dx1,dx2,dx3\n" + lines(lambda k, e: f"v{k},3{k},F,north,{padded(e)}"),
    "a column a choice": ",".join(["Region", "id", *(f"Sides - {x}" for x in ITEMS)])
    + "\n"
    + lines(lambda k, e: ",".join(["North", str(k), *(x * (x in e) for x in ITEMS)])),
    "positions": "game,top,mid,low,won\n" + lines(lambda k, e: f"{k},{padded(e[::-1])},{k % 2}"),
    "a survey": "Timestamp,What's best?\n" + lines(lambda k, e: f'1/{k}/2020 10:00,"{", ".join(e)}"'),
    "dashes": "club,lineup,points\n" + lines(lambda k, e: f"OAK,{' - '.join(e)},{k}"),
    "dashes alone": lines(lambda k, e: " - ".join(e)),
    "slashes": "id,lineup\n" + lines(lambda k, e: f"{k},{'/'.join(e)}"),
    "counts": f"order,{HEADINGS}\n" + lines(lambda k, e: f"{k},{marks(e, str(k))}"),
    "an age among marks": f"id,age,{HEADINGS}\n" + lines(lambda k, e: f"p{k},3{k},{marks(e)}"),
    "ones and NA": f"id,{HEADINGS}\n" + lines(lambda k, e: f"p{k},{marks(e, '1', 'NA')}"),
    "ids": lines(lambda k, e: f"T{k},{','.join(e)}"),
    "pairs or long": long(lambda k, x: f"{k},{x}"),
}


@pytest.mark.parametrize("kind", REFUSED)
def test_a_refusal_offers_commands_that_keep_their_promise(capsys, kind):
    edges, said = inspect(capsys, write("my data.csv", REFUSED[kind]), "--fold-case")
    assert edges is None
    commands = offered(said)
    assert len(commands) in (1, 2)
    for words, python, first in commands:
        edges, _ = inspect(capsys, *words)
        assert "--fold-case" in words
        assert listing(edges[0]) == first
        with warnings.catch_warnings(action="ignore"):
            assert sets(eval(python, {"read": db.read})) == sets(edges)
    assert sets(inspect(capsys, *commands[0][0])[0]) == sets(SIX)


def test_a_position_that_shares_no_player_is_offered_too(capsys):
    _, said = inspect(capsys, write("data.csv", "game,a,b,keeper\n" + lines(lambda k, e: f"{k},{padded(e)}")))
    assert sets(inspect(capsys, *offered(said)[1][0])[0]) == sets(SIX)


def test_the_offer_for_a_long_table_names_its_columns(capsys):
    _, said = inspect(capsys, write("data.csv", REFUSED["tags beside items"]), "--format", "long")
    assert sets(inspect(capsys, *offered(said)[0][0])[0]) == sets(SIX)


QUESTIONED = {
    **{word: (lines(lambda k, e, w=word: padded(e, w)), SIX) for word in ("NA", "nan", "NULL", "-", "EMPTY")},
    **{word: (lines(lambda k, e, w=word: padded(e, w, " "), NUMBERED), NUMBERED) for word in ("0", "-1")},
    "write.csv": ('"","V1","V2","V3"\n' + lines(lambda k, e: f'"{k}",{padded(e, "NA")}'), SIX),
    "write.table": ('"V1" "V2" "V3"\n' + lines(lambda k, e: f'"{k}" {padded(e, "NA", " ")}'), SIX),
    "no answer": ("id,items\n0,NA\n" + lines(lambda k, e: f"{k},{';'.join(e)}"), SIX),
    "a blank answer": ("id,items\n0,\n" + lines(lambda k, e: f"{k},{';'.join(e)}"), SIX),
    "no item": ("edge,node\n0,NONE\n" + long(lambda k, x: f"{k},{x}"), SIX),
    "an id alone": (",itemList\n0\n" + lines(lambda k, e: f"{k},{','.join(e)}"), SIX),
    "no key": ("edge,node\nNA,jam\n" + long(lambda k, x: f"{k},{x}"), SIX),
    "a running number": (lines(lambda k, e: f"{100 + k},{','.join(e)}", NUMBERED), NUMBERED),
    "amounts": (lines(lambda k, e: ",".join(x + "=2" * (k % 2) for x in e)), SIX),
    "choices under their names": (f"{HEADINGS}\n" + lines(lambda k, e: ",".join(x * (x in e) for x in ITEMS)), SIX),
}


@pytest.mark.parametrize("kind", QUESTIONED)
def test_the_flag_in_a_warning_puts_the_result_right(capsys, kind):
    text, right = QUESTIONED[kind]
    edges, said = inspect(capsys, write("data.csv", text))
    assert sets(edges) != sets(right)
    edges, said = inspect(capsys, "data.csv", *shlex.split(re.search(r"\((--.*?)\)", said)[1]))
    assert (said, sets(edges)) == ("", sets(right))


@pytest.mark.parametrize(
    ("text", "options", "doubt"),
    [
        (lines(lambda k, e: "/".join(e)), {}, "No edge holds more than one node"),
        ("".join(f"a{k},b{k},c{k}\n" for k in range(20)), {"format": "sets"}, "No node is in two edges"),
        (lines(lambda k, e: marks(e, str(k))), {}, "as counts or answers do"),
        (lines(lambda k, e: f"2020-01-0{k // 2},{','.join(e)}"), {}, "dates fill the column 1"),
        (REFUSED["positions"], {"format": "sets"}, "fill the columns 'game', 'won'"),
        (REFUSED["an age among marks"], {"format": "onehot"}, "'age' is above zero in every row"),
        ("Sale,Title,Tags\n" + long(lambda k, x: f"S{k},{x},a;b"), {"header": True}, "--edge Sale --node Title"),
        ("id,q1,q2,q3\nID,One?,Two?,Three?\n" + lines(lambda k, e: f"{k},{padded(e)}"), {"items": "q*"}, "headings"),
        ("Type,Name,Colour\n" + long(lambda k, x: f"o{k},{x},Type"), {}, "may be a header"),
        (lines(lambda k, e: ",".join(x + ":1" for x in e), NUMBERED), {}, "LIBSVM"),
    ],
)
def test_what_is_plainly_not_an_item_draws_a_warning(text, options, doubt):
    with pytest.warns(db.DataWarning) as caught:
        read(text, **options)
    assert any(doubt in str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    "edges",
    [
        [["NA", "EU", "AS"], ["EU", "NA"], ["AS"]],
        [["2", "1", "0"], ["3", "0"], ["1"], ["2", "0"]],
        [["1", "2", "3"], ["2", "3"], ["3", "1"], ["4", "2"], ["5", "4"]],
        [["salt, coarse", "jam", "tea"], ["tea"], ["jam"]],
    ],
)
def test_items_that_only_resemble_faults_pass_in_silence(edges):
    assert read(lines(lambda k, e: padded(e, between=";"), edges)) == sets(edges)


def test_a_word_above_numbers_is_not_always_a_heading():
    assert read("0,tea\n0,1664\n1,1664\n1,007\n", format="long") == [{"tea", "1664"}, {"1664", "007"}]


def test_an_item_delimiter_leaves_the_columns_to_be_detected():
    assert read('id items\n0 "hot tea"\n1 "hot tea;jam"\n', item_delimiter=";") == [{"hot tea"}, {"hot tea", "jam"}]


def test_chinese_is_offered_where_it_could_be_korean(capsys):
    write("data.csv", "1,牛奶\n1,面包\n2,牛奶\n2,鸡蛋\n3,面包\n3,啤酒\n".encode("gbk"))
    assert "(--encoding gbk) gives '牛奶'" in inspect(capsys, "data.csv", "--format", "long")[1]
    assert inspect(capsys, "data.csv", "--format", "long", "--encoding", "gbk")[0][0] == ["牛奶", "面包"]
