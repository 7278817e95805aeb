"""Who is one customer, and who is none. No message shows a customer, since reports get passed on."""

import re
from collections import Counter
from collections.abc import Sequence

from diph_bayes.data.labels import Label, label_text
from diph_bayes.data.source import counted
from diph_bayes.data.tables.table import name_key

_GUEST = re.compile(r"(guest|anonymous|walkin|unknown)(customer|user)?|(cash|non?)(customer|member|sale)")
# What a till writes where it has no id. Each may also be somebody's.
_FILLER = re.compile(r"0+|-1|9{4,}")
# A filler must stand out against this many customers, and by this many sets, before chance is ruled out.
_ENOUGH = 5
# One value with over a fifth of the sets may stand for guests. With fewer customers or sets, a regular could have that.
_MANY_CUSTOMERS = 20
_MANY_SETS = 100


def one_type(customers: Sequence[Label | None]) -> list[Label | None]:
    """Tables that were joined may hold one id as 17 and as "17". The number wins."""
    numbers: dict[Label, Label] = {label_text(x): x for x in set(customers) if isinstance(x, int | float)}
    return [numbers.get(customer, customer) for customer in customers]


def guests(n_sets: Counter[Label]) -> list[Label]:
    """The ids that stand for nobody: by their word, or as a filler that is far busier or shorter than any other id."""
    texts = {customer: label_text(customer) for customer in n_sets}
    found = [customer for customer, text in texts.items() if text[-1:].isalpha() and _GUEST.fullmatch(name_key(text))]
    fillers = [customer for customer, text in texts.items() if _FILLER.fullmatch(text)]
    others = n_sets.keys() - {*found, *fillers}
    if not fillers or len(others) < _ENOUGH:
        return found
    most = max(n_sets[customer] for customer in others)
    shortest = min(len(texts[customer]) for customer in others)
    for filler in fillers:
        is_unlike = texts[filler] == "-1" or len(texts[filler]) + 1 < shortest
        if is_unlike or n_sets[filler] >= 2 * most + _ENOUGH:
            found.append(filler)
    return found


def without_guests(
    customers: Sequence[Label | None], name: str, *, may_be_codes: bool = False
) -> tuple[list[Label | None], list[str]]:
    """The customer of each set, with None for a guest; and the warnings to give. `name` says where they are from.

    `may_be_codes` says that a program may have numbered the customers from 0, so that the first is somebody.
    """
    n_sets = Counter[Label](customers)
    del n_sets[None]
    are_codes = may_be_codes and n_sets.keys() == set(range(len(n_sets)))
    doubts = []
    for guest in guests(n_sets):
        held = f"{name} holds {guest!r} for {counted(n_sets[guest], 'set')}"
        if are_codes:
            return list(customers), [f"{held}, which was taken as one customer. If it stands for guests, give None."]
        del n_sets[guest]
        doubts.append(f"{held}, which were taken as guests, each a stranger. If that is one customer, change the id.")
    most = max(n_sets.values(), default=0)
    if len(n_sets) >= _MANY_CUSTOMERS and 5 * most > len(customers) > _MANY_SETS:
        doubts.append(
            f"One value of {name} has {most:,} of the {len(customers):,} sets, and was taken as one customer. "
            f"If it stands for guests, leave those cells blank."
        )
    return [customer if customer in n_sets else None for customer in customers], doubts
