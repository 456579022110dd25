"""Which Hamiltonian an inherited method was written for.

A subclass that overrides the Hamiltonian still inherits methods that state the old one.
"""

import functools
import inspect
from collections.abc import Callable
from typing import Any

Methods = dict[str, Callable[..., Any]]

HAMILTONIAN = ("energy", "local_energy", "environment")


def definer(cls: type, name: str) -> type:
    """The class from which `cls` has that method or field; `object` if it has none."""
    found = (x for x in cls.__mro__ if name in vars(x) or name in inspect.get_annotations(x))
    return next(found, object)


def is_users(model: object, *names: str) -> bool:
    """Whether any of these methods is not the library's own."""
    return any(definer(type(model), name).__module__.split(".")[0] != "jaxmc" for name in names)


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
    return type(cls.__name__, (cls,), dict(methods))


def _replaced(cls: type, parent: type) -> Methods:
    """The parts of the parent's Hamiltonian, if it has one, that `cls` overrides."""
    theirs = {name: vars(definer(parent, name)).get(name) for name in HAMILTONIAN}
    stated = {k: f for k, f in theirs.items() if f and "__isabstractmethod__" not in vars(f)}
    if stated.keys() <= {"environment"}:  # which every model has
        return {}
    return {k: f for k, f in stated.items() if definer(cls, k) is not definer(parent, k)}
