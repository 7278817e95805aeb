import csv
import json
import subprocess
import sys

import pytest

import diph_bayes as db
from diph_bayes.analysis import dimension
from diph_bayes.cli import build_parser, main
from diph_bayes.commands.demo import BISTRO_GROUPS, cafe
from diph_bayes.commands.folder import RESULT_FILES

QUICK = ["--draws", "150", "--tune", "150", "--chains", "2", "--seed", "1"]


@pytest.fixture(scope="module")
def orders(tmp_path_factory):
    path = tmp_path_factory.mktemp("cli") / "orders.json"
    path.write_text(json.dumps([{"shop": "a", "items": edge} for edge in cafe().sample(1500, seed=3).edges]))
    return path


@pytest.fixture(scope="module")
def fitted(orders):
    folder = orders.parent / "out"
    assert main(["fit", str(orders), "--items", "items", "--where", "shop=a", "--out", str(folder), *QUICK]) == 0
    return folder


def test_fit_writes_every_file(fitted):
    assert sorted(path.name for path in fitted.iterdir()) == sorted(RESULT_FILES)
    assert db.load(fitted / "posterior.nc").posterior.sizes["draw"] == 150
    assert db.load(fitted / "mle.nc").record["source"] == {
        "file": "orders.json",
        "items": "items",
        "where": {"shop": "a"},
    }


def test_demo_shows_both_models_on_data_that_suit_them(tmp_path, capsys):
    assert main(["demo", "--out", str(tmp_path)]) == 0
    printed = capsys.readouterr()
    assert all(text in printed.out for text in ("Simulated data", "the posterior agree:", "substitutes"))
    assert printed.out.count("The chains converged") == 2
    grouped = db.load(tmp_path / "groups" / "posterior.nc")
    assert set(db.groups(grouped).groupby("group")["node"].agg(frozenset)) == set(map(frozenset, BISTRO_GROUPS))
    assert db.themes(grouped)["theme"].nunique() == 3
    assert "Sampling" in printed.err


def test_complete_and_simulate(fitted, capsys):
    assert main(["complete", str(fitted), "tea", "soup", "--top", "1"]) == 0
    assert "brownie" in capsys.readouterr().out
    assert main(["complete", str(fitted), "expresso"]) == 2
    assert "Did you mean 'espresso'" in capsys.readouterr().err
    assert main(["simulate", str(fitted), "-n", "7", "--size", "3", "--given", "tea"]) == 0
    edges = list(csv.reader(capsys.readouterr().out.splitlines()))
    assert [(len(edge), "tea" in edge) for edge in edges] == [(3, True)] * 7


def test_lookup_says_that_it_is_for_groups(fitted, capsys):
    assert main(["lookup", str(fitted), "tea"]) == 2
    assert "holds a fit of DiPH" in capsys.readouterr().err


def test_auto_dimension_and_overwriting(orders, tmp_path, capsys):
    command = [
        "fit",
        str(orders),
        "--items",
        "items",
        "--out",
        str(tmp_path),
        "--method",
        "mle",
        "--dim",
        "auto",
        "--max-dim",
        "3",
    ]
    (tmp_path / "posterior.nc").write_text("earlier")
    assert main(command) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert (tmp_path / "posterior.nc").read_text() == "earlier"
    assert main([*command, "--overwrite", "--seed", "0"]) == 0
    assert db.load(tmp_path / "mle.nc").d == 3
    assert not (tmp_path / "posterior.nc").exists()


def test_independent_nodes_can_be_chosen_and_sampled(tmp_path, capsys):
    law = cafe()
    edges = db.EdgeDistribution(law.V, 0, law.alpha, law.nodes).sample(800, seed=0).edges
    (tmp_path / "sets.json").write_text(json.dumps(edges))
    assert (
        main(["fit", str(tmp_path / "sets.json"), "--out", str(tmp_path), "--dim", "auto", "--max-dim", "2", *QUICK])
        == 0
    )
    assert db.load(tmp_path / "mle.nc").d == 0
    assert "No repulsion" in capsys.readouterr().out


def test_the_mle_is_saved_before_sampling(orders, tmp_path, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(dimension, "sample_posterior", interrupt)
    assert main(["fit", str(orders), "--items", "items", "--out", str(tmp_path), "--dim", "1"]) == 130
    assert db.load(tmp_path / "mle.nc").converged


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--dim", "18"], "below the number of nodes"),
        (["--where", "shop=b"], "'a'"),
        (["--out", "{}/out"], "Cannot write"),
    ],
)
def test_bad_input_exits_with_two(orders, tmp_path, capsys, flags, message):
    assert (
        main(["fit", str(orders), "--items", "items", "--out", str(tmp_path), *(f.format(orders) for f in flags)]) == 2
    )
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_help_loads_nothing_heavy():
    program = "import sys, diph_bayes.cli as cli; cli.build_parser(); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout.split()
    assert "diph_bayes.cli" in loaded
    assert not {"numpy", "pandas", "numba", "pymc"} & set(loaded)


@pytest.mark.parametrize("command", ["groups", "fit"])
def test_the_shortest_spelling_of_chains_still_works(command):
    chains = [build_parser().parse_args([command, "x", "--out", "y", *more]).chains for more in ([], ["--c", "3"])]
    assert chains == [4 if command == "fit" else None, 3]
