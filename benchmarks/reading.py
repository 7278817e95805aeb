"""Reading a million baskets, in a fresh process for each layout."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import diph_bayes as db
from benchmarks.common import peak_gigabytes, timed

OPTIONS = {"sets.csv": {}, "long.csv": {"edge": "order", "node": "item"}, "lists.jsonl": {"items": "items"}}


def write(folder: Path) -> None:
    from diph_bayes.core.simulate import uniform_model

    base = uniform_model(5000, 1, seed=0)
    law = db.EdgeDistribution(base.V, 1.0, base.alpha / 8, [f"item {i}" for i in base.nodes], nonempty=True)
    edges = law.sample(10**6, seed=0).edges
    (folder / "sets.csv").write_text("".join(",".join(edge) + "\n" for edge in edges))
    (folder / "long.csv").write_text(
        "order,item\n" + "".join(f"{k},{x}\n" for k, edge in enumerate(edges) for x in edge)
    )
    (folder / "lists.jsonl").write_text("".join(json.dumps({"items": edge}) + "\n" for edge in edges))


def main() -> None:
    if len(sys.argv) == 1:
        with tempfile.TemporaryDirectory() as folder:
            for name in ("", *OPTIONS):
                subprocess.run([sys.executable, "-m", "benchmarks.reading", str(Path(folder, name))], check=True)
    elif (path := Path(sys.argv[1])).is_dir():
        write(path)
    else:
        h, seconds = timed(db.read, path, **OPTIONS[path.name])
        print(f"{path.name}: {h}, {len(h.indices):,} incidences, in {seconds:.1f} s and {peak_gigabytes():.2f} GB")


if __name__ == "__main__":
    main()
