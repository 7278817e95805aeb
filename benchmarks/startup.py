"""The wait in a new process: for the compiler, for the first draw on new data, and for the demo."""

import os
import random
import subprocess
import sys
import tempfile
from statistics import median

from benchmarks.common import chosen, timed

PRELUDE = """
import warnings; warnings.simplefilter("ignore")
import diph_bayes as db
from diph_bayes.paper.law.simulate import uniform_model
h = uniform_model({n}, 3, seed={n}).sample({n} * 20, seed=0)
"""
PM_SAMPLE = "import pymc as pm; pm.sample(1, tune=1, chains=1, model=db.build_model(h, 3), quiet=True, "
PROGRAMS = {
    "sample_posterior, with its search": "db.sample_posterior(h, 3, draws=1, tune=0, chains=1, progressbar=False)",
    "build_model with PyMC's NUTS": PM_SAMPLE + "nuts_sampler='pymc')",
    "build_model with nutpie": PM_SAMPLE + "nuts_sampler='nutpie')",
}


def python_seconds(*arguments: str, **environment: str) -> float:
    command = [sys.executable, *arguments]
    return timed(subprocess.run, command, check=True, capture_output=True, env=os.environ | environment)[1]


def compiling() -> None:
    unit = min(python_seconds("-c", "import pymc") for _ in range(3))
    print(f"import pymc: {unit:.2f} s")
    calls = {f"d = {d}": f"db.sample_posterior(h, {d}, draws=1, tune=0, chains=1)" for d in (3, 2, 4)}
    with tempfile.TemporaryDirectory() as cache:
        python_seconds("-c", PRELUDE.format(n=20), NUMBA_CACHE_DIR=cache)  # simulating the data is no part of a fit
        for name, call in (calls | {"groups": "db.sample_groups(h, draws=1, tune=0, chains=1)"}).items():
            cold, warm = (python_seconds("-c", PRELUDE.format(n=20) + call, NUMBA_CACHE_DIR=cache) for _ in range(2))
            print(f"{name}: {cold - warm:.1f} s of compiling, {(cold - warm) / unit:.1f} times that", flush=True)


def demo() -> None:
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryDirectory() as cache:
        command = "-m", "diph_bayes", "demo", "--out", folder, "--overwrite"
        cold, *warm = (python_seconds(*command, NUMBA_CACHE_DIR=cache) for _ in range(4))
    print(f"diph demo: {cold:.1f} s at first, then a median of {median(warm):.1f} s")


def first_draw() -> None:
    for name, program in PROGRAMS.items():
        # A number of nodes that no earlier run is likely to have left in the cache.
        seconds = [python_seconds("-c", PRELUDE.format(n=n) + program) for n in (60, random.randrange(61, 200))]
        print(f"{name}: {seconds[1]:.1f} s from launch to exit", flush=True)
    print(f"diph --help: {python_seconds('-m', 'diph_bayes', '--help'):.2f} s")


PARTS = {"compiling": compiling, "demo": demo, "draw": first_draw}

if __name__ == "__main__":
    for part in chosen(PARTS):
        PARTS[part]()
