"""Held-out scores and model checks on the basket data, with and without size_spread."""

import numpy as np

import diph_bayes as db
from benchmarks.common import data_folder


def main() -> None:
    for name in ("groceries", "amazon/apparel", "amazon/feeding", "amazon/safety"):
        h = db.read(data_folder() / f"{name}.csv")
        held_out = np.arange(h.n_edges) % 5 == 0
        for size_spread in (False, True):
            fit = db.fit_mle(h.take(~held_out), 3, size_spread=size_spread, seed=0, starts=2)
            print(f"\n{name}, size_spread={size_spread}: {fit.distribution}")
            print(db.score(fit, h.take(held_out)).round(3).to_string(), db.diagnose(fit), sep="\n", flush=True)


if __name__ == "__main__":
    main()
