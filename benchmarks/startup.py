"""The wait for the first draw in a new process, on new data, once that d has been compiled."""

import random
import subprocess
import sys

from benchmarks.common import timed

PRELUDE = """
import warnings; warnings.simplefilter("ignore")
import diph_bayes as db
from diph_bayes.core.simulate import uniform_model
h = uniform_model({n}, 3, seed={n}).sample({n} * 20, seed=0)
"""
PM_SAMPLE = "import pymc as pm; pm.sample(1, tune=1, chains=1, model=db.build_model(h, 3), quiet=True, "
PROGRAMS = {
    "sample_posterior, with its search": "db.sample_posterior(h, 3, draws=1, tune=0, chains=1, progressbar=False)",
    "build_model with PyMC's NUTS": PM_SAMPLE + "nuts_sampler='pymc')",
    "build_model with nutpie": PM_SAMPLE + "nuts_sampler='nutpie')",
}


def main() -> None:
    for name, program in PROGRAMS.items():
        # A number of nodes that no earlier run is likely to have left in the cache.
        commands = [[sys.executable, "-c", PRELUDE.format(n=n) + program] for n in (60, random.randrange(61, 200))]
        seconds = [timed(subprocess.run, command, check=True)[1] for command in commands]
        print(f"{name}: {seconds[1]:.1f} s from launch to exit", flush=True)
    _, help_seconds = timed(subprocess.run, [sys.executable, "-m", "diph_bayes", "--help"], capture_output=True)
    print(f"diph --help: {help_seconds:.2f} s")


if __name__ == "__main__":
    main()
