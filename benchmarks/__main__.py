"""Run the named benchmarks, or all of them, each in a process of its own."""

import subprocess
import sys

NAMES = ["gradient", "dense", "sampling", "optimum", "posterior", "startup", "scale", "reading", "theory", "baskets"]
NAMES += [
    "offsets",
    "regression",
    "minibatches",
    "group_gradient",
    "jax_backend",
    "normalisers",
    "groups",
    "density",
    "completion",
    "folds",
    "groups_scale",
    "whole_shop",
    "cluster",
    "agreement",
    "priors",
    "alternatives",
    "strata",
    "tumours",
    "intervals",
]

if unknown := set(sys.argv[1:]) - set(NAMES):
    sys.exit(f"Unknown benchmark {', '.join(sorted(unknown))}. Choose from: {', '.join(NAMES)}.")
failures = 0
for name in sys.argv[1:] or NAMES:
    print(f"\n== {name}", flush=True)
    failures += subprocess.run([sys.executable, "-m", f"benchmarks.{name}"]).returncode != 0
sys.exit(failures)
