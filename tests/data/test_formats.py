"""The field's own formats are read or named."""

import contextlib
import gzip
import io
import json
import struct
import tarfile
import warnings
import zipfile

import pandas as pd
import pytest
import scipy.io
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import diph_bayes as db
from tests.data.samples import ITEMS, NUMBERED, SIX, inspect, lines, long, marks, offered, read, sets, write

pytestmark = pytest.mark.usefixtures("strictly")
NUMBERS = lines(lambda k, e: " ".join(e), NUMBERED)
MATRIX = db.Hypergraph(SIX, ITEMS).incidence()
LONG = pd.DataFrame([(k, item) for k, edge in enumerate(SIX) for item in edge], columns=["edge", "node"])


def saved(save):
    save(buffer := io.BytesIO())
    return buffer.getvalue()


def arff(kind, row):
    attributes = lines(lambda k, x: f"@ATTRIBUTE '{x}' {kind}", ITEMS)
    return f"% baskets\n@relation cafe\n\n{attributes}@data\n{lines(row)}"


def sparse(edge, value):
    return "{" + ", ".join(f"{i} {value}" for i, item in enumerate(ITEMS) if item in edge) + "}"


def sas_transport():
    """Version 5, with an 8-byte number and 32 bytes of text in each row, which pandas miscounts."""

    def header(name, digits="0" * 30):
        return f"HEADER RECORD*******{name:8}HEADER RECORD!!!!!!!{digits}  ".encode()

    def variable(kind, length, number, name, offset):
        fields = kind, 0, length, number, name.ljust(8), b" " * 48, b"", b" " * 8, 0, 0, offset
        return struct.pack(">hhhh8s48s8s8shhl52x", *fields)

    when = "01JAN20:00:00:00"
    cards = [f"{'SAS':8}{second:8}{third:8}{'9.4':40}{when}{when:80}" for second, third in [("SAS", "SASLIB")] * 2]
    start = header("LIBRARY") + cards[0].encode() + header("MEMBER", "000000000000000001600000000140")
    start += header("DSCRPTR") + cards[1].encode() + header("NAMESTR", "0000000002".ljust(30, "0"))
    start += (variable(1, 8, 1, b"edge", 0) + variable(2, 32, 2, b"node", 8)).ljust(320) + header("OBS")
    rows = b"".join(bytes([0x41 * (k > 0), 16 * k]) + bytes(6) + x.encode().ljust(32) for k, x in LONG.to_numpy())
    return start + rows + b" " * (-len(rows) % 80)


XGI = {"hypergraph-data": {}, "node-data": {x: {} for x in ITEMS}, "edge-dict": dict(enumerate(SIX))}
FILES = {
    "dense.arff": (arff("{ t}", lambda k, e: marks(e, "t", "?")), SIX),
    "arff.txt": (arff("numeric", lambda k, e: marks(e, between=", ")), SIX),
    "sparse.arff": (arff("{0,1}", lambda k, e: sparse(e, 1)), SIX),
    "lone.arff": (arff("{t}", lambda k, e: sparse(e, "t")), SIX),
    "absent.arff": (arff("{t,f}", lambda k, e: sparse(set(ITEMS) - set(e), "f")), SIX),
    "spmf.txt": ("@CONVERTED_FROM_TEXT\n" + lines(lambda k, x: f"@ITEM={k}={x}", ITEMS) + NUMBERS, SIX),
    "plain.hgr": (f"% a circuit\n6 5\n{NUMBERS}", NUMBERED),
    "sets.gmt": (lines(lambda k, e: "\t".join([f"S{k}", "a set, of sorts", *e])), SIX),
    "gmt.txt": (lines(lambda k, e: "\t".join([f"S{k}", f"http://example.org/{k}", *e])), SIX),
    "enrichr.txt": (lines(lambda k, e: "\t".join([f"S{k}", "", *e, ""])), SIX),
    "pattern.mtx": (saved(lambda file: scipy.io.mmwrite(file, MATRIX, field="pattern")).decode(), NUMBERED),
    "counts.mtx": (saved(lambda file: scipy.io.mmwrite(file, 2.5 * MATRIX)).decode(), NUMBERED),
    "dense.mtx": (saved(lambda file: scipy.io.mmwrite(file, MATRIX.toarray())).decode(), NUMBERED),
    "cafe.basket": (lines(lambda k, e: ", ".join([*(x + "=2.0" * (k % 2) for x in e), "jam=0"])), SIX),
    "xgi.json": (json.dumps(XGI), SIX),
    "old.dta": (saved(lambda file: LONG.to_stata(file, version=114)), SIX),
    "new.dta": (saved(lambda file: LONG.astype({"node": "category"}).to_stata(file, version=118)), SIX),
    "long.xpt": (sas_transport(), SIX),
    "long.feather": (saved(LONG.to_feather), SIX),
    "lists.arrow": (saved(pd.DataFrame({"items": SIX}).to_feather), SIX),
}


@pytest.mark.parametrize("name", FILES)
def test_each_format_plain_compressed_and_from_windows(name):
    content, edges = FILES[name]
    data = content.encode() if isinstance(content, str) else content
    assert read(data, name) == read(gzip.compress(data), f"{name}.gz") == sets(edges)
    if isinstance(content, str):
        assert read(content.replace("\n", "\r\n").encode("utf-16"), name) == sets(edges)


@pytest.mark.parametrize("name", FILES)
@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=20)
@given(place=st.floats(0, 1), length=st.integers(0, 20), junk=st.sampled_from([b"", b"9", b"-1", b"x", b"'", b"\n"]))
def test_damage_raises_only_our_own_error(name, place, length, junk):
    data = content.encode() if isinstance(content := FILES[name][0], str) else content
    at = int(place * len(data))
    with contextlib.suppress(db.InputError), warnings.catch_warnings(action="ignore"):
        assert isinstance(db.read(write(name, data[:at] + junk + data[at + length :])), db.Hypergraph)


@pytest.mark.parametrize(
    ("name", "text", "lost"),
    [
        ("spmf.txt", lines(lambda k, e: f"{' '.join(e)}:{len(e)}:{' '.join('1' * len(e))}", NUMBERED), "utilities"),
        ("both.hgr", "6 5 11\n" + lines(lambda k, e: " ".join(["9", *e]), NUMBERED) + "1\n" * 5, "weights"),
        ("sets.gmt", lines(lambda k, e: "\t".join([f"S{k}", "", *(x + ",1.0" for x in e)]), NUMBERED), "weights"),
    ],
)
def test_weights_are_dropped_with_a_warning(name, text, lost):
    with pytest.warns(db.DataWarning, match=lost):
        assert read(text, name) == sets(NUMBERED)


@pytest.mark.parametrize(
    ("text", "named", "edges"),
    [
        (f"6 5\n{NUMBERS}", "hMETIS", NUMBERED),
        (lines(lambda k, e: " -1 ".join([*e, "-2"]), NUMBERED), "SPMF file of sequences", NUMBERED),
        (arff("numeric", lambda k, e: sparse(e, k)), "columns", SIX),
    ],
)
def test_a_format_in_doubt_is_named_with_the_command_that_reads_it(capsys, text, named, edges):
    _, said = inspect(capsys, write("data.txt", text))
    assert named in said
    assert sets(inspect(capsys, *offered(said)[0][0])[0]) == sets(edges)


def test_skipping_a_header_by_hand_still_reads_plain_text():
    assert read(f"6 5\n{NUMBERS}", "plain.hgr", skip_rows=1) == sets(NUMBERED)


def test_bensons_two_files():
    members = long(lambda k, x: x, NUMBERED)
    counts = lines(lambda k, e: len(e))
    with pytest.raises(db.InputError, match=r"needs toy-nverts\.txt beside it"):
        read(members, "toy-simplices.txt")
    assert read(counts, "toy-nverts.txt") == read(members, "toy-simplices.txt") == sets(NUMBERED)
    with zipfile.ZipFile("toy.zip", "w") as archive:
        archive.writestr("toy/toy-simplices.txt", members)
        archive.writestr("toy/toy-nverts.txt", counts)
    assert sets(db.read("toy.zip", member="toy-simplices.txt", names=ITEMS)) == sets(SIX)
    with pytest.raises(db.InputError, match="counts 15 members, but the simplices file has 13"):
        read(counts + "2\n", "toy-nverts.txt")


def test_stata_keeps_whole_numbers_whole():
    data = saved(pd.DataFrame({"edge": [1.0, 1.0], "node": [7.0, 8.0]}).to_stata)
    assert list(map(repr, db.read(write("data.dta", data)).nodes)) == ["7", "8"]


def tar(file):
    with tarfile.open(fileobj=file, mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("data.txt"))


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("survey.sav", b"$FL2@(#) IBM SPSS STATISTICS\0\0", "SPSS.*Export"),
        ("baskets.rda", gzip.compress(b"RDX3\nX\n\0\0\0\3", mtime=0), r"R data.*write\.csv"),
        ("baskets.rds", gzip.compress(b"X\n\0\0\0\3\0\4", mtime=0), r"R data.*write\.csv"),
        ("data.tar.gz", saved(tar), "tar archive"),
        ("data.sas7bdat", bytes(12) + b"\xc2\xea\x81\x60" + bytes(300), "readable SAS"),
        ("sets.gmx", "a\tb\nna\tna\nx\ty\n", "GMX"),
        ("short.hgr", f"7 5\n{NUMBERS}", "call for 7 more lines, but there are 6"),
        ("wide.hgr", f"6 4\n{NUMBERS}", "from 1 to 4, but one is '5'"),
        ("short.arff", arff("{t}", lambda k, e: "t,t"), "Line 10 has 2 values"),
        ("cut.mtx", "%%MatrixMarket matrix coordinate pattern general\n2 2 3\n1 1\n2 2\n", "declares 3 entries"),
        ("wide.mtx", "%%MatrixMarket matrix coordinate pattern general\n2 2 1\n1 3\n", "outside"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 20 else "",
)
def test_refusals_name_the_format(name, content, cause):
    with pytest.raises(db.InputError, match=cause):
        read(content, name)
