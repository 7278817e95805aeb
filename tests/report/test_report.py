import csv
from html.parser import HTMLParser

import matplotlib.pyplot as plt
import numpy as np
import pytest

import diph_bayes as db
from diph_bayes.paper.law.simulate import normalise_rows
from diph_bayes.paper.optimise.mle import fit_independent
from diph_bayes.report.embedding import typical_rows
from diph_bayes.report.table import as_spreadsheet_text, write_nodes_csv
from tests import oracle

NAMES = ["<script>alert(1)</script>", r"$\bad{$", "=1+1", "醤油", "a\nb", '"><img src=x>', "@sum", "007"]


@pytest.fixture(scope="module")
def awkward():
    V, _, alpha = oracle.random_parameters(8, 2, seed=0)
    return db.fit_mle(db.EdgeDistribution(V, 2.0, alpha / 3, NAMES).sample(2000, seed=0), 2, seed=0, starts=1)


def parse(path):
    parser = HTMLParser()
    tags = []
    text = []
    parser.handle_starttag = lambda tag, attrs: tags.append((tag, dict(attrs)))
    parser.handle_data = text.append
    parser.feed(path.read_text(encoding="utf-8"))
    return tags, "".join(text)


def test_names_stay_text_in_a_self_contained_page(awkward, tmp_path):
    db.write_report(tmp_path / "page.html", awkward, title=NAMES[0])
    tags, text = parse(tmp_path / "page.html")
    assert not {"script", "link"} & {tag for tag, _ in tags}
    assert [attrs["src"][:15] for tag, attrs in tags if tag == "img"] == ["data:image/png;"] * 5
    assert NAMES[0] in text
    order = ["The leading pair", "point estimates", "Substitutes", "Converged? Yes", "Better than independence? Yes"]
    assert sorted(order, key=text.index) == order


def test_no_map_is_drawn_without_repulsion(cafe, tmp_path):
    db.write_report(tmp_path / "page.html", fit_independent(cafe.data))
    assert "Not drawn" in parse(tmp_path / "page.html")[1]


def test_labels_open_as_text_in_a_spreadsheet(awkward, tmp_path):
    write_nodes_csv(tmp_path / "nodes.csv", awkward)
    with open(tmp_path / "nodes.csv", encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["node"] for row in rows] == [f"'{name}" if name in ("=1+1", "@sum", "007") else name for name in NAMES]
    assert [float(row["alpha"]) for row in rows] == pytest.approx(awkward.distribution.alpha)
    assert [as_spreadsheet_text(x) for x in ("-x", " +1", "a;=1", -3, "low-fat")] == [
        "'-x",
        "' +1",
        "a;'=1",
        "-3",
        "low-fat",
    ]


def test_plots_draw_their_data_on_the_given_axes(cafe):
    _, axes = plt.subplots(2, 3, figsize=(18, 12))
    sphere, polar, popularity, sizes, sds, density = axes.ravel()
    for kind, ax in [("sphere", sphere), ("polar", polar)]:
        assert db.plots.plot_embedding(cafe.idata, kind=kind, labels=["tea", "soup"], ax=ax) is ax
        assert len(ax.collections[0].get_offsets()) == 18
        assert {"tea", "soup"} <= {text.get_text() for text in ax.texts}
    db.plots.plot_popularity(cafe.idata, top=3, ax=popularity)
    assert popularity.lines[0].get_xdata() == pytest.approx(np.sort(cafe.data.degrees())[-3:] / 2000, abs=0.01)
    assert db.plots.plot_check(cafe.idata, ax=sizes).lines[1].get_ydata().sum() == 2000
    table = db.theory.compare(cafe.idata, cafe.fit)
    assert db.plots.plot_sd_comparison(table, ax=sds).lines[-2].get_ydata() == pytest.approx(
        [table.loc["beta", "posterior_sd"]]
    )
    curve = db.plots.plot_density_comparison(cafe.idata, cafe.fit, ax=density).lines[0]
    assert curve.get_xdata().mean() == pytest.approx(cafe.fit.distribution.beta)
    plt.close("all")


def test_a_node_with_two_homes_is_drawn_in_one_of_them():
    draws = normalise_rows(np.array([[[1, 0.5, 0]]] * 6 + [[[1, -0.5, 0]]] * 5))
    assert typical_rows(draws) == pytest.approx(draws[0])
