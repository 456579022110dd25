"""Starting, resuming and loading runs: the driver, with tuning and run files around it."""

from jaxmc.runs.resuming import load, resume
from jaxmc.runs.sampling import sample

__all__ = ["load", "resume", "sample"]
