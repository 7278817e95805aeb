import math
import os
import subprocess
import sys

import numba
import pytest

from diph_bayes.numerics import jit


@pytest.mark.parametrize("decorator", [jit.compiled, jit.inner, jit.borrowing, jit.inlined])
def test_a_callers_fast_math_is_not_inherited(decorator, tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))

    def rounded(x):
        return (x + 1.5 * 2.0**52) - 1.5 * 2.0**52  # fast-math makes this x

    rounded.__module__ = jit.__name__
    callee = decorator(rounded)
    assert numba.njit(fastmath=True)(lambda x: callee(x))(2.3) == 2.0


def test_offsets_are_right_when_pytensor_is_the_first_to_compile_them(tmp_path):
    program = """
import numpy as np
from pytensor.link.numba.dispatch.basic import numba_njit
from diph_bayes.paper.law.contexts.rescaling import apply_offsets

arrays = np.ones((1, 1)), np.ones(1), np.array([0.4]), np.empty(1), np.empty((1, 1)), np.empty(1)
numba_njit(lambda arrays: apply_offsets((len(arrays[1]),), *arrays), final_function=True)(arrays)
print(arrays[-1][0])
"""
    cold = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    printed = subprocess.run([sys.executable, "-c", program], env=cold, capture_output=True, text=True, check=True)
    assert float(printed.stdout) == pytest.approx(math.exp(0.4), rel=1e-14)


def test_the_cache_notices_imported_constants(tmp_path):
    """Each kernel has a module of its own, so that one kind of constant cannot stand in for another."""
    kernels = {
        "number": ("from toy_constants import NUMBER", "NUMBER"),
        "pair": ("from toy_constants import PAIR", "PAIR[1]"),
        "table": ("from toy_constants import TABLE", "TABLE[5000]"),
        "dotted": ("import toy_constants", "toy_constants.NUMBER"),
    }
    for name, (line, value) in kernels.items():
        source = f"{line}\nfrom diph_bayes.numerics.jit import compiled\n@compiled\ndef kernel():\n    return {value}\n"
        (tmp_path / f"{name}.py").write_text(source)
    program = f"""
from diph_bayes.numerics import jit
jit._COMPILED_PACKAGES += ("toy_constants",)
for name in {list(kernels)}:
    kernel = __import__(name).kernel
    print(kernel(), len(kernel.stats.cache_hits))
"""
    own = {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONPATH": os.pathsep.join([str(tmp_path), *sys.path])}
    for value, hits in [(0.25, 0), (0.25, 1), (0.125, 0)]:
        constants = f"import numpy\nNUMBER = {value}\nPAIR = 1.0, NUMBER\nTABLE = numpy.pad([NUMBER], 5000)\n"
        (tmp_path / "toy_constants.py").write_text(constants)
        printed = subprocess.check_output([sys.executable, "-c", program], env=os.environ | own, text=True)
        assert printed.splitlines() == [f"{value} {hits}"] * len(kernels)
