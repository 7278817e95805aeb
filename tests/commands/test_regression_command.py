import json

import numpy as np
import pandas as pd
import pytest

import diph_bayes as db
from diph_bayes.cli import main


@pytest.fixture
def files(tmp_path):
    """Order lines in which men take a and women b, and a table of everyone, with a level that looks like a formula."""
    rng = np.random.default_rng(0)
    people = pd.DataFrame({"person": 1000 + np.arange(600), "sex": rng.choice(["=female", "male"], 600)})
    chances = np.where((people["sex"] == "male").to_numpy()[:, None], [0.6, 0.05, 0.2], [0.05, 0.6, 0.2])
    rows, items = np.nonzero(rng.random(chances.shape) < chances)
    people.iloc[rows].assign(item=np.array(["a", "b", "=c"])[items]).to_csv(tmp_path / "lines.csv", index=False)
    people.to_csv(tmp_path / "people.csv", index=False)
    return tmp_path


def fit(folder, *flags):
    reading = [str(folder / "lines.csv"), "--edge", "person", "--node", "item", "--out", str(folder / "out")]
    return main(["fit", *reading, "--dim", "1", "--seed", "0", *flags])


def test_a_regression_from_two_files(files, capsys):
    covariates = "--covariates", str(files / "people.csv"), "--add-empty"
    assert fit(files, "--formula", "sex", *covariates, "--draws", "40", "--tune", "40", "--chains", "2") == 0
    assert db.load(files / "out" / "mle.nc").hypergraph.n_edges == 600
    table = pd.read_csv(files / "out" / "coefficients.csv").set_index(["term", "node"])
    assert table.loc[("sex[T.male]", "a"), "estimate"] == pytest.approx(3.35, abs=1.3)
    assert ("Intercept", "'=c") in table.index
    capsys.readouterr()
    assert main(["simulate", str(files / "out"), "-n", "500", "--at", "sex=male", "--json", "--seed", "0"]) == 0
    sets = [json.loads(line) for line in capsys.readouterr().out.splitlines()]
    assert np.mean(["a" in edge for edge in sets]) == pytest.approx(0.6, abs=0.15)
    assert main(["complete", str(files / "out"), "=c", "--at", "sex==female", "--top", "1"]) == 0
    assert capsys.readouterr().out.splitlines()[-1].startswith("b")
    assert main(["complete", str(files / "out"), "=c"]) == 2
    assert "--at" in capsys.readouterr().err


def test_the_files_own_columns_serve_and_a_later_fit_leaves_no_stale_table(files):
    assert fit(files, "--formula", "sex", "--method", "mle") == 0
    assert (files / "out" / "coefficients.csv").exists()
    assert fit(files, "--scale", "--method", "mle", "--overwrite", "--form", "long") == 0
    assert db.load(files / "out" / "mle.nc").distribution.scale is not None
    assert not (files / "out" / "coefficients.csv").exists()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--covariates", "people.csv"], "needs a --formula"),
        (["--formula", "sex", "--add-empty"], "needs --covariates"),
        (["--scale", "--method", "normal"], "for the plain model"),
        (["--formula", "height"], "'height'"),
    ],
)
def test_flags_that_cannot_work_are_refused_before_anything_is_written(files, capsys, flags, message):
    assert fit(files, *flags) == 2
    assert message in capsys.readouterr().err
    assert not (files / "out").exists()
