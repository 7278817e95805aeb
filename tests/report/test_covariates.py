"""Pages and plots of a result with `scale` or a formula."""

import re
from dataclasses import replace
from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import diph_bayes as db
from diph_bayes.report.text import summary
from tests.report.test_findings import findings, misplaced_words, named_in
from tests.report.test_report import parse

# Tea and coffee compete, and so do scone and muffin. Soup and ice only suit different seasons, and water does nothing.
ITEMS = ["tea", "coffee", "scone", "muffin", "soup", "ice", "water"]
V = [[1, 0], [1, 0], [0, 1], [0, 1], [1, 0], [1, 0], [1, 0]]
SCALE = np.array([1, 1, 1, 1, 0, 0, 0])
ALPHA = np.array([0.05, 0.05, 0.05, 0.05, 0.05, 2, 0.4])
IN_WINTER = np.array([1, 1, 1, 1, 60, 1 / 30, 1])
WINTER = r"winter <b>$\bad{$"
TERM = f"season[T.{WINTER}]"


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def year():
    summer = db.EdgeDistribution(V, 1.0, ALPHA, ITEMS, scale=SCALE).sample(2000, seed=0)
    winter = db.EdgeDistribution(V, 1.0, ALPHA * IN_WINTER, ITEMS, scale=SCALE).sample(1000, seed=1)
    data = db.Hypergraph(summer.edges + winter.edges, ITEMS)
    model = {"formula": "season", "covariates": pd.DataFrame({"season": 2000 * ["summer"] + 1000 * [WINTER]})}
    running = {"seed": 0, "progressbar": False}
    fit = db.fit_mle(data, 2, starts=2, **model, **running)
    idata = db.sample_posterior(data, 2, draws=150, tune=150, chains=2, **model, **running)
    return SimpleNamespace(data=data, summer=summer, winter=winter, fit=fit, idata=idata)


@pytest.fixture(scope="module")
def pages(year, tmp_path_factory):
    folder = tmp_path_factory.mktemp("pages")
    db.write_report(folder / "fit.html", year.fit)
    db.write_report(folder / "posterior.html", year.fit, year.idata)
    db.write_report(folder / "winter.html", db.at_covariates(year.fit, {"season": WINTER}))
    return folder


def text_of(path):
    return re.sub(r"\s+", " ", parse(path)[1])


def dots(ax):
    """The value that is drawn for each label of the y axis."""
    return dict(zip((label.get_text() for label in ax.get_yticklabels()), ax.lines[-1].get_xdata()))


@pytest.mark.parametrize("name", ["fit.html", "posterior.html"])
def test_the_page_tells_substitutes_from_seasons(pages, name):
    path = pages / name
    assert 3 <= len(findings(path)) <= 5
    assert named_in(path, "leading pair") - {"season"} in ({"tea", "coffee"}, {"scone", "muffin"})
    assert not any({"soup", "ice"} <= names for names in findings(path).values())
    assert named_in(path, "clearest effect") & {"soup", "ice"}
    assert "allowing for season" in text_of(path)
    assert "beta, is" not in text_of(path)  # it is stated for a set of no season
    assert "tea and scone" not in text_of(path) and "scone and tea" not in text_of(path)
    assert TERM in text_of(path)
    assert "b" not in {tag for tag, _ in parse(path)[0]}


def test_the_page_says_which_covariates_were_chosen(pages):
    assert f"are for sets with season = {WINTER}" in text_of(pages / "winter.html")
    assert "mean over all the sets" not in text_of(pages / "winter.html")
    assert "mean over all the sets" in text_of(pages / "fit.html")


def test_the_page_fits_the_screen(pages, screen):
    assert misplaced_words(pages / "posterior.html", screen) == []


def test_a_covariate_that_does_nothing_is_no_finding(year, tmp_path):
    twice = year.summer.edges * 2
    fit = db.fit_mle(twice, 0, formula="copy", covariates=pd.DataFrame({"copy": 2000 * ["a"] + 2000 * ["b"]}))
    db.write_report(tmp_path / "page.html", fit)
    assert named_in(tmp_path / "page.html", "No one coefficient") == {"copy"}
    assert "Clearest" not in summary(fit, db.diagnose(fit))


@pytest.mark.filterwarnings("ignore::diph_bayes.FitWarning")
def test_a_separated_item_is_named_and_not_drawn(tmp_path):
    sets = 30 * [["soup", "tea"], ["tea"], ["soup"], []] + 60 * [["tea"], []]
    fit = db.fit_mle(sets, 0, formula="cold", covariates=pd.DataFrame({"cold": 120 * [1] + 120 * [0]}))
    assert list(dots(db.plots.plot_coefficients(fit))) == ["tea"]
    db.write_report(tmp_path / "page.html", fit)
    assert "no limit on the coefficient of soup" in text_of(tmp_path / "page.html")


@pytest.mark.parametrize("kind", ["fit", "idata"])
def test_popularity_is_that_of_the_sets_and_not_of_an_average_season(year, kind):
    result = getattr(year, kind)
    for shown, data in [(result, year.data), (db.at_covariates(result, {"season": WINTER}), year.winter)]:
        ax = db.plots.plot_popularity(shown)
        assert dots(ax) == pytest.approx(dict(zip(ITEMS, data.degrees() / len(data))), abs=0.02)
        assert ("winter" in ax.get_xlabel()) == (data is year.winter)
    assert "every term at its mean" in db.plots.plot_popularity(result, quantity="alpha").get_xlabel()


@pytest.mark.parametrize("kind", ["fit", "idata"])
def test_the_forest_plot_has_the_clearest_coefficients(year, kind):
    ax = db.plots.plot_coefficients(getattr(year, kind), TERM, top=2)
    assert dots(ax) == pytest.approx({"ice": -np.log(30), "soup": np.log(60)}, abs=0.6)
    ax.figure.canvas.draw()  # which fails if the term is read as a formula
    with pytest.raises(db.InputError, match="no term 'age'"):
        db.plots.plot_coefficients(year.fit, "age")


def test_the_map_leaves_out_items_that_do_not_repel(year):
    truth = db.EdgeDistribution(V, 1.0, ALPHA, ITEMS, scale=SCALE)
    fit = replace(db.fit_mle(year.summer, 2, starts=1, seed=0, progressbar=False), distribution=truth)
    ax = db.plots.plot_embedding(fit)
    assert len(ax.collections[0].get_offsets()) == 4
    assert {text.get_text() for text in ax.texts} == {*ITEMS[:4], "Left out, as they hardly repel: 3 of 7 items"}
    ax = db.plots.plot_embedding(fit, labels=["water"], groups=range(7))
    assert len(ax.collections[0].get_offsets()) == 5
    assert {"tea", "coffee"} <= {text.get_text() for text in db.plots.plot_embedding(year.idata, labels=4).texts}


def test_the_comparisons_with_the_theory_take_a_regression(year):
    ax = db.plots.plot_sd_comparison(db.theory.compare(year.idata, year.fit))
    assert "coefficients" in ax.get_legend_handles_labels()[1]
    fit, idata = (db.at_covariates(result, {"season": "summer"}) for result in (year.fit, year.idata))
    ax = db.plots.plot_density_comparison(idata, fit, "ice")
    assert ax.get_xlabel() == "alpha of ice,\nat season = summer"
    assert np.mean(ax.lines[0].get_xdata()) == pytest.approx(fit.distribution.alpha[ITEMS.index("ice")])
    with pytest.raises(db.InputError, match="differ"):
        db.plots.plot_density_comparison(idata, year.fit)


def test_with_a_spread_of_sizes_the_net_avoidance_is_shown(tmp_path):
    sets = db.EdgeDistribution(V, 1.0, ALPHA, ITEMS, size_spread=0.8, scale=SCALE).sample(2000, seed=0)
    fit = db.fit_mle(sets, 2, scale=True, size_spread=0.8, starts=1, seed=0)
    net = db.substitute_pairs(fit)["net_avoidance"][0]
    db.write_report(tmp_path / "page.html", fit)
    assert f'data-label="Net">{net:.0%}<' in (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "Their mean, beta, is" in text_of(tmp_path / "page.html")
    assert f"{net:.1%} net of the size spread" in summary(fit, db.diagnose(fit))


def test_the_summary_says_what_it_allows_for(year):
    text = summary(year.idata, db.diagnose(year.idata))
    assert "by chance, allowing for season" in text
    assert re.search(r"beta .*, with every term at its mean", text)
    assert f"soup / {TERM}" in text
