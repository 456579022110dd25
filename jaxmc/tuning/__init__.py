"""Step sizes by gradient descent."""

from jaxmc.tuning.loop import History, Tuned, mean_acceptance, tune
from jaxmc.tuning.objectives import JumpDistance, Objective, TargetAcceptance

__all__ = [
    "History",
    "JumpDistance",
    "Objective",
    "TargetAcceptance",
    "Tuned",
    "mean_acceptance",
    "tune",
]
