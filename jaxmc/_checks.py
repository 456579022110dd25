"""Argument checks and warnings, whose messages name the cause and the fix."""

import inspect
import numbers
import warnings
from collections.abc import Callable, Collection, Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

SEVERAL_VALUES = "for several values of a parameter, use jaxmc.over, or --over NAME=FROM:TO:COUNT"


def is_traced(tree: Any) -> bool:
    """Whether any leaf is only known inside `jit`, `vmap` or `grad`, and so cannot be checked."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def array_module(*values: Any) -> Any:
    """`jax.numpy` if any of them is a JAX array; otherwise NumPy, which compiles nothing."""
    return jnp if any(isinstance(value, Array) for value in values) else np


def on_host(value: Any) -> Any:
    """As NumPy's array, unless it is traced: arithmetic on a JAX array compiles each operation."""
    return value if is_traced(value) else np.asarray(value)


def is_built_in(code: Callable[..., Any]) -> bool:
    """A class or a function."""
    return str(getattr(code, "__module__", "")).partition(".")[0] == "jaxmc"


class Notice(Warning):
    """Something to know about a result that is sound, unlike the cause of a `RuntimeWarning`."""


def warn(message: str, category: type[Warning] = RuntimeWarning) -> None:
    """At the line of the user's own code that called the library."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "jaxmc":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def whole_number(name: str, value: Any, *, least: int, most: int = 2**63 - 1) -> int:
    if isinstance(value, np.ndarray | Array) and value.ndim == 0 and not is_traced(value):
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be a whole number, not {value!r}")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, not {value}")
    if int(value) > most:
        raise ValueError(f"{name} must be at most {most}, not {value}")
    return int(value)


def one_of(name: str, value: Any, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"unknown {name} {value!r}: choose from {', '.join(choices)}")
    return value


def some_of(name: str, given: str | Iterable[str], choices: Collection[str]) -> tuple[str, ...]:
    """One or several, each once and sorted."""
    values = [given] if isinstance(given, str) else given
    return tuple(sorted({one_of(name, value, choices) for value in values}))


def real_array(
    name: str,
    value: Any,
    *,
    least: float | None = None,
    above: float | None = None,
    most: float | None = None,
    scalar: bool = False,
) -> Array:
    """`value` as finite floats of JAX's default width, strongly typed so as not to recompile."""
    dtype = jnp.result_type(float)
    if scalar and np.ndim(value):
        raise ValueError(f"{name} must be one number, not of shape {np.shape(value)}")
    if is_traced(value):
        return jnp.asarray(value, dtype)
    given = np.asarray(value)
    if given.dtype.kind not in "iuf":
        raise TypeError(f"{name} must be a real number or an array of them, not {value!r}")
    if given.size == 0:
        raise ValueError(f"{name} is empty: give at least one value")
    with np.errstate(over="ignore"):
        array = given.astype(dtype)
    rules = {f"finite in {dtype}": np.isfinite(array)}
    if least is not None:
        rules[f"at least {least:g}"] = array >= least
    if above is not None:
        rules[f"greater than {above:g}"] = array > above
    if most is not None:
        rules[f"at most {most:g}"] = array <= most
    for rule, holds in rules.items():
        if not holds.all():
            raise ValueError(f"{name} must be {rule}, not {given[~holds].flat[0]:g}")
    return jax.device_put(array)  # unlike `jnp.asarray`, it compiles nothing
