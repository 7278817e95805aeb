"""Invented order lines, with the right sets known."""

from datetime import datetime, timedelta

import numpy as np
import pandas as pd

MENU = ["mocha", "flat white", "chai", "bagel", "cookie", "flapjack", "juice", "toastie"]


def baskets(rng, n_sets, n_items, mean=2.5):
    """Items are numbered from 0, and their popularity has a long tail."""
    weights = 1 / np.arange(3, n_items + 3)
    sizes = np.minimum(1 + rng.poisson(mean - 1, n_sets), n_items)
    return [rng.choice(n_items, size, replace=False, p=weights / weights.sum()).tolist() for size in sizes]


def chain_of_shops(seed, n_shops=2, n_days=3, n_receipts=30, n_items=40):
    """Each shop numbers its receipts from 1 each day, whereas `sale` is unique. Other columns describe the line."""
    rng = np.random.default_rng(seed)
    sold = iter(baskets(rng, n_shops * n_days * n_receipts, n_items))
    rows = []
    for sale, (shop, day, receipt) in enumerate(np.ndindex(n_shops, n_days, n_receipts)):
        when = datetime(2024, 3, day + 1, 8) + timedelta(seconds=int(60 * receipt + rng.integers(240)))
        paid = rng.choice(["card", "cash"])
        for line, item in enumerate(next(sold), 1):
            of_line = line, ["small", "large"][rng.integers(2)], rng.integers(1, 4), when + timedelta(seconds=line)
            rows.append((sale, receipt + 1, f"{when:%Y-%m-%d}", f"S{shop}", paid, 1000 + item, item % 4, *of_line))
    columns = ["sale", "receipt", "day", "shop", "paid", "product", "aisle", "line", "size", "quantity", "rung"]
    return pd.DataFrame(rows, columns=columns)
