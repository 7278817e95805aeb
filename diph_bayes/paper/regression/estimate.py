"""What a point estimate holds beyond its `EdgeDistribution`, if it has `scale` or a formula."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import wraps
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from diph_bayes.data.hypergraph import Hypergraph
from diph_bayes.data.labels import Label, listing
from diph_bayes.errors import DataWarning, InputError, escaped
from diph_bayes.numerics.jit import Array
from diph_bayes.paper.law.distribution import EdgeDistribution
from diph_bayes.paper.regression.design.matrix import Design
from diph_bayes.paper.regression.parameters import Parameters

# A set that holds more than d nodes with an alpha of zero would be impossible, and a held-out score minus infinity. So
# where there are that many, a fit's distribution leaves them this share of their odds. It costs under 0.01 nats in all.
_LEAST_OWN = 1e-6


class Setting(NamedTuple):
    """One value for each covariate, as text, and the predictors that those give."""

    values: dict[str, str]
    predictors: Array

    def to_record(self) -> dict[str, Any]:
        return {"at": self.values, "at_predictors": self.predictors.tolist()}

    @classmethod
    def from_record(cls, options: Mapping[str, Any]) -> Setting | None:
        return cls(options["at"], np.array(options["at_predictors"], float)) if "at" in options else None

    def __str__(self) -> str:
        return ", ".join(f"{name} = {value}" for name, value in self.values.items())


def reference_row(design: Design, setting: Setting | None) -> Array:
    """The predictors at which a result states alpha and scale: the setting's, or else the means."""
    return np.eye(1, len(design.terms) + 1)[0] if setting is None else setting.predictors


def needs_covariates(design: Design) -> InputError:
    return InputError(
        f"This result has a law for each value of {listing(design.frame.columns)}. Choose one with"
        " at_covariates(result, {...}) (--at), or pass covariates= where a function takes it."
    )


class LawAtMeans(EdgeDistribution):
    """The law where every term is at its mean. Its parameters can be read, but a query warns that it fits no set."""


def _warning(query: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(query)
    def warned(law: LawAtMeans, *arguments: Any, **keywords: Any) -> Any:
        warnings.warn(
            "This fit has covariates, and its distribution is the law where every term is at its mean, which is not"
            " that of the population. Choose their values with at_covariates(fit, {...}).",
            DataWarning,
            stacklevel=2,
        )
        return query(EdgeDistribution(*law.__reduce__()[1]), *arguments, **keywords)

    return warned


for _name, _query in vars(EdgeDistribution).items():
    if callable(_query) and not _name.startswith("_"):
        setattr(LawAtMeans, _name, _warning(_query))


@dataclass(frozen=True, eq=False)
class Regression:
    """`parameters` has a unit diagonal in C. `separated` names the nodes with a coefficient that has no estimate."""

    design: Design
    parameters: Parameters
    separated: tuple[Label, ...] = ()
    setting: Setting | None = None

    @property
    def has_one_law(self) -> bool:
        return self.setting is not None or not self.design.terms

    @property
    def reference(self) -> Array:
        return reference_row(self.design, self.setting)

    def distribution(self, data: Hypergraph, nonempty: bool) -> EdgeDistribution:
        point = self.parameters
        if np.sum(point.own == 0) > point.loadings.shape[1]:
            point = point._replace(own=np.maximum(point.own, _LEAST_OWN))
        law = point.law(self.reference, data.nodes, nonempty)
        return law if self.has_one_law else LawAtMeans(*law.__reduce__()[1])

    def to_variables(self, nodes: Sequence[Label]) -> dict[str, Any]:
        """For a saved fit. These are exact, whereas alpha and scale may have lost a separated node to underflow."""
        point = self.parameters
        return {
            "loadings": (("node", "axis"), point.loadings),
            "own": ("node", point.own),
            "log_odds": (("predictor", "node"), point.coefficients),
            "separated": ("node", np.array([node in self.separated for node in nodes], np.int8)),
        }

    @classmethod
    def from_datasets(
        cls, estimate: xr.Dataset, data: xr.Dataset, nodes: Sequence[Label], options: Mapping[str, Any]
    ) -> Regression:
        design = Design.from_dataset(data, options.get("formula"))
        loadings, own, coefficients = (estimate[name].values for name in ("loadings", "own", "log_odds"))
        # Compiled code trusts these shapes.
        if (loadings.shape[:-1], own.shape, coefficients.shape) != (
            (len(nodes),),
            (len(nodes),),
            (len(design.terms) + 1, len(nodes)),
        ):
            raise ValueError("the coefficients do not match the nodes and the terms")
        point = Parameters(loadings, own, coefficients, float(estimate["size_spread"]))
        separated = tuple(node for node, flag in zip(nodes, estimate["separated"].values) if flag)
        return cls(design, point, separated, Setting.from_record(options))

    def description(self) -> dict[str, str]:
        """Rows for a printed fit."""
        rows = {"scale": "one for each node, with a mean of 1"} if self.parameters.shares.any() else {}
        if self.design.formula is not None:
            rows["formula"] = escaped(self.design.formula)
            rows["stated at"] = escaped(str(self.setting or "the terms' means"))
        return rows

    def notes(self) -> list[str]:
        if not self.separated:
            return []
        return [
            f"The covariates separate {listing(self.separated)}: some of their values say for certain whether the node"
            f" is in a set, or never offer it. Those coefficients have no finite estimate, and `coefficients` marks"
            f" them. The other nodes' answers stand, and a posterior gives finite ones."
        ]
