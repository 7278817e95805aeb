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

MENU = {
    "drinks": ["espresso", "latte", "tea", "cocoa", "lemonade", "juice"],
    "mains": ["soup", "salad", "omelette", "toastie", "quiche", "bagel"],
    "sweets": ["brownie", "muffin", "scone", "cheesecake", "cookie", "waffle"],
}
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
