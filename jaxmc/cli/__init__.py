"""The `jaxmc` command. JAX is imported only once a command runs, so that help answers at once."""

from jaxmc.cli.app import main

__all__ = ["main"]
