"""`diph demo`: both models, each on simulated orders that suit it."""

from __future__ import annotations

import subprocess
import sys
from argparse import SUPPRESS, ArgumentParser, Namespace
from contextlib import AbstractContextManager, nullcontext
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING

from diph_bayes.commands.fit import add_fit_arguments, analyse, report_title
from diph_bayes.commands.folder import PAIRS, REPORT, check_writable
from diph_bayes.commands.groups import find_groups

if TYPE_CHECKING:
    from diph_bayes.grouping.distribution import GroupDistribution
    from diph_bayes.paper.law.distribution import EdgeDistribution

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
# These numbers are invented. Each meal has the odds of its usual items, and in `_MEALS` its share of the orders.
_BREAKFAST = {"coffee": 1.2, "tea": 0.7, "cocoa": 0.4, "croissant": 0.6, "porridge": 0.3, "omelette": 0.3, "jam": 0.3}
_DINNER = {"red wine": 1.5, "white wine": 0.8, "steak": 2, "risotto": 0.8, "salmon": 1, "salad": 0.8, "chips": 0.4}
_DINNER |= {"bread": 2, "olives": 1, "water": 2, "soup": 0.8, "cheese": 0.6, "cake": 0.6, "ice cream": 0.4}
_LUNCH = {"beer": 2, "white wine": 0.3, "burger": 3, "steak": 0.3, "chips": 3, "ketchup": 1.5, "ice cream": 0.6}
_MEALS = [(0.45, _BREAKFAST), (0.35, _DINNER), (0.2, _LUNCH)]
# Any item may turn up now and then at a meal that does not list it.
_UNUSUAL_ODDS = 0.03
# Strong enough that two members of a group are seldom in one order.
_GROUP_STRENGTH = 20.0
# More orders would show the groups more clearly, and make the demo slower.
_BISTRO_ORDERS = 3000
# This length converges at about two seeds in three, and the others go on.
_BISTRO_RUN = {"themes": 6, "draws": 150, "tune": 800, "thin": 20, "doublings": 2}
# Small orders of well-scattered items, and many of them, are where the asymptotic theory holds.
_CAFE_ORDERS = 20_000
CAFE_SHAPE = 0.5, (0.02, 0.006), 0.3  # the beta, alphas and scatter of `cafe`
GROUPS_FOLDER = "groups"


def cafe(beta: float = 0.8, alphas: tuple[float, float] = (0.25, 0.03), scatter: float = 0.2) -> EdgeDistribution:
    """An invented model in which the items of each section of the menu stand in for one another."""
    import numpy as np

    from diph_bayes.paper.law.distribution import EdgeDistribution
    from diph_bayes.paper.law.simulate import normalise_rows

    rng = np.random.default_rng(1)
    V = normalise_rows(np.repeat(np.eye(3) + 0.2, 6, axis=0) + scatter * rng.normal(size=(18, 3)))
    alpha = np.tile(np.geomspace(*alphas, 6), 3)
    return EdgeDistribution(V, beta, alpha, [item for section in MENU.values() for item in section], nonempty=True)


def bistro() -> GroupDistribution:
    """An invented model with three kinds of meal, and six groups of items that stand in for one another."""
    import numpy as np

    from diph_bayes.grouping.distribution import GroupDistribution

    group = {item: number for number, items in enumerate(BISTRO_GROUPS) for item in items}
    items = sorted({item for _, odds in _MEALS for item in odds})
    strength = np.array([_GROUP_STRENGTH * (item in group) for item in items])
    alpha = np.array([[odds.get(item, _UNUSUAL_ODDS) for item in items] for _, odds in _MEALS]) / (1 + strength)
    weights = [share for share, _ in _MEALS]
    return GroupDistribution([group.get(item, -1) for item in items], strength, alpha, weights, items, nonempty=True)


def add_demo_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--out", metavar="DIR", help="the folder for the results (default: a new demo-output)")
    parser.add_argument("--just-cafe", action="store_true", help=SUPPRESS)  # for the demo's own second process
    add_fit_arguments(parser, draws=350, tune=150, chains=2)
    parser.set_defaults(seed=0)


def run_demo(args: Namespace) -> None:
    unused = (Path(f"demo-output-{k}" if k > 1 else "demo-output") for k in count(1))
    folder = Path(args.out) if args.out else next(path for path in unused if args.overwrite or not path.exists())
    check_writable(folder, args.overwrite)
    if args.just_cafe:
        return _fit_cafe(folder, args)
    groups = folder / GROUPS_FOLDER
    check_writable(groups, args.overwrite, PAIRS)

    with _cafe_meanwhile(folder, args) as second:
        _heading("1. Groups and themes, as from diph groups")
        print(f"Simulated data: {_BISTRO_ORDERS:,} bistro orders, with three meals and six groups of substitutes.\n")
        orders = bistro().sample(_BISTRO_ORDERS, seed=args.seed)
        options = _BISTRO_RUN | {"seed": args.seed}
        title = report_title("simulated bistro orders")
        find_groups(orders, groups, options, title, {"simulated": True}, args.overwrite)

        print()
        _heading("2. DiPH and its theory, as from diph fit")
        print(f"Simulated data: {_CAFE_ORDERS:,} cafe orders, in which drinks, mains and sweets each compete.\n")
        if second is None:
            _fit_cafe(folder, args)
        elif not _relay(second):
            _fit_cafe(folder, Namespace(**vars(args) | {"overwrite": True}))  # over what the failed process wrote
    print(f"\nNext, open {groups / REPORT} and {folder / REPORT}, or try: diph lookup {groups} burger")


def _fit_cafe(folder: Path, args: Namespace) -> None:
    orders = cafe(*CAFE_SHAPE).sample(_CAFE_ORDERS, seed=args.seed)
    analyse(orders, folder, args, report_title("simulated cafe orders"), {"simulated": True})


def _cafe_meanwhile(folder: Path, args: Namespace) -> AbstractContextManager[subprocess.Popen[str] | None]:
    """Fits this small are mostly Python, which leaves a core idle. A longer run stays here, with its progress bars."""
    from diph_bayes.running.second_process import second_process

    parser = ArgumentParser()
    add_demo_arguments(parser)
    flags = [f"--out={folder}", f"--seed={args.seed}"]
    if args.overwrite:
        flags.append("--overwrite")
    usual = vars(parser.parse_args(flags))
    if any(getattr(args, name) != value for name, value in usual.items() if name != "out"):
        return nullcontext()
    return second_process("-m", "diph_bayes", "demo", "--just-cafe", *flags, output=subprocess.PIPE)


def _relay(process: subprocess.Popen[str]) -> bool:
    """Wait for it, and if it succeeds, pass on its warnings and results. Its lines of progress are by then stale."""
    sys.stdout.flush()
    results, notices = process.communicate()
    if process.returncode == 0:
        sys.stderr.writelines(line for line in notices.splitlines(keepends=True) if line.startswith("warning: "))
        print(results, end="")
    return process.returncode == 0


def _heading(text: str) -> None:
    print(f"{text}\n{'=' * len(text)}", flush=True)
