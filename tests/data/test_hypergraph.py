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
    expected = db.Hypergraph(EDGES)
    long = pd.DataFrame({"e": [0, 0, 1, 2, 2], "n": list("bacba")})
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
    module = pytest.importorskip(library)
    expected = db.Hypergraph(EDGES)
    assert db.Hypergraph(module.Hypergraph(dict(enumerate(EDGES)))) == expected
    assert db.Hypergraph(getattr(expected, f"to_{library}")()) == expected


@pytest.mark.parametrize("edges", ["ab", ["ab", "c"], [["a", None]], [["a", np.nan]], [[["a"]]], 3])
def test_what_is_not_a_list_of_sets_is_refused(edges):
    with pytest.raises(db.InputError):
        db.Hypergraph(edges)


@pytest.mark.parametrize(
    ("indptr", "indices", "nodes", "cause"),
    [
        ([0, 2], [0, -1], "abc", "holds -1, which is out of range for 3 nodes"),
        ([0, 2], [0, 3], "abc", "holds 3, which is out of range"),
        ([0, 1], [2**32], "abc", "out of range"),
        ([0, 1], [np.inf], "abc", "out of range"),
        ([0, 1], [0.5], "abc", "indices must hold integers, not 0.5"),
        ([0, 1], [np.nan], "abc", "integers, not nan"),
        ([0, 0.5, 1], [0], "abc", "indptr must hold integers"),
        ([0, 2], [True, False], "abc", "flat array of integers"),
        ([0, 1], ["a"], "abc", "flat array of integers"),
        ([0, 2], [[0], [1, 2]], "abc", "flat array of integers"),
        ([0, 2], [[0, 1]], "abc", "flat array of integers"),
        ([], [], "abc", "is empty"),
        ([1, 2], [0, 1], "abc", "runs from 1 to 2"),
        ([0, 3], [0, 1], "abc", "runs from 0 to 3"),
        (np.array([0, 2, 1, 2], np.uint8), [0, 1], "abc", "edge 1 runs from 2 to 1"),
        ([0, 1, 4], [1, 1, 2, 1], "abc", "Edge 1 holds the node 'b'"),
        ([0, 1], [0], "aba", "'a' is listed twice"),
        ([0, 1], [0], [["a"]], "hashable"),
        ([0, 1], [0], 3, "list of labels"),
    ],
)
def test_bad_positions_are_refused(indptr, indices, nodes, cause):
    with pytest.raises(db.InputError, match=cause):
        db.Hypergraph.from_indices(indptr, indices, nodes)


def test_good_positions_keep_their_order():
    assert db.Hypergraph.from_indices([0, 2, 2, 3], [2.0, 0.0, 0.0], "abc").edges == (("c", "a"), (), ("a",))
    assert db.Hypergraph.from_indices([0, 0], [], []).edges == ((),)
