"""A message may be pasted anywhere, so it quotes at most the cell at fault."""

import json
import re

import pytest

from tests.data.samples import SIX, inspect, long, write

pytestmark = pytest.mark.usefixtures("strictly")
HEADER = "order,Billing Name,Reach,customer_id,shop,item\n"
ROWS = long(lambda k, x: f"{k},Secret {k},secret{k}@example.org,7700{k},{len(x)},{x}", SIX * 2)
MANY = "order,wer,item\n" + "".join(f"{k},Secret {k},tea\n" for k in range(60))
RECORD = {"name": "Secret", "items": ["tea"], "mail": "secret@example.org"}
LONG = "--edge order --node item"


@pytest.mark.parametrize(
    ("text", "flags", "cause"),
    [
        (HEADER + ROWS + "13,Secret, Jr,secret@example.org,77001,3,tea\n", LONG, "Row 27 of the data has 7 values"),
        (HEADER + ROWS, "", "'Billing Name': 12 distinct"),
        (HEADER + ROWS, f"{LONG} --where customer_id=5", "'customer_id' holds 12 other values"),
        (HEADER + ROWS, f"{LONG} --where Reach=x", "'Reach' holds 12 other values"),
        (MANY, f"{LONG} --where wer=x", "'wer' holds 60 other values"),
        (HEADER + ROWS, "--edge customer_id --node item --by shop", "hold '3' and '5'"),
        (ROWS, LONG, "a first row that looks like data"),
        ("0,Secret,secret@example.org,77000,0,jam\n" + ROWS, "--edge 1 --node 6", "may be a header"),
        (json.dumps([["tea"], RECORD]), "", "Entry 2 is a record"),
        (json.dumps([RECORD]).replace('["tea"]', "tea"), "", "near 'tea'"),
    ],
    ids=range(10),
)
def test_a_refusal_shows_nobody(capsys, text, flags, cause):
    edges, said = inspect(capsys, write("data.txt", text), *flags.split())
    assert edges is None
    assert cause in said
    assert not re.search("ecret|7700", said)
