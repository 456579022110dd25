"""What an experiment prints and draws."""

import math
from pathlib import Path
from typing import Any, TypeVar

from matplotlib.figure import Figure

import jaxmc

T = TypeVar("T")

LARGEST_PULL = 4


class Report:
    def __init__(self, full: bool) -> None:
        self.full = full
        self.failures = 0
        self.figure = Figure(layout="constrained")

    def size(self, quick: T, full: T) -> T:
        return full if self.full else quick

    def panels(self, count: int) -> Any:
        self.figure.set_size_inches(4.2 * count, 3.6)
        return self.figure.subplots(1, count)

    def save(self, path: Path) -> None:
        for axes in self.figure.axes:
            low, high = axes.get_xlim()
            if axes.get_xscale() == "log" and high < 30 * low:  # the usual labels would collide
                axes.set_xscale("log", base=2)
                axes.xaxis.set_major_formatter("{x:g}")
        self.figure.savefig(path, dpi=80)

    def compare(
        self,
        label: str,
        measured: jaxmc.Estimate,
        expected: float,
        *,
        within: float,
        uncertainty: float = 0.0,
        bias: float = 0.0,
    ) -> None:
        """`measured` must be reliable, have an error below `within`, and lie near `expected`.

        `uncertainty` is the standard error of `expected`. `bias` bounds a known systematic error,
        and so counts once.
        """
        gap, error = float(measured.value) - float(expected), float(measured.error)
        spread = math.hypot(error, uncertainty)
        pull = math.copysign(max(abs(gap) - bias, 0), gap) / spread if spread else math.nan
        faults = [] if measured.reliable else [measured.status]
        faults += [] if error < within else [f"needs an error below {within:.2g}"]
        text = f"{measured:>16}  expected {float(expected):<11.7g} pull {pull:+5.1f}"
        text += "".join(f"  ({fault})" for fault in faults)
        self.check(label, text, abs(pull) < LARGEST_PULL and not faults)

    def between(self, label: str, measured: float, low: float, high: float) -> None:
        text = f"{float(measured):>16.5g}  expected {low:.5g} to {high:.5g}"
        self.check(label, text, low <= measured <= high)

    def check(self, label: str, text: str, holds: bool) -> None:
        self.failures += not holds
        self.note(label, text + ("" if holds else "  DISAGREES"))

    def note(self, label: str, text: str) -> None:
        print(f"  {label:<52} {text}", flush=True)
