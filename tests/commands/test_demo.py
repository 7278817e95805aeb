"""How the demo shares its work with a second process. What it finds is tested in test_cli.py."""

import pytest

from diph_bayes.cli import main
from diph_bayes.commands import demo
from diph_bayes.running import second_process


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs the demo without its fits, and with `code` as the second process. Returns this process's cafe fits too."""
    fitted_here = []
    start = second_process.second_process
    monkeypatch.setattr(demo, "find_groups", lambda *_: print("the groups"))
    monkeypatch.setattr(demo, "_fit_cafe", lambda folder, args: fitted_here.append(args))

    def run(code, *flags, cores=2):
        monkeypatch.setattr(second_process, "available_cores", lambda: cores)
        monkeypatch.setattr(second_process, "second_process", lambda *_, output: start("-c", code, output=output))
        assert main(["demo", "--out", str(tmp_path), *flags]) == 0
        return capsys.readouterr(), fitted_here

    return run


def test_the_second_process_is_heard_in_its_turn_with_its_warnings(run):
    code = r"import sys; print('the caf\xe9'); print('Sampling...\nwarning: look out', file=sys.stderr)"
    printed, fitted_here = run(code, "--seed", "3", "--overwrite")
    assert printed.out.index("the groups") < printed.out.index("2. DiPH") < printed.out.index("the café")
    assert "warning: look out\n" in printed.err
    assert "Sampling" not in printed.err
    assert fitted_here == []


def test_the_fit_is_made_again_here_if_the_second_process_fails(run):
    printed, fitted_here = run("print('half a result'); raise SystemExit(1)")
    assert "half a result" not in printed.out
    assert [args.overwrite for args in fitted_here] == [True]


@pytest.mark.parametrize(("flags", "cores"), [(["--draws", "9"], 2), (["--size-spread"], 2), ([], 1)])
def test_other_settings_and_a_single_core_keep_the_fit_here(run, flags, cores):
    printed, fitted_here = run("print('from afar')", *flags, cores=cores)
    assert "from afar" not in printed.out
    assert [args.overwrite for args in fitted_here] == [False]
