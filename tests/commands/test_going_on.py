"""A folder of results, after its run was cut short, or its user has been at work in it."""

import json
import shutil
import signal

import pytest

import diph_bayes as db
from diph_bayes.analysis import dimension
from diph_bayes.cli import main
from diph_bayes.commands import fit
from diph_bayes.commands.demo import bistro
from diph_bayes.commands.privacy import privacy_notice
from diph_bayes.commands.written import LEDGER, Written, digest_of
from diph_bayes.grouping import run
from diph_bayes.report import group_page, page

pytestmark = pytest.mark.filterwarnings("ignore::diph_bayes.FitWarning")
DATA = bistro().sample(45, seed=0)  # too few for a refit
TEXT = "".join(",".join(edge) + "\n" for edge in DATA)
SHORT = {"themes": 2, "draws": 8, "tune": 8, "thin": 1, "chains": 2}
FLAGS = [f"--{name}={value}" for name, value in SHORT.items()]


def diph(*arguments):
    return main(list(map(str, arguments)))


def contents(folder):
    return {str(path.relative_to(folder)): path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def draws(folder):
    return db.load(folder / "posterior.nc")["posterior"]


def in_one_go(**options):
    return db.sample_groups(db.Hypergraph(DATA.edges), progressbar=False, **SHORT | options)["posterior"]


@pytest.fixture(autouse=True)
def plain_page(monkeypatch):
    """Drawing takes longer than all the rest."""
    monkeypatch.setattr(group_page, "write_group_page", lambda path, *_: path.write_text("the report"))
    monkeypatch.setattr(page, "write_report", lambda path, *_, **__: path.write_text("the report"))


@pytest.fixture
def stop_when(monkeypatch):
    """Sends one SIGTERM, before the first block for which the condition holds."""
    advance = run.GroupRun._advance
    conditions = []

    def stopping(self, *arguments, **options):
        if conditions and conditions[0](self):
            conditions.clear()
            signal.raise_signal(signal.SIGTERM)
        return advance(self, *arguments, **options)

    monkeypatch.setattr(run, "_BLOCK_SECONDS", 0)
    monkeypatch.setattr(run, "workers_of", lambda _: 2)
    monkeypatch.setattr(run.GroupRun, "_advance", stopping)
    return conditions.append


@pytest.fixture
def command(tmp_path):
    (tmp_path / "orders").mkdir()
    (tmp_path / "orders" / "monday.csv").write_text(TEXT)
    return ["groups", tmp_path / "orders", "--out", tmp_path / "out", *FLAGS]


@pytest.fixture
def out(command, tmp_path):
    assert diph(*command, "--seed=0") == 0
    return tmp_path / "out"


def test_what_cannot_fit_is_refused_and_leaves_no_trace(out, command, capsys):
    before = contents(out.parent)
    for arguments in [
        ["resume", out, "--chains", 10**9],
        [*command, "--overwrite", "--themes", 10**9],
        [*command, "--out", out / "new", "--chains", 10**9],
        ["fit", command[1], "--out", out, "--overwrite", "--chains", 10**9],
        ["simulate", out, "-n", 10**13],
    ]:
        assert diph(*arguments) == 2
        assert "GB of memory" in capsys.readouterr().err
        assert contents(out.parent) == before


def test_too_many_chains_can_be_taken_back(out, stop_when, capsys):
    stop_when(lambda run: run.ended == 4 and run.finished == 3)
    assert diph("resume", out, "--chains=4000") == 130
    assert f"(4 of 4,002): diph resume {out} --finish-now" in capsys.readouterr().err
    cut_short = db.load(out / "posterior.nc")
    before = contents(out)
    assert diph("resume", out, "--finish-now", "--chains", 10**9) == 2
    assert contents(out) == before
    assert diph("resume", out, "--finish-now") == 0
    assert diph("resume", out) == 0
    assert "is finished" in capsys.readouterr().out
    expected = in_one_go(chains=4, seed=0)
    assert draws(out).equals(expected)
    assert db.resume(cut_short, finish_now=True, progressbar=False)["posterior"].equals(expected)


def test_resuming_spares_what_the_user_put_or_edited(out, capsys):
    theirs = {"pairs.csv": (out / "pairs.csv").read_bytes() + b"tea,checked\r\n", "report.html": b"mine"}
    theirs |= {"diph-pairs.csv": b"mine too", "mle.nc": b"a fit"}
    for name, text in theirs.items():
        (out / name).write_bytes(text)
    idata = db.load(out / "posterior.nc")
    idata.attrs["note"] = "mine"
    db.save(idata, out / "posterior.nc", overwrite=True)
    nodes = (out / "nodes.csv").read_bytes()
    for _ in range(2):
        assert diph("resume", out, "--chains=1") == 0
        assert "nodes.csv, diph-2-pairs.csv, alternatives.csv, sets.csv, diph-report.html" in capsys.readouterr().out
    assert theirs.items() <= contents(out).items()
    assert (out / "nodes.csv").read_bytes() != nodes
    assert db.load(out / "earlier-posterior.nc").attrs["note"] == "mine"
    assert len(contents(out)) == 12


def test_the_tables_of_an_earlier_release_are_kept(out):
    (out / LEDGER).unlink()
    before = contents(out)
    assert diph("resume", out, "--chains=1") == 0
    after = contents(out)
    assert {name for name in before if after.get(f"earlier-{name}") != before[name]} == {"posterior.nc"}
    assert after["nodes.csv"] != before["nodes.csv"]


def test_overwriting_gives_up_only_what_was_there_at_the_time(out, command, stop_when):
    for name in ("nodes.csv", "pairs.csv"):
        (out / name).write_text("before")
    stop_when(lambda run: run.chains[0].sweeps == 4)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("diph_bayes.grouping.continuing.checkpoints._SECONDS_BETWEEN", 0)
        assert diph(*command, "--overwrite") == 130
    (out / "pairs.csv").write_text("since")
    assert diph("resume", out) == 0
    assert (out / "pairs.csv").read_text() == "since"
    assert (out / "nodes.csv").read_text() != "before"


def test_a_ledger_is_believed_only_about_results(tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "nodes.csv").write_text("mine")
    files = {"../nodes.csv": digest_of(tmp_path / "nodes.csv")}
    (tmp_path / "out" / LEDGER).write_text(json.dumps({"files": files, "unfinished_fit": {}}))
    Written(tmp_path / "out").remove_all_but()
    assert (tmp_path / "nodes.csv").exists()


def test_the_same_command_goes_on_after_an_interrupt_and_no_other(command, stop_when, tmp_path, capsys):
    out = tmp_path / "out"
    stop_when(lambda run: run.finished == 5)
    assert diph(*command, "--seed=3") == 130
    before = contents(out)
    assert "report.html" in before
    for arguments, cause in [([*command, "--seed=4"], "--overwrite"), (["resume", out, "--finish-now"], "None of")]:
        assert diph(*arguments) == 2
        assert cause in capsys.readouterr().err
        assert contents(out) == before
    assert diph(*command) == 0
    assert draws(out).equals(in_one_go(seed=3))
    assert diph(*command) == 2


def test_so_does_the_same_fit(command, tmp_path, monkeypatch):
    out = tmp_path / "out"
    command = ["fit", command[1], "--out", out, "--dim=1", "--draws=5", "--tune=5", "--chains=1"]
    with monkeypatch.context() as patch:
        patch.setattr(dimension, "sample_posterior", lambda *_, **__: signal.raise_signal(signal.SIGTERM))
        assert diph(*command, "--seed=3") == 130
    assert diph(*command, "--draws=6") == 2
    monkeypatch.setattr(fit, "_estimate", None)
    assert diph(*command) == 0
    assert sorted(contents(out)) == ["mle.nc", "nodes.csv", "posterior.nc", "report.html"]
    assert json.loads(db.load(out / "posterior.nc").attrs["diph_bayes"])["seed"] == 3


def test_a_change_to_a_folder_of_inputs_is_noticed(command, stop_when, tmp_path, capsys):
    orders = command[1]
    (orders / "sunday.csv").write_text("tea,jam\n")
    stop_when(lambda run: run.finished == 5)
    assert diph(*command) == 130
    kept = shutil.copytree(orders, tmp_path / "kept")
    for change in [
        lambda: (orders / "tuesday.csv").write_text(TEXT),
        lambda: (orders / "sunday.csv").write_text("tea\n"),
        (orders / "sunday.csv").unlink,
    ]:
        change()
        assert diph("resume", tmp_path / "out") == 2
        assert "orders has changed" in capsys.readouterr().err
        shutil.rmtree(orders)
        shutil.copytree(kept, orders)
    for name in (".DS_Store", "README.txt", "~$monday.csv"):
        (orders / name).write_text("no data")
    assert diph("resume", tmp_path / "out") == 0


def test_a_signal_during_the_refit_is_heard(command, stop_when, tmp_path):
    (command[1] / "tuesday.csv").write_text(TEXT)
    stop_when(lambda run: run.problem.hypergraph.n_edges < 2 * DATA.n_edges and run.finished)
    assert diph(*command) == 130
    assert diph(*command) == 0


def test_a_signal_as_the_last_chain_ends_is_heard(command, monkeypatch):
    run_batch = run.GroupRun._run_batch

    def stopped(self, report):
        run_batch(self, report)
        monkeypatch.setattr(run.GroupRun, "_run_batch", run_batch)
        signal.raise_signal(signal.SIGTERM)

    monkeypatch.setattr(run.GroupRun, "_run_batch", stopped)
    assert diph(*command) == 130
    assert diph("resume", command[3]) == 0


def test_customers_in_the_table_of_sets_are_pointed_out(tmp_path, capsys):
    lines = [f"card {k % 20},{k // 20},{item}\n" for k, edge in enumerate(DATA) for item in edge]
    (tmp_path / "lines.csv").write_text("card,visit,item\n" + "".join(lines))
    reading = ["--edge=card", "--edge=visit", "--node=item", "--customer=card"]
    assert diph("groups", tmp_path / "lines.csv", *reading, "--out", tmp_path / "out", *FLAGS) == 0
    assert "card 7" in (tmp_path / "out" / "sets.csv").read_text()
    assert "warning: sets.csv and posterior.nc hold the values of 'card'," in capsys.readouterr().err
    assert "'PatientID'" in privacy_notice(DATA, {"edge": "PatientID"}, "sets.csv")
    assert privacy_notice(DATA, {"edge": ["order", "till"], "by": "shop"}, "sets.csv") == ""


def test_chains_that_no_checkpoint_holds_are_not_lost(out, stop_when):
    def filling_the_disk(run):
        run.checkpoints.failed = True
        return run.ended == 4

    stop_when(filling_the_disk)
    assert diph("resume", out, "--chains=6") == 130
    assert diph("resume", out, "--finish-now") == 0
    assert draws(out).sizes["chain"] == 4
