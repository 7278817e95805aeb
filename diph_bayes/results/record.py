"""What a result remembers about how it was made."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields
from functools import cache
from importlib.metadata import version
from platform import python_version
from typing import Any

import numpy as np

from diph_bayes._version import __version__
from diph_bayes.numerics.checks import Seed, generator

RECORD_ATTRIBUTE = "diph_bayes"


@cache
def _versions() -> dict[str, str]:
    libraries = ("numpy", "scipy", "numba", "pymc", "pytensor", "nutpie", "arviz", "xarray")
    return {"diph_bayes": __version__, "python": python_version(), **{name: version(name) for name in libraries}}


def recorded_seed(seed: Seed) -> int:
    """An integer that reproduces the run, also when the caller gave a generator or nothing."""
    rng = generator(seed)
    return int(seed) if isinstance(seed, int | np.integer) else int(rng.integers(2**53))


@dataclass(frozen=True)
class RivalMode:
    """A mode that lost narrowly and was not weighed: the nodes that repel more there, and its shortfall in nats."""

    nodes: list[str]
    shortfall: float


@dataclass(frozen=True)
class WeighedMode:
    """The nodes that repel more in a mode, its probability with a standard error, and its log odds against the best."""

    nodes: list[str]
    share: float
    error: float
    log_odds: float


@dataclass(frozen=True)
class BetaCap:
    """The `count` nodes in fewer than `min_count` edges hold beta down; `nodes` names the rarest.

    `beta` is the estimate without them, or None if the data was too large to fit again.
    """

    nodes: list[str]
    count: int
    min_count: int
    beta: float | None

    def __str__(self) -> str:
        names = ", ".join(self.nodes)
        if self.count > len(self.nodes):
            names += f" and {self.count - len(self.nodes):,} more"
        effect = "may cap" if self.beta is None else "cap"
        without = "" if self.beta is None else f": without them beta is about {self.beta:.2g}"
        return (
            f"{'Unseen' if self.min_count == 1 else 'Very rare'} nodes ({names}) {effect} the repulsion of all the"
            f" others, since none can be rarer than beta allows{without}. Drop them from the nodes, as reading with"
            f" min_count={self.min_count} (--min-count {self.min_count}) does, give each node its own strength with"
            " scale=True (--scale), or use `diph groups`."
        )


@dataclass(frozen=True)
class Record:
    """How a run was asked for, and how it ended. What does not apply to a run is None, and is not saved.

    `options` holds the caller's keywords with their defaults resolved, and `source` how the command line read the data.
    `aligned` is False where V was left as drawn. `question` is what a user whose model has several laws must settle
    before a query. `run` is what `resume` needs: the rest of the plan, the chains and draws kept, and fingerprints.
    `extra` carries entries that the library does not read, such as a MAP's held values or a user's own.
    """

    seed: int | None
    options: dict[str, Any]
    versions: dict[str, str] = field(default_factory=lambda: dict(_versions()))
    model: str | None = None
    method: str | None = None
    thin: int | None = None
    interrupted: bool | None = None
    converged: bool | None = None
    aligned: bool | None = None
    question: str | None = None
    rival_modes: list[RivalMode] | None = None
    weighed_modes: list[WeighedMode] | None = None
    beta_cap: BetaCap | None = None
    source: dict[str, Any] | None = None
    run: dict[str, Any] | None = None
    extra: dict[str, Any] = field(default_factory=dict)

    @property
    def nonempty(self) -> bool:
        return bool(self.options.get("nonempty"))

    @property
    def size_spread(self) -> bool | float:
        """True if it was estimated; otherwise its fixed value."""
        return self.options.get("size_spread", False)

    @classmethod
    def from_dict(cls, entries: Mapping[str, Any]) -> Record:
        names = {each.name for each in fields(cls)} - {"extra"}
        known: dict[str, Any] = {"seed": None, "options": {}} | {k: v for k, v in entries.items() if k in names}
        for name, kind in (("rival_modes", RivalMode), ("weighed_modes", WeighedMode)):
            if known.get(name):
                known[name] = [kind(**mode) for mode in known[name]]
        if known.get("beta_cap"):
            known["beta_cap"] = BetaCap(**known["beta_cap"])
        return cls(**known, extra={k: v for k, v in entries.items() if k not in names})

    def to_dict(self) -> dict[str, Any]:
        entries = {name: value for name, value in asdict(self).items() if value is not None or name == "seed"}
        extra = entries.pop("extra")
        return entries | extra

    @classmethod
    def of(cls, tree: Any) -> Record | None:
        """The record on a `DataTree`; None for another library's tree."""
        return cls.from_dict(json.loads(tree.attrs[RECORD_ATTRIBUTE])) if RECORD_ATTRIBUTE in tree.attrs else None

    def attach(self, tree: Any) -> None:
        tree.attrs[RECORD_ATTRIBUTE] = json.dumps(self.to_dict())
