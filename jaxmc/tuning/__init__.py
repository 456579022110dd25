"""What `jaxmc.tune` aims at, and what it returns."""

from jaxmc.tuning.descent import History
from jaxmc.tuning.fitting import Tuned, mean_acceptance
from jaxmc.tuning.objectives import Decorrelation, JumpDistance, Objective, TargetAcceptance

__all__ = [
    "Decorrelation", "History", "JumpDistance", "Objective", "TargetAcceptance", "Tuned",
    "mean_acceptance",
]  # fmt: skip
