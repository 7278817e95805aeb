"""A chain as named arrays, and back. Nothing is pickled, so a stranger's folder cannot run code."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from diph_bayes.grouping.sampler.chain import Chain
from diph_bayes.grouping.sampler.partners import Partners

_PLAIN = "plain"


def _parts(whole: Any) -> dict[str, Any] | None:
    """None if it has no parts."""
    if isinstance(whole, tuple):
        return dict(zip(getattr(whole, "_fields", map(str, range(len(whole)))), whole))
    return dict(whole.__getstate__()) if hasattr(whole, "__dict__") else None


def _leaves(whole: Any, path: str) -> Iterator[tuple[str, Any]]:
    if isinstance(whole, np.random.Generator):
        yield path, whole.bit_generator.state
        return
    parts = _parts(whole)
    if parts is None:
        yield path, whole
    else:
        for name, part in parts.items():
            yield from _leaves(part, f"{path}.{name}")


def snapshot(chain: Chain, name: str) -> dict[str, np.ndarray]:
    """Python's own numbers stay apart from NumPy's, since the two round differently beside single precision."""
    leaves = dict(_leaves(chain, name))
    arrays = {path: np.asarray(leaf) for path, leaf in leaves.items() if isinstance(leaf, np.ndarray | np.generic)}
    plain = {path: leaf for path, leaf in leaves.items() if path not in arrays}
    return arrays | {f"{name}.{_PLAIN}": np.array(json.dumps(plain, default=np.ndarray.tolist))}


def _refilled(whole: Any, path: str, leaves: Mapping[str, Any]) -> Any:
    if isinstance(whole, np.random.Generator):
        whole.bit_generator.state = leaves[path]
        return whole
    if path in leaves:
        return leaves[path]
    parts = _parts(whole)
    if parts is None:
        raise KeyError(path)
    parts = {name: _refilled(part, f"{path}.{name}", leaves) for name, part in parts.items()}
    if isinstance(whole, tuple):
        return getattr(whole, "_make", tuple)(parts.values())
    vars(whole).update(parts)
    return whole


def restored(fresh: Chain, name: str, arrays: Mapping[str, np.ndarray]) -> Chain:
    """Put the saved values into a chain that has only just been started on the same problem."""
    leaves = {path: values[()] for path, values in arrays.items() if path.startswith(f"{name}.")}
    leaves |= json.loads(str(leaves.pop(f"{name}.{_PLAIN}")))
    fresh.partners = Partners._make(np.empty(0) for _ in Partners._fields)
    chain: Chain = _refilled(fresh, name, leaves)
    return chain
