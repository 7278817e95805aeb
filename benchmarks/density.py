"""Held-out log-probability of groups and themes on the fixed splits, trained on the training part alone."""

import numpy as np

import diph_bayes as db
from benchmarks.common import chosen, fixed_split, sample_groups


def main() -> None:
    for name in chosen(["apparel", "tretail", "msweb", "book"]):
        idata = sample_groups(name, fixed_split(name, "train"))
        for part in ("valid", "test"):
            logp = db.log_predictive(idata, fixed_split(name, part))
            print(f"  {part}: {logp.mean():.3f} +- {logp.std() / np.sqrt(len(logp)):.3f}", flush=True)


if __name__ == "__main__":
    main()
