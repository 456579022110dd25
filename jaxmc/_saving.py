"""How a class says what rebuilds it from a run file."""

from typing import Any


class Saved:
    """A class of the library that a run file holds as the arguments of its constructor."""

    def saved_arguments(self) -> dict[str, Any]:
        """Those that are not attributes of the same name.

        Step sizes and the state of a generator are stored apart, so any valid value does for them.
        """
        return {}
