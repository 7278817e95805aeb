import gc

import nbformat
import pytest

from scripts.run_notebooks import FOLDER, execute, rerun
from tests.conftest import DATA_FOLDER

NOTEBOOKS = sorted(FOLDER.glob("*.ipynb"))
# It takes minutes and has no smaller size, so only `make notebooks` runs it.
NOT_RUN = {"8-promotions"}
# Run after a notebook's own cells.
CHECKS = {
    "1-quick-start": """
from diph_bayes.commands.demo import MENU
assert set(db.substitutes(idata, ["latte"], top=3)["substitute"]) <= set(MENU["drinks"])
assert db.complete(idata, ["latte", "soup"], top=1).index[0] in MENU["sweets"]
scores = db.score(idata, cafe().sample(1000, seed=2)).loc["model"]
assert scores["gain"] > 3 * scores["gain_se"]
if path:
    assert "STATIN" in db.substitutes(real, ["ATORVASTATIN"], top=1)["substitute"][0]
""",
    "2-uncertainty": """
assert abs(mle.loglik - flat_map.loglik) < 0.01
ratios = errors["four times"] / errors["once"]
assert np.allclose(ratios[["delta", "sandwich"]], [0.5, 1], rtol=0.05)
if found:
    assert all(table.loc[("green onions", "scallions"), "lower"] > 0.8 for table in intervals.values())
""",
    "3-diagnostics": """
assert not db.diagnose(hasty).ok and not diagnosis.overdispersed
assert abs(comparison.loc["d = 1", "elpd_diff"]) > 4 * comparison.loc["d = 1", "dse"] > 0
assert comparison.index[0] == "d = 3"
""",
    "4-your-own-model": """
for table in (groups, mixture):
    assert (abs(table["mean"] - table["truth"]) < 3.5 * table["sd"]).all(), table
    assert (table["sd"] < 0.5 * abs(table["truth"])).all(), table
assert angle_error < 15
assert accuracy > 0.85
""",
    "5-whats-cooking": """
assert not db.diagnose(idata).attracting_pairs.empty
assert np.median(meat_share) > 0.6
assert db.substitutes(raw, ["soy sauce"], top=3)["substitute"].str.contains("soy sauce").any()
""",
    "6-groups-and-themes": """
from diph_bayes.commands.demo import BISTRO_GROUPS
members = db.groups(idata).query("probability > 0.9")
assert len(members) >= 12
assert all(any(set(nodes) <= set(true) for true in BISTRO_GROUPS) for _, nodes in members.groupby("group")["node"])
assert db.alternatives(idata, ["tea"], top=1)["alternative"][0] in ("coffee", "cocoa")
assert db.score(idata, held_out).loc["model", "log_probability"] > truth.logp(held_out).mean() - 0.15
""",
    "9-regression": """
assert (after["avoidance"].iloc[:2] > 0.8).all()
assert (avoidance(no_spread).filter(regex="(estrogens|alendronate) and tamsulosin", axis=0)["avoidance"] < 0.1).all()
assert order[-2:] in (["finasteride", "tamsulosin"], ["tamsulosin", "finasteride"])
""",
    "7-prices-and-stock": """
assert abs(slope.mean() - TRUE_SLOPE) < 3.5 * slope.std() < 0.5
assert (abs(moved["mean"] - moved["truth"]) < 3.5 * moved["sd"] + 1e-3).all(), moved
assert set(moved.nlargest(3, "mean").index) == {"espresso", "tea", "cocoa"}
assert diagnosis.max_rhat < 1.2 and not diagnosis.overdispersed and diagnosis.attracting_pairs.empty
""",
}


def run(path, check):
    notebook = nbformat.read(path, as_version=4)
    notebook.cells.insert(0, nbformat.v4.new_code_cell(f"import gc; gc.set_threshold{gc.get_threshold()}"))
    notebook.cells.append(nbformat.v4.new_code_cell(check))
    execute(notebook)
    return notebook


def case(path):
    return pytest.param(path, id=path.stem, marks=[pytest.mark.slow] * ("db.sample_model(" in path.read_text("utf-8")))


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebook_was_saved_after_a_whole_run_without_errors(path):
    cells = [cell for cell in nbformat.read(path, as_version=4).cells if cell.cell_type == "code"]
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    assert [output for cell in cells for output in cell.outputs if output.output_type == "error"] == []


@pytest.mark.parametrize("path", [case(path) for path in NOTEBOOKS if path.stem not in NOT_RUN])
def test_notebook_reaches_its_conclusion_at_reduced_size(path, monkeypatch, request):
    if path.stem in ("5-whats-cooking", "9-regression"):
        request.getfixturevalue("real_data")
    monkeypatch.setenv("DIPH_DATA", str(DATA_FOLDER))
    monkeypatch.setenv("DIPH_QUICK", "1")
    notebook = run(path, CHECKS[path.stem])
    assert all(cell.execution_count for cell in notebook.cells if cell.cell_type == "code")


def test_without_the_recipes_the_notebook_says_where_they_are_and_keeps_its_results(monkeypatch, tmp_path, capsys):
    monkeypatch.setenv("DIPH_RECIPES", str(tmp_path / "absent.json"))
    (copy := tmp_path / "copy.ipynb").write_bytes(before := (FOLDER / "5-whats-cooking.ipynb").read_bytes())
    rerun(copy)
    assert "kaggle.com" in capsys.readouterr().out
    assert copy.read_bytes() == before
