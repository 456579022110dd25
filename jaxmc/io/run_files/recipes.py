"""The library's own objects as JSON: a public class's name, and the arguments that build it.

Only the classes listed here are ever built from a file.
"""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from jax import Array

from jaxmc import lattice, mcmc, models, rng
from jaxmc.ensemble import Tempering
from jaxmc.mcmc.rules import RULES

_CLASSES: dict[str, type] = {
    cls.__name__: cls
    for cls in (
        *(getattr(package, name) for package in (lattice, models, rng) for name in package.__all__),
        *(mcmc.Cycle, mcmc.Mixture, mcmc.Repeat, mcmc.FiniteChain, Tempering),
        *(mcmc.Walk, mcmc.IntegerWalk, mcmc.VanBeijerenSchulman),
    )
    if isinstance(cls, type) and not inspect.isabstract(cls) and cls is not lattice.Neighbours
}


def _any_seed(generator: Any) -> int:
    """One that is not degenerate."""
    if type(generator) is rng.LCG:
        return int(generator._x.to_numpy())
    return generator.m // 3 + 1 if type(generator) is rng.MiddleSquare else 1


# Arguments that are not kept under their own names. Step sizes and the state of a generator are
# stored apart, so any valid value will do for them.
_ARGUMENTS: dict[str, Callable[[Any], Any]] = {
    "shape": lambda x: getattr(x, "lattice", None) or x.shape,
    "field": lambda x: 0.0 if x.field is None else x.field,
    "order": lambda x: getattr(x._storage, "order", "checkerboard"),
    "proposal": lambda x: None if x._is_packed or _is_private(x.proposal) else x.proposal,
    "rule": lambda x: next((name for name, rule in RULES.items() if rule is x.rule), x.rule),
    "kernels": lambda x: x.parts,
    "kernel": lambda x: x.parts[0] if isinstance(x, mcmc.Repeat) else x.kernel,
    "chain": lambda x: x.matrix,
    "step_size": lambda _: 1.0,
    "seed": _any_seed,
    "stream": lambda x: x.c >> 1,
    "long": lambda x: len(x._recent),
    "size": lambda x: len(x._table),
    "digits": lambda x: len(str(x.m)) - 1,
}


class _UsersCode(Exception):
    pass


def _is_private(value: Any) -> bool:
    return type(value).__module__.startswith("jaxmc.models.")


def recipe(value: Any) -> Any:
    """None if `value` holds anything but the library's classes and numbers."""
    try:
        return _recipe(value)
    except _UsersCode:
        return None


def _recipe(value: Any) -> Any:
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, Array | np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, tuple | list):
        return list(map(_recipe, value))
    if _CLASSES.get(type(value).__name__) is not type(value):
        raise _UsersCode
    names = inspect.signature(type(value).__init__).parameters.keys() - {"self"}
    arguments = {
        k: _ARGUMENTS[k](value) if k in _ARGUMENTS else getattr(value, k) for k in sorted(names)
    }
    return {"class": type(value).__name__, **{k: _recipe(v) for k, v in arguments.items()}}


def build(description: Any) -> Any:
    if isinstance(description, list):
        return list(map(build, description))
    if not isinstance(description, dict):
        return description
    arguments = {name: build(value) for name, value in description.items() if name != "class"}
    return _CLASSES[description["class"]](**arguments)
