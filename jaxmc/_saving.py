"""How a class says what rebuilds it from a run file."""

import contextlib
import contextvars
from collections.abc import Iterator
from typing import Any

_RESTORING = contextvars.ContextVar("restoring", default=False)


class Saved:
    """A class of the library that a run file holds as the arguments of its constructor."""

    def saved_arguments(self) -> dict[str, Any]:
        """Those that are not attributes of the same name.

        Step sizes and the state of a generator are stored apart, so any valid value does for them.
        """
        return {}


@contextlib.contextmanager
def restoring() -> Iterator[None]:
    """Constructors in here accept what a release did, since its run files must open."""
    token = _RESTORING.set(True)
    try:
        yield
    finally:
        _RESTORING.reset(token)


def is_being_restored() -> bool:
    return _RESTORING.get()
