"""What must be as it was, for a run to go on as it would have."""

from functools import cache
from hashlib import sha256
from pathlib import Path

import numpy as np

from diph_bayes.grouping.problem import GroupProblem

# Sources that were checked to give the very draws of an earlier one keep its fingerprint, so that its runs go on.
_SAME_DRAWS = {"4c5102e2aeff": "054a504e73d0"}


@cache
def sampler_fingerprint() -> str:
    """Of the code that moves a chain and keeps its draws. The version's number does not follow every change."""
    model = Path(__file__).parents[1]
    files = [*model.glob("sampler/**/*.py"), *model.glob("law/*.py"), model / "recording.py", model / "priors.py"]
    source = "".join(path.read_text(encoding="utf-8") for path in sorted(files))
    fingerprint = sha256(source.encode()).hexdigest()[:12]
    return _SAME_DRAWS.get(fingerprint, fingerprint)


def data_fingerprint(problem: GroupProblem) -> str:
    """Of all that the chains see of the data, which is not its labels."""
    data = problem.hypergraph
    digest = sha256()
    for values in (data.indptr, data.indices, problem.own, problem.strata.of_edge):
        digest.update(np.ascontiguousarray(values, "<i8").data)
    digest.update(np.packbits(problem.strata.offered).data)
    return digest.hexdigest()[:12]


def run_fingerprint(problem: GroupProblem, *settings: object) -> str:
    parts = sampler_fingerprint(), data_fingerprint(problem), problem.nonempty, problem.given_size, *settings
    return sha256(repr(parts).encode()).hexdigest()[:12]
