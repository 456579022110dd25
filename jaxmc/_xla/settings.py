"""JAX's settings that are local to a thread."""

import contextlib
import functools
import threading
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import jax

P = ParamSpec("P")
T = TypeVar("T")

_SETTINGS = [value for value in vars(jax).values() if isinstance(value, type(jax.enable_x64))]


def made_once(function: Callable[..., T]) -> Callable[..., T]:
    """`functools.cache`, for what two threads must share, such as a `jit` with its programs."""
    cached, lock = functools.cache(function), threading.Lock()

    @functools.wraps(function)
    def wrapper(*args: Any, **kwargs: Any) -> T:
        with lock:
            return cached(*args, **kwargs)

    return wrapper


def for_any_thread(function: Callable[P, T]) -> Callable[P, T]:
    """`function`, under the settings that this thread has now."""
    values = [(setting, setting.value) for setting in _SETTINGS]

    def wrapper(*args: P.args, **kwargs: P.kwargs) -> T:
        with contextlib.ExitStack() as stack:
            for setting, value in values:
                if setting.value != value:
                    stack.enter_context(setting(value))
            return function(*args, **kwargs)

    return wrapper


def at_full_precision(function: Callable[P, T]) -> Callable[P, T]:
    """For tracing users' code, unless they have chosen a precision.

    By default a GPU multiplies float32 matrices with 11 bits and a TPU with 8, which moves a
    log-density by more than an acceptance test can bear.
    """

    @functools.wraps(function)
    def wrapper(*args: P.args, **kwargs: P.kwargs) -> T:
        with jax.default_matmul_precision(jax.default_matmul_precision.value or "highest"):
            return function(*args, **kwargs)

    return wrapper
