import gzip
import io
import re
import shlex
from contextlib import redirect_stdout
from itertools import product
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import diph_bayes as db
from diph_bayes.cli import build_parser, main

ROOT = Path(__file__).parents[1]
README = (ROOT / "README.md").read_text(encoding="utf-8")


def blocks(language, page=README):
    return re.findall(rf"^```{language}\n(.*?)^```", page, re.S | re.M)


def words(text):
    """Other seeds and processors change the numbers, and with them the order of rows that are close."""
    return sorted(re.sub(r"-?\d[\d.]*", "#", text).split())


def run_example(number, names):
    """It must print what the README shows below it."""
    with redirect_stdout(io.StringIO()) as printed:
        exec(blocks("python")[number], names)
    assert words(printed.getvalue()) == words(blocks("text")[number])
    return SimpleNamespace(**names)


@pytest.fixture(scope="module")
def first():
    assert len(blocks("python")) == 3, "each example needs a test"
    return run_example(0, {})


def test_the_three_fits_of_the_first_example_agree(first):
    assert first.flat.loglik == pytest.approx(first.mle.loglik, abs=0.01)
    assert db.diagnose(first.idata).ok
    beta = first.table.loc["beta"]
    assert abs(beta["posterior_mean"] - 0.5) < 4 * beta["posterior_sd"] < 0.05


@pytest.mark.slow
def test_the_pymc_model_finds_the_effect_of_price(first):
    slope = run_example(1, dict(vars(first))).slope
    assert abs(slope.mean() + 2) < 4 * slope.std() < 0.6


def test_the_formula_finds_the_effect_of_winter(first):
    example = run_example(2, dict(vars(first)))
    winter = db.coefficients(example.fit).query("term != 'Intercept'").set_index("node").loc[first.menu]
    assert (abs(winter["estimate"] - np.log(example.times)) < 4 * winter["sd"]).all()
    assert winter["sd"].max() < 0.1


def test_the_commands_run(tmp_path, monkeypatch, cafe):
    monkeypatch.chdir(tmp_path)
    Path("baskets.csv").write_text("".join(",".join(edge) + "\n" for edge in cafe.data.edges))
    commands = [shlex.split(line, comments=True) for line in "".join(blocks("sh")).splitlines()]
    targets = [command[1] for command in commands if command[0] == "make"]
    assert all(f"\n{target}:" in (ROOT / "Makefile").read_text() for target in targets)
    ours = [command[1:] for command in commands if command[0] == "diph"]
    assert len(ours) >= 3
    for arguments in ours:
        quick = ["--draws", "100", "--tune", "100"] if hasattr(build_parser().parse_args(arguments), "draws") else []
        assert main(arguments + quick) == 0


@pytest.mark.parametrize("page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r'(?:\]\(|src=")(?!http)([^)#"]+)', page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_first_page_takes_an_export_to_a_report(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = (ROOT / "docs" / "start.md").read_text(encoding="utf-8")
    menu = ["Green tea", "Black coffee", ""], ["Scone", "Muffin", ""], ["Water", ""], ["Soup", ""], ["Jam", ""]
    lines = [blocks("text", page)[0].splitlines()[0]]
    for number, order in enumerate(5 * list(product(*menu))):
        day = f"2024-03-{1 + number % 23:02}"
        lines += [f"{number},{name[:2]}7,{name},1,{day},{number % 101}" for name in order if name]
    Path("sales.csv").write_text("\n".join(lines))
    for command in "".join(blocks("sh", page)).splitlines():
        assert main(shlex.split(command)[1:]) == 0
    names = {}
    exec(blocks("python", page)[0], names)
    assert names["db"].alternatives(names["idata"], ["Green tea"])["alternative"][0] == "Black coffee"
    assert "Black coffee" in Path("shop/report.html").read_text(encoding="utf-8")


def test_the_lines_that_join_the_surveys_give_a_drug_one_name(real_data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for packed in (real_data / "medicines" / "cdc").glob("*.xpt.gz"):
        Path(packed.stem).write_bytes(gzip.decompress(packed.read_bytes()))
    exec(blocks("python", (ROOT / "docs" / "real-data.md").read_text(encoding="utf-8"))[0], {})
    joined = pd.read_csv("prescriptions.csv.gz")
    known = pd.read_csv(real_data / "medicines" / "prescriptions.csv.gz").query("cycle in (1999, 2017)")
    assert set(joined["person"]) == set(known["person"])
    for drug in ("WARFARIN", "ATORVASTATIN", "METFORMIN"):  # in 1999, each is named with its salt
        assert set(joined["person"][joined["drug"] == drug]) == set(known["person"][known["drug"] == drug])
    assert db.read("prescriptions.csv.gz", edge="person", node="drug").n_edges == known["person"].nunique()
