"""Reading a million baskets, in a fresh process for each layout; and one-hot frames against bare matrices."""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from itertools import islice
from pathlib import Path

import diph_bayes as db
from benchmarks.common import peak_gigabytes, timed

LONG = {"edge": "order", "node": "item"}
DETAILS = {"customer": "customer", "date": "date", "name_column": "name", "category": "aisle"}
OPTIONS = {"sets.csv": {}, "long.csv": LONG, "lists.jsonl": {"items": "items"}, "lines.csv": LONG | DETAILS}


def write(folder: Path) -> None:
    from diph_bayes.paper.law.simulate import uniform_model

    base = uniform_model(5000, 1, seed=0)
    law = db.EdgeDistribution(base.V, 1.0, base.alpha / 8, [f"item {i}" for i in base.nodes], nonempty=True)
    edges = law.sample(10**6, seed=0).edges
    (folder / "sets.csv").write_text("".join(",".join(edge) + "\n" for edge in edges))
    (folder / "long.csv").write_text(
        "order,item\n" + "".join(f"{k},{x}\n" for k, edge in enumerate(edges) for x in edge)
    )
    (folder / "lists.jsonl").write_text("".join(json.dumps({"items": edge}) + "\n" for edge in edges))
    (folder / "lines.csv").write_text("".join(islice(order_lines(edges), 10**6 + 1)))


def order_lines(edges: Sequence[Sequence[object]]) -> Iterator[str]:
    """A shop's export, in which every order has a time of its own, written day first."""
    yield "order,date,customer,item,name,aisle,quantity\n"
    for k, edge in enumerate(edges):
        when = datetime(2024, 1, 1) + timedelta(minutes=k)
        for item in map(str, edge):
            yield f"{k},{when:%d/%m/%Y %H:%M},c{k % 20_011},{item},{item.upper()},aisle {item[-1]},{1 + k % 3}\n"


def frames() -> None:
    import pandas as pd
    from scipy import sparse

    small, large = (sparse.random_array(shape, density=0.02, rng=0) > 0 for shape in ((2000, 500), (10_000, 1000)))
    cases = {
        "dense": (small.toarray(), pd.DataFrame(small.toarray())),
        "sparse": (large, pd.DataFrame.sparse.from_spmatrix(large.astype(int))),
    }
    for name, (matrix, frame) in cases.items():
        calls = (db.Hypergraph.from_frame, frame), (db.Hypergraph.from_incidence, matrix)
        ours, bare = (min(timed(*call)[1] for _ in range(3)) for call in calls)
        print(f"{name} {frame.shape}: from_frame {ours:.3f} s, from_incidence {bare:.3f} s")


def main() -> None:
    if len(sys.argv) == 1:
        with tempfile.TemporaryDirectory() as folder:
            for name in ("", *OPTIONS):
                subprocess.run([sys.executable, "-m", "benchmarks.reading", str(Path(folder, name))], check=True)
        frames()
    elif (path := Path(sys.argv[1])).is_dir():
        write(path)
    else:
        h, seconds = timed(db.read, path, **OPTIONS[path.name])
        print(f"{path.name}: {h}, {len(h.indices):,} incidences, in {seconds:.1f} s and {peak_gigabytes():.2f} GB")


if __name__ == "__main__":
    main()
