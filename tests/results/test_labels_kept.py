"""The rule for labels: renaming, reordering, and saving and loading change no answer."""

import datetime as dt
import enum
import warnings
from decimal import Decimal
from functools import cache

import arviz as az
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import diph_bayes as db
from diph_bayes.report.table import as_spreadsheet_text

pytestmark = pytest.mark.filterwarnings("ignore::diph_bayes.FitWarning")
N = 6
DAYS = pd.date_range("2024-01-01", periods=N)
KINDS = {
    "shuffled integers": [3, 0, 5, 1, 4, 2],
    "long integers": [10**17 + k for k in range(N)],
    "text": list("fedcba"),
    "floats": [k + 0.5 for k in range(N)],
    "mixed": [1, "one", 2.5, (1, "a"), Decimal("7.10"), dt.date(2024, 1, 1)],
    "NumPy tuples": [(np.int64(k // 2), np.int32(k % 2)) for k in range(N)],
    "dates": list(DAYS.date),
    "datetimes": list(DAYS.to_pydatetime()),
    "Timestamps": list(DAYS),
    "nanoseconds": list(DAYS.to_numpy().astype("M8[ns]")),
    "zoned": list(DAYS.tz_localize("Europe/Paris")),
    "Timedeltas": list(DAYS - DAYS[0]),
    "NumPy timedeltas": list(np.arange(N).astype("m8[D]").astype("m8[ns]")),
    "timedeltas": [dt.timedelta(hours=k) for k in range(N)],
    "Periods": list(pd.period_range("2024-01", periods=N, freq="M")),
    "intervals": list(pd.cut(np.arange(N) + 0.5, np.arange(N + 1))),
    "sets": [frozenset({k, "x", "y"}) for k in range(N)],
}
TRUTH = db.GroupDistribution([0, 0, -1, -1, -1, -1], [30.0, 30, 0, 0, 0, 0], [[0.05, 0.03, 0.6, 0.4, 0.3, 0.2]], [1])
EDGES = TRUTH.sample(240, seed=0).edges
RUN = {"themes": 2, "draws": 8, "tune": 60, "thin": 2, "chains": 2, "seed": 0, "progressbar": False}


def data_named(labels):
    """The labels serve as nodes, strata and ids at once."""
    edges = [[labels[i] for i in edge] for edge in EDGES]
    return db.Hypergraph(edges, labels, [labels[k % 2] for k in range(240)], labels * 40)


def fitted(model, labels):
    if model == "groups":
        return db.sample_groups(data_named(labels), **RUN)
    return db.sample_posterior(data_named(labels), 2, draws=8, tune=8, chains=2, seed=0, progressbar=False)


def answers(result, labels):
    """With positions in the place of labels. A label that changed is not found."""
    data = data_named(labels)
    position = {label: k for k, label in enumerate(data.nodes)}
    with warnings.catch_warnings(action="error", category=db.DataWarning):
        found = {"logp": db.log_predictive(result, data.take(range(30))).tolist()}
    found["complete"] = db.complete(result, labels[:1])["inclusion"].rename(position.__getitem__).sort_index().to_dict()
    tables = {"substitute": ("avoidance", db.substitutes(result)), "complement": ("lift", db.complements(result))}
    if "theme" in result["posterior"].dims:
        tables["alternative"] = "overlap", db.alternatives(result, top=N, evidence=["model", "sets"])
        found["groups"] = {position[row.node]: row.probability for row in db.groups(result).itertuples()}
        found["sets"] = [position[label] for label in db.set_themes(result).index]
        law = db.GroupDistribution(**db.group_arguments(result))
        found["law"] = law.logp(data.take(range(30))).tolist()
    for other, (name, table) in tables.items():
        found[other] = {(position[a], position[b]): x for a, b, x in zip(table["node"], table[other], table[name])}
    return found


@cache
def expected(model):
    return answers(fitted(model, list(range(N))), list(range(N)))


def assert_same(found, wanted):
    assert found.keys() == wanted.keys()
    for name in wanted:
        assert found[name] == pytest.approx(wanted[name], rel=1e-3, abs=1e-6), name


@pytest.mark.parametrize(
    ("model", "kind"), [*(("groups", kind) for kind in KINDS), *(("paper", x) for x in ("mixed", "zoned", "Periods"))]
)
def test_no_answer_depends_on_the_labels_or_on_a_file(model, kind, tmp_path):
    labels = KINDS[kind]
    result = fitted(model, labels)
    assert_same(answers(result, labels), expected(model))
    db.save(result, tmp_path / "first.nc")
    with az.from_netcdf(tmp_path / "first.nc") as plain:
        db.save(plain.isel(node=[2, 0, 1, 5, 4, 3]), tmp_path / "reordered.nc")
    assert_same(answers(db.load(tmp_path / "reordered.nc"), labels), expected(model))


@pytest.mark.parametrize("kind", KINDS)
def test_a_point_estimate_keeps_its_labels(kind, tmp_path):
    data = data_named(KINDS[kind])
    db.save(db.fit_mle(data, 2, seed=0, starts=1), tmp_path / "fit.nc")
    loaded = db.load(tmp_path / "fit.nc").hypergraph
    assert (loaded, loaded.ids) == (data, data.ids)


def test_a_file_that_another_reader_reordered_and_wrote_has_the_right_names(tmp_path):
    db.save(fitted("groups", KINDS["mixed"]), tmp_path / "first.nc")
    with xr.open_datatree(tmp_path / "first.nc") as plain:
        plain.isel(node=slice(None, None, -1)).to_netcdf(tmp_path / "second.nc", engine="h5netcdf")
    assert_same(answers(db.load(tmp_path / "second.nc"), KINDS["mixed"]), expected("groups"))


@pytest.mark.parametrize(("kind", "version"), [("Timestamps", 3), ("Periods", 5)])
def test_only_new_types_of_label_need_a_new_format(kind, version, tmp_path):
    db.save(fitted("groups", KINDS[kind]), tmp_path / "result.nc")
    with xr.open_datatree(tmp_path / "result.nc") as stored:
        assert stored.attrs["format_version"] == version


def test_other_strata_are_saved_as_text_and_other_nodes_are_warned_of_before_the_run(tmp_path, monkeypatch):
    colours = list(enum.Enum("Colour", "a b c d e f"))
    data = db.Hypergraph(EDGES, strata=colours[:2] * 120)
    result = db.sample_groups(data, **RUN)
    db.save(result, tmp_path / "result.nc")
    assert db.log_predictive(db.load(tmp_path / "result.nc"), data) == pytest.approx(db.log_predictive(result, data))

    monkeypatch.setattr("diph_bayes.grouping.sampling.GroupRun", None)
    for fit in (db.sample_groups, lambda data: db.sample_posterior(data, 2)):
        with warnings.catch_warnings(action="error"), pytest.raises(db.DataWarning, match="cannot be saved"):
            fit(data_named(colours))


def test_fixed_models_match_labelled_parameters_by_name():
    labels = KINDS["shuffled integers"]
    group = pd.Series(TRUTH.group, labels)
    strength = pd.Series(TRUTH.strength, labels).sort_index()
    alpha = xr.DataArray(TRUTH.alpha, {"node": labels}, ("theme", "node")).sortby("node")
    law = db.GroupDistribution(group, strength, alpha, [1])
    assert law.nodes == tuple(labels)
    assert law.marginals() == pytest.approx(TRUTH.marginals())
    V = pd.DataFrame(np.eye(2)[[0, 1, 0, 1, 0, 1]], labels)
    paper = db.EdgeDistribution(V, 1.0, pd.Series(TRUTH.alpha[0], labels).sort_index())
    assert (paper.nodes, paper.alpha.tolist()) == (tuple(labels), TRUTH.alpha[0].tolist())
    unlabelled = db.GroupDistribution(pd.Series(TRUTH.group), TRUTH.strength, TRUTH.alpha, [1], list("abcdef"))
    assert unlabelled.marginals() == pytest.approx(TRUTH.marginals())
    with pytest.raises(db.InputError, match=r"strength.*no entry for 5"):
        db.GroupDistribution(group, strength.rename({5: 9}), alpha, [1])


@pytest.mark.parametrize(("label", "written"), [(10**15 - 1, "999999999999999"), (10**15 + 1, "'1000000000000001")])
def test_a_number_that_a_spreadsheet_would_round_stays_text(label, written):
    assert as_spreadsheet_text(label) == written
