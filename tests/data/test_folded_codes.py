import pytest

import diph_bayes as db


def test_folding_case_merges_codes_before_they_are_named(tmp_path):
    path = tmp_path / "lines.csv"
    path.write_text("order,code,name\n1,85A,Lantern\n1,7,Mug\n2,85A,Lantern\n3,85a,Lantern\n3,7,Mug\n")
    columns = {"edge": "order", "node": "code", "name_column": "name"}
    with pytest.warns(db.DataWarning):
        assert db.read(path, **columns).n_nodes == 3
    folded = db.read(path, **columns, fold_case=True)
    assert (folded.nodes, folded.degrees().tolist()) == (("lantern", "mug"), [3, 2])
