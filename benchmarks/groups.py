"""What groups and themes find in real data: recipes, line-ups and baskets."""

import re
from itertools import permutations

import numpy as np
import pandas as pd

import diph_bayes as db
from benchmarks.common import chosen, data_folder, every_fifth, recipes, sample_groups

# Model-labelled families of ingredients. A name belongs to the first whose pattern it holds.
FAMILIES = {
    "soy sauce": "soy sauce|tamari",
    "sesame oil": "sesame oil",
    "oil": r"\boil\b|cooking spray",
    "garlic": "garlic",
    "ginger": "ginger",
    "onion": "onion|scallion|shallot",
    "salt": r"\bsalt\b",
    "sweetener": "sugar$|honey",
    "vinegar": "vinegar",
    "wine": r"wine|sherry|sake",
    "egg": r"\beggs?\b",
    "starch": "starch|cornflour",
    "flour": "flour$",
    "stock": "broth|stock",
    "pepper": r"^(\w+ ){0,2}(black|white|ground) pepper$|^pepper$",
    "meat": "chicken|pork|beef|steak|turkey|sausage",
    "tortilla": "tortillas",
    "tomato": "tomato",
    "butter": "butter$",
    "cheese": "cheese|parmigiano|parmesan|queso|romano",
    **{herb: herb for herb in ("cilantro", "basil", "parsley", "oregano", "cumin", "lime", "lemon", "carrot")},
}


def family(name: str) -> str:
    return next((kind for kind, pattern in FAMILIES.items() if re.search(pattern, name)), name)


def pairs_above(idata, least: float) -> set[frozenset]:
    table = db.substitute_pairs(idata, None).query("probability >= @least")
    return set(map(frozenset, zip(table["node"], table["substitute"])))


def print_gain(idata, test: db.Hypergraph) -> None:
    print(db.score(idata, test).round(3).to_string(), flush=True)


def cuisine(name: str, seeds: int) -> None:
    train, test = every_fifth(recipes(name, 10))
    results = []
    for seed in range(seeds):
        results.append(idata := sample_groups(name, train, seed))
        print_gain(idata, test)
        top = db.substitute_pairs(idata, 50)
        alike = top["node"].map(family) == top["substitute"].map(family)
        print(f"  {alike.sum()} of 50 alike, from {top['node'][alike].map(family).nunique()}")
        print("  the others:", "; ".join(top["node"][~alike] + " / " + top["substitute"][~alike]))
    for one, other in permutations(results, 2):
        sure = pairs_above(one, 0.9)
        kept = len(sure & pairs_above(other, 0.5)) / len(sure)
        print(f"  of {len(sure)} pairs at 0.9, {kept:.1%} reach 0.5 in the other")


def teams() -> None:
    train, test = every_fifth(db.read(data_folder() / "teams" / "line-ups.csv"), run=2)
    position = pd.read_csv(data_folder() / "teams" / "positions.csv", index_col="item")["group"]
    idata = sample_groups("line-ups", train)
    print_gain(idata, test)
    group = db.groups(idata).set_index("node")["group"]
    named = group.map(position.groupby(group).agg(lambda members: members.mode()[0]))
    picked = [node for node, count in zip(train.nodes, train.degrees()) if count >= 50]
    print(f"  {np.mean(named.reindex(picked) == position[picked]):.1%} of {len(picked)} are with their position")
    regular = [edge for edge in test.edges if position[list(edge)].nunique() == 5][:500]
    missing = [position[edge[k % 5]] for k, edge in enumerate(regular)]
    best = db.complete(idata, [edge[: k % 5] + edge[k % 5 + 1 :] for k, edge in enumerate(regular)], top=1)
    print(f"  {np.mean(position[best.index.get_level_values('node')] == missing):.1%} are completed by the fifth")


def baskets(name: str) -> None:
    names = data_folder() / f"{name}-names.txt"
    train, test = every_fifth(db.read(data_folder() / f"{name}.csv", names=names if names.exists() else None))
    idata = sample_groups(name, train)
    print_gain(idata, test)
    for _, members in db.groups(idata).groupby("group"):
        print("  " + "; ".join(f"{str(row.node)[:45]} {row.probability:.2f}" for row in members.head(8).itertuples()))


PARTS = {
    "chinese": lambda: cuisine("chinese", 2),
    **{name: lambda name=name: cuisine(name, 1) for name in ("italian", "mexican", "thai")},
    "teams": teams,
    "groceries": lambda: baskets("groceries"),
    **{name: lambda name=name: baskets(f"amazon/{name}") for name in ("apparel", "feeding", "safety")},
}

if __name__ == "__main__":
    for part in chosen(PARTS):
        PARTS[part]()
