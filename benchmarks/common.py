"""Data and timers that the benchmarks share."""

import gzip
import json
import os
import resource
import subprocess
import sys
import time
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np

import diph_bayes as db


def data_folder() -> Path:
    folder = Path(os.environ.get("DIPH_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        sys.exit("This benchmark needs the public data sets; set DIPH_DATA to their folder (see docs/benchmarks.md).")
    return folder


def recipes(cuisine: str | None, min_count: int) -> db.Hypergraph:
    where = {"cuisine": cuisine} if cuisine else None
    with warnings.catch_warnings(action="ignore", category=db.DataWarning):  # some names differ only in case
        return db.read(data_folder() / "whats-cooking.json.zip", items="ingredients", where=where, min_count=min_count)


def timed(function: Callable[..., Any], *args: Any, **kwargs: Any) -> tuple[Any, float]:
    start = time.perf_counter()
    return function(*args, **kwargs), time.perf_counter() - start


def median_times(*functions: Callable[[], Any], rounds: int = 9, repeats: int = 5) -> list[float]:
    """Take turns, so that a busy spell slows every function alike."""
    times = [[[timed(function)[1] for _ in range(repeats)] for function in functions] for _ in range(rounds + 1)]
    return np.median(times[1:], axis=(0, 2)).tolist()


def peak_gigabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)


def compile_for(d: int) -> None:
    """Load or build the compiled code, so that timings are warm."""
    from diph_bayes.paper.law.simulate import uniform_model

    db.sample_posterior(uniform_model(40, d, 0).sample(2000, seed=0), d, draws=200, tune=100, seed=0, progressbar=False)


def every_fifth(h: db.Hypergraph, run: int = 1, fifth: int = 4) -> tuple[db.Hypergraph, db.Hypergraph]:
    """The training and held-out edges. Each `run` of neighbours stays together."""
    held_out = np.arange(h.n_edges) // run % 5 == fifth
    return h.take(~held_out), h.take(held_out)


def fixed_split(name: str, part: str) -> db.Hypergraph:
    folder = data_folder() / "benchmarks" / name
    with gzip.open(folder / f"{part}.jsonl.gz") as lines:
        return db.Hypergraph(map(json.loads, lines), (folder / "items.txt").read_text().split())


def sample_groups(name: str, h: db.Hypergraph, seed: int = 0, **options: Any) -> Any:
    """A run at the defaults, with a line on what it took and whether it converged."""
    from diph_bayes.grouping.sampling import sample_and_judge  # at the top, it would swell the memory of reading

    start = time.process_time()
    (idata, verdict), seconds = timed(sample_and_judge, h, seed=seed, progressbar=False, **options)
    sizes = idata.posterior.sizes
    print(
        f"\n{name}, seed {seed}: {h}, {sizes['theme']} themes, {sizes['chain']} x {sizes['draw']} draws, "
        f"{seconds:.0f} s ({time.process_time() - start:.0f} s of CPU); {'ok' if verdict.ok else 'NOT ok'}, "
        f"R-hat {verdict.max_rhat:.2f}, {verdict.moved_share:.1%} of pairs should move; "
        f"{db.groups(idata)['group'].nunique()} groups",
        flush=True,
    )
    return idata


def run_command(file: Path, folder: Path, *flags: str) -> None:
    """`diph groups` in a process of its own. Its progress lines get the time at which they came."""
    command = [sys.executable, "-m", "diph_bayes", "groups", str(file), *flags, "--out", str(folder), "--seed", "0"]
    start = time.perf_counter()
    process = subprocess.Popen(command, stderr=subprocess.PIPE, text=True)
    for line in process.stderr:
        print(f"{time.perf_counter() - start:5.0f} s  {line}", end="", file=sys.stderr, flush=True)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit("diph groups failed.")
    print(
        f"{time.perf_counter() - start:.0f} s ({usage.ru_utime + usage.ru_stime:.0f} s of CPU), "
        f"{usage.ru_maxrss / 1e6:.2f} GB, posterior.nc {(folder / 'posterior.nc').stat().st_size / 1e6:.0f} MB",
        flush=True,
    )


def chosen(names: Iterable[str]) -> list[str]:
    """The parts of a benchmark that the command line names, or else all."""
    if unknown := set(sys.argv[1:]) - set(names):
        sys.exit(f"Unknown part {', '.join(sorted(unknown))}. Choose from: {', '.join(names)}.")
    return sys.argv[1:] or list(names)
