"""Which Hamiltonian an inherited method was written for.

A subclass that overrides the Hamiltonian still inherits methods that state the old one.
"""

import functools
import inspect
from collections.abc import Callable
from typing import Any

from jaxmc._checks import is_built_in

Methods = dict[str, Callable[..., Any]]

HAMILTONIAN = ("energy", "local_energy", "environment")


def definer(cls: type, name: str) -> type:
    """The class from which `cls` has that method or field; `object` if it has none."""
    found = (x for x in cls.__mro__ if name in vars(x) or name in inspect.get_annotations(x))
    return next(found, object)


def is_users(model: object, *names: str) -> bool:
    """Whether any of these methods is not the library's own."""
    return not all(is_built_in(definer(type(model), name)) for name in names)


def is_overridden(model: object, name: str, since: str) -> bool:
    """Whether `name` is not what it was in the class that defines `since`."""
    return definer(definer(type(model), since), name) not in (object, definer(type(model), name))


def is_amended(model: object) -> bool:
    """Whether it overrides the Hamiltonian of any of its parents."""
    return any(_replaced(type(model), parent) for parent in inspect.getmro(type(model)))


def is_outdated(model: object, method: str) -> bool:
    """Whether it overrides the Hamiltonian of the class from which it has `method`."""
    return bool(_replaced(type(model), definer(type(model), method)))


def as_written_for(model: Any, method: str) -> Any:
    """The model, with the Hamiltonian that `method` was written for."""
    return with_methods(model, **_replaced(type(model), definer(type(model), method)))


def with_methods(model: Any, **methods: Callable[..., Any]) -> Any:
    if not methods:
        return model
    twin: Any = object.__new__(_subclass(model.__class__, *methods.items()))
    vars(twin).update(vars(model))
    return twin


@functools.cache
def _subclass(cls: type, *methods: tuple[str, Callable[..., Any]]) -> type:
    return type(cls.__name__, (cls,), dict(methods, __module__=cls.__module__))


def _replaced(cls: type, parent: type) -> Methods:
    """The parts of the parent's Hamiltonian, if it has one, that `cls` overrides."""
    if is_built_in(cls) or not _stated(parent, ["energy", "local_energy"]):
        return {}
    # Any helper of a built-in model may hold a term, as the potential of a scalar field does.
    built_in = (name for x in parent.__mro__ if is_built_in(x) for name in vars(x))
    helpers = [name for name in built_in if name.startswith("_") and not name.endswith("__")]
    stated = _stated(parent, [*HAMILTONIAN, *helpers])
    return {k: f for k, f in stated.items() if definer(cls, k) is not definer(parent, k)}


def _stated(cls: type, names: list[str]) -> Methods:
    """Those that `cls` has as methods, and not as abstract ones."""
    found = {name: vars(definer(cls, name)).get(name) for name in names}
    methods = {name: f for name, f in found.items() if callable(f)}
    return {k: f for k, f in methods.items() if not getattr(f, "__isabstractmethod__", False)}
