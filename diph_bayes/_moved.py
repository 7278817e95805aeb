"""A pickle names the module of each class in it, so the modules of earlier releases must still import."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any


def _kept_names(old: str, new: str, names: str) -> dict[str, str]:
    return {f"{old}.{name}": f"{new}.{name}" for name in names.split()}


_MOVED = {
    "analysis.clustering": "paper.clustering.lines",
    "analysis.spectral": "paper.clustering.spectral",
    "analysis.vmf_clustering": "paper.clustering.vmf",
    "core.problem": "paper.problem",
    "engine.point": "paper.point",
    "model.priors": "paper.priors",
    "results.diph_draws": "paper.draws",
    "results.fit": "paper.fit",
    "results.frames": "paper.frames",
    "results.narrow_sizes": "paper.narrow_sizes",
    "results.storage": "storage",
    **_kept_names("core", "numerics", "checks packing"),
    **_kept_names("core", "paper.law", "alignment distribution ensemble sampling simulate sizes"),
    **_kept_names("handwritten", "custom", "choice conversion flat graphs group_law group_starts guesses"),
    **_kept_names("handwritten", "custom", "replication sampling starts symmetry"),
    **_kept_names("inference", "paper.inference", "map posterior"),
    **_kept_names("model", "paper.model", "bessel build context_ops density diph draws ops parameters"),
    **_kept_names("model", "paper.model", "sphere von_mises_fisher"),
    **_kept_names("model", "symbolic", "axes containers edge_values nodes"),
    **_kept_names("optimise", "paper.optimise", "mle"),
    **_kept_names("theory", "paper.theory", "comparison conditions coordinates covariance factor identifiability"),
}
MOVED = {f"diph_bayes.{old}": f"diph_bayes.{new}" for old, new in _MOVED.items()}
_FOLDERS = {old.rpartition(".")[0] for old in MOVED}


class _FormerModules:
    """The finder and loader of last resort. Each module that it makes passes every look-up on to the new home."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> Any:
        if name in MOVED or name in _FOLDERS:
            return ModuleSpec(name, self, is_package=name in _FOLDERS)  # type: ignore[arg-type]
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        if module.__name__ in MOVED:
            home = import_module(MOVED[module.__name__])
            vars(module)["__getattr__"] = lambda name: getattr(home, name)


def keep_former_modules() -> None:
    sys.meta_path.append(_FormerModules())
