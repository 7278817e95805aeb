import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.sparse import coo_array

import diph_bayes as db

EDGES = [["b", "a"], ["c"], ["b", "a"]]
ROWS = np.array([[1, 1, 0], [0, 0, 1], [1, 1, 0]])


def test_order_repeats_and_empty_edges():
    h = db.Hypergraph([["b", "a", "b"], [], ["b", "a"]])
    assert (h.nodes, h.edges, h.n_nodes, h.n_edges) == (("a", "b"), (("b", "a"), (), ("b", "a")), 2, 3)
    assert db.Hypergraph(EDGES, ["c", "z", "a", "b"]).incidence().toarray().tolist()[0] == [0, 0, 1, 1]
    assert pickle.loads(pickle.dumps(h)) == h != h.take([0, 2])


def test_matrices_and_frames():
    expected, long = db.Hypergraph(EDGES), pd.DataFrame({"e": [0, 0, 1, 2, 2], "n": list("bacba")})
    assert (
        db.Hypergraph.from_incidence(ROWS, list("abc"))
        == db.Hypergraph.from_incidence(coo_array(ROWS), list("abc"))
        == expected
    )
    assert db.Hypergraph.from_frame(pd.DataFrame(ROWS, columns=list("abc"))) == expected
    assert db.Hypergraph.from_frame(long, edge="e", node="n") == expected
    assert db.Hypergraph.from_frame(pd.DataFrame({"items": EDGES}), items="items") == expected


@pytest.mark.parametrize("library", ["xgi", "hypernetx"])
def test_other_libraries(library):
    module, expected = pytest.importorskip(library), db.Hypergraph(EDGES)
    assert db.Hypergraph(module.Hypergraph(dict(enumerate(EDGES)))) == expected
    assert db.Hypergraph(getattr(expected, f"to_{library}")()) == expected


@pytest.mark.parametrize("edges", ["ab", ["ab", "c"], [["a", None]], [["a", np.nan]], [[["a"]]], 3])
def test_what_is_not_a_list_of_sets_is_refused(edges):
    with pytest.raises(db.InputError):
        db.Hypergraph(edges)
