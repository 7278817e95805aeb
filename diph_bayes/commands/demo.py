"""`diph demo`: the whole job, on simulated orders at a cafe."""

from __future__ import annotations

from argparse import Namespace
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING

from diph_bayes.commands.fit import analyse
from diph_bayes.commands.folder import check_writable

if TYPE_CHECKING:
    from diph_bayes.core.distribution import EdgeDistribution
    from diph_bayes.grouping.distribution import GroupDistribution

MENU = {
    "drinks": ["espresso", "latte", "tea", "cocoa", "lemonade", "juice"],
    "mains": ["soup", "salad", "omelette", "toastie", "quiche", "bagel"],
    "sweets": ["brownie", "muffin", "scone", "cheesecake", "cookie", "waffle"],
}
BISTRO_GROUPS = [
    ["coffee", "tea", "cocoa"],
    ["red wine", "white wine", "beer"],
    ["croissant", "porridge", "omelette"],
    ["steak", "risotto", "salmon", "burger"],
    ["chips", "salad"],
    ["cake", "ice cream"],
]
# Each meal's share of the orders, and the odds of its usual items.
_BREAKFAST = {"coffee": 1.2, "tea": 0.7, "cocoa": 0.4, "croissant": 0.6, "porridge": 0.3, "omelette": 0.3, "jam": 0.3}
_DINNER = {"red wine": 1.5, "white wine": 0.8, "steak": 2, "risotto": 0.8, "salmon": 1, "salad": 0.8, "chips": 0.4}
_DINNER |= {"bread": 2, "olives": 1, "water": 2, "soup": 0.8, "cheese": 0.6, "cake": 0.6, "ice cream": 0.4}
_LUNCH = {"beer": 2, "white wine": 0.3, "burger": 3, "steak": 0.3, "chips": 3, "ketchup": 1.5, "ice cream": 0.6}
_MEALS = [(0.45, _BREAKFAST), (0.35, _DINNER), (0.2, _LUNCH)]
_N_ORDERS = 3000


def cafe() -> EdgeDistribution:
    """An invented model in which the items of each section of the menu stand in for one another."""
    import numpy as np

    from diph_bayes.core.distribution import EdgeDistribution
    from diph_bayes.core.simulate import normalise_rows

    rng = np.random.default_rng(1)
    V = normalise_rows(np.repeat(np.eye(3) + 0.2, 6, axis=0) + 0.2 * rng.normal(size=(18, 3)))
    alpha = np.tile(np.geomspace(0.25, 0.03, 6), 3)
    return EdgeDistribution(V, 0.8, alpha, [item for section in MENU.values() for item in section], nonempty=True)


def bistro() -> GroupDistribution:
    """An invented model with three kinds of meal, and six groups of items that stand in for one another."""
    import numpy as np

    from diph_bayes.grouping.distribution import GroupDistribution

    group = {item: number for number, items in enumerate(BISTRO_GROUPS) for item in items}
    items = sorted({item for _, odds in _MEALS for item in odds})
    strength = np.array([20.0 * (item in group) for item in items])
    alpha = np.array([[odds.get(item, 0.03) for item in items] for _, odds in _MEALS]) / (1 + strength)
    weights = [share for share, _ in _MEALS]
    return GroupDistribution([group.get(item, -1) for item in items], strength, alpha, weights, items, nonempty=True)


def run_demo(args: Namespace) -> None:
    unused = (Path("demo-output" + f"-{k}" * (k > 1)) for k in count(1))
    folder = Path(args.out) if args.out else next(path for path in unused if args.overwrite or not path.exists())
    check_writable(folder, args.overwrite)
    print(
        f"Simulated data: {_N_ORDERS:,} invented cafe orders, in which drinks, mains and sweets each compete.\n",
        flush=True,
    )
    analyse(cafe().sample(_N_ORDERS, seed=args.seed), folder, args, "Simulated cafe orders", {"simulated": True})
    print(f"Next, open {folder / 'report.html'}, or try: diph complete {folder} latte soup")
