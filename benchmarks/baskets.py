"""Held-out scores and model checks on the basket data, with and without size_spread."""

import diph_bayes as db
from benchmarks.common import data_folder, every_fifth


def main() -> None:
    for name in ("groceries", "amazon/apparel", "amazon/feeding", "amazon/safety"):
        train, held_out = every_fifth(db.read(data_folder() / f"{name}.csv"), fifth=0)
        for size_spread in (False, True):
            fit = db.fit_mle(train, 3, size_spread=size_spread, seed=0, starts=2)
            print(f"\n{name}, size_spread={size_spread}: {fit.distribution}")
            print(db.score(fit, held_out).round(3).to_string(), db.diagnose(fit), sep="\n", flush=True)


if __name__ == "__main__":
    main()
