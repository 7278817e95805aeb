"""`DIPH_SEED_SHIFT` must reach every source of random numbers, or a run under it proves nothing."""

import json
import os
import subprocess
import sys
from pathlib import Path

PROBE = """
import json, subprocess, sys
import numpy as np
from hypothesis import given, strategies
from diph_bayes.commands import demo
from diph_bayes.numerics.checks import generator

def test_probe():
    examples = []
    given(strategies.integers())(lambda number: examples.append(number))()
    program = "import numpy as np; print(np.random.default_rng(1).random())"
    drawn = {
        "library": generator(1).random(),
        "list": np.random.default_rng([1, 2]).random(),
        "spawned": np.random.default_rng(np.random.SeedSequence(1).spawn(1)[0]).random(),
        "legacy": np.random.RandomState(1).rand(),
        "hypothesis": examples,
        "child": float(subprocess.check_output([sys.executable, "-c", program])),
        "menu": demo.cafe().V.tolist(),
    }
    print(json.dumps(drawn))
"""


def test_a_shift_changes_all_draws_alike_and_spares_the_library_its_constants(tmp_path):
    (tmp_path / "test_probe.py").write_text(PROBE)
    command = [sys.executable, "-m", "pytest", "-qs", "-p", "tests.conftest", "--rootdir", tmp_path, tmp_path]

    def draws(shift):
        environment = os.environ | {"DIPH_SEED_SHIFT": shift}
        printed = subprocess.check_output(command, env=environment, cwd=Path(__file__).parents[1], text=True)
        return json.loads(printed.splitlines()[0])

    plain = draws("0")
    shifted = draws("1")
    assert [source for source in plain if plain[source] == shifted[source]] == ["menu"]
    assert shifted["child"] == shifted["library"]
