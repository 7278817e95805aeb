import contextlib
import csv
import gzip
import json

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import diph_bayes as db
from diph_bayes.data import limits
from diph_bayes.data.labels import tidy
from tests.data.test_layouts import WRITERS

pytestmark = pytest.mark.filterwarnings("ignore::diph_bayes.errors.DataWarning")
reusing_the_folder = settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
labels = st.text(st.characters(categories=["L", "N", "P", "S"]), min_size=1, max_size=6).map(tidy).filter(bool)
hypergraphs = st.lists(st.lists(labels, min_size=1, max_size=4), min_size=1, max_size=6).map(db.Hypergraph)


@reusing_the_folder
@given(hypergraphs)
def test_round_trips(tmp_path, hypergraph):
    hypergraph.write_hif(tmp_path / "graph.json", overwrite=True)
    (tmp_path / "sets.json").write_text(json.dumps(hypergraph.edges))
    with open(tmp_path / "long.csv", "w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows([("edge", "node"), *((k, x) for k, edge in enumerate(hypergraph) for x in edge)])
    assert db.read(tmp_path / "graph.json") == db.read(tmp_path / "sets.json", format="sets") == hypergraph
    assert db.read(tmp_path / "long.csv", edge="edge", node="node") == hypergraph


@pytest.mark.parametrize("name", WRITERS)
@reusing_the_folder
@given(place=st.floats(0, 1), length=st.integers(0, 40), junk=st.binary(max_size=8))
def test_damaged_files_raise_only_our_own_error(tmp_path, name, place, length, junk):
    write, options = WRITERS[name]
    original = tmp_path / name
    if not original.exists():
        write(original)
    data = original.read_bytes()
    at = int(place * len(data))
    (tmp_path / f"damaged-{name}").write_bytes(data[:at] + junk + data[at + length :])
    with contextlib.suppress(db.InputError):
        assert isinstance(db.read(tmp_path / f"damaged-{name}", **options), db.Hypergraph)


@pytest.mark.parametrize(
    ("limit", "data"),
    [
        ("MAX_BYTES", gzip.compress(b"a,b,c\n" * 1000, mtime=0)),
        ("MAX_JSON_DEPTH", b"[" * 200 + b"]" * 200),
        ("MAX_NODES", "\n".join(f"x,y,{k}" for k in range(200)).encode()),
        ("MAX_INCIDENCES", b"a,b,c\na\n" * 50),
    ],
)
def test_limits_are_named(tmp_path, monkeypatch, limit, data):
    monkeypatch.setattr(limits, limit, 100)
    (tmp_path / "data").write_bytes(data)
    with pytest.raises(db.InputError, match=r"more than 100 .* the limit"):
        db.read(tmp_path / "data")
