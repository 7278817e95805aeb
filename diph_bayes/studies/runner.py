"""Running a study's replicates, each saved as it finishes."""

import json
import warnings
import zlib
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from diph_bayes.errors import FitWarning
from diph_bayes.files import atomic_path
from diph_bayes.running.parallel import run_tasks
from diph_bayes.running.progress import progress

Row = dict[str, Any]
# The replicates between two saves: enough to keep the workers busy, and little to lose.
_BATCH = 20


@dataclass(frozen=True)
class Study:
    """`replicate(rng, number, **setting)` returns rows; `summarise` turns all rows into a table, and draws a figure."""

    settings: Sequence[Row]
    n_replicates: int
    replicate: Callable[..., list[Row]]
    summarise: Callable[[pd.DataFrame, Figure], pd.DataFrame]


def _one(replicate: Callable[..., list[Row]], setting: Row, number: int, seed: int) -> list[Row]:
    rng = np.random.default_rng([seed, number, zlib.crc32(json.dumps(setting, sort_keys=True).encode())])
    return [setting | {"replicate": number} | row for row in replicate(rng, number, **setting)]


def run_study(
    study: Study,
    folder: Path,
    *,
    replicates: int | None = None,
    seed: int = 0,
    executor: Executor | None = None,
    progressbar: bool = False,
) -> pd.DataFrame:
    """Run the replicates that `folder` lacks, and return all their rows. Each depends only on its setting and seed."""
    jobs = {
        folder / ("-".join(f"{k}{v}" for k, v in [*setting.items(), ("seed", seed), ("r", number)]) + ".json"): (
            setting,
            number,
        )
        for number in range(replicates or study.n_replicates)
        for setting in study.settings
    }
    missing = [path for path in jobs if not path.exists()]
    # Every replicate counts, converged or not.
    with (
        warnings.catch_warnings(action="ignore", category=FitWarning),
        progress("Replicates", len(missing), progressbar) as advance,
    ):
        for start in range(0, len(missing), _BATCH):
            paths = missing[start : start + _BATCH]
            results = run_tasks(_one, [(study.replicate, *jobs[path], seed) for path in paths], executor, advance)
            for path, rows in zip(paths, results):
                with atomic_path(path) as scratch:
                    scratch.write_text(json.dumps(rows, default=lambda value: value.tolist()))
    return pd.DataFrame([row for path in jobs for row in json.loads(path.read_text())])
