"""A problem is a function from a seed to outcomes: results beside their known answers."""

import contextlib
import io
import json
import math
import warnings
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

import jaxmc
from jaxmc.cli import main


class Outcome(NamedTuple):
    pull: float
    """NaN if the answer is not known."""
    status: str

    @property
    def is_ok(self) -> bool:
        """A user has no exact value, so the status that rests on one must not help here."""
        return self.status == "ok" or self.status.startswith("contradicts the exact value")


Problem = Callable[[int], list[Outcome]]
Answer = float | tuple[float, float]
"""A value, or one with its own uncertainty."""


def outcome(value: Any, error: Any, status: str, answer: Answer) -> Outcome:
    known, slack = answer if isinstance(answer, tuple) else (answer, 0.0)
    spread = math.hypot(float(error or 0), slack)
    return Outcome((float(value) - known) / spread if spread else math.nan, status)


def of_estimate(found: jaxmc.Estimate, answer: Answer) -> Outcome:
    return outcome(found.value, found.error, found.status, answer)


def sampled(
    kernel: jaxmc.mcmc.Kernel, answers: Mapping[str, Answer], *, chains: int = 64, **options: Any
) -> Problem:
    """`jaxmc.sample` with its defaults, and 2000 records unless `options` say otherwise.

    Of several betas, the last is the one in question.
    """

    def problem(seed: int) -> list[Outcome]:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*estimates are unreliable")  # so says the status
            run = jaxmc.sample(kernel, chains=chains, seed=seed, **{"steps": 2000, **options})
        found = {name: run.estimate(name) for name in answers}
        return [of_estimate(x[-1] if x.shape else x, answers[name]) for name, x in found.items()]

    return problem


def command(words: str, **answers: Answer) -> Problem:
    """The rows of `jaxmc run`: those in `answers`, or else all, beside the model's exact values."""

    def problem(seed: int) -> list[Outcome]:
        (result,) = _document(f"run {words}", seed)["results"]
        known = answers or {k: result["exact"].get(k, np.nan) for k in result["observables"]}
        rows = ((result["observables"][name], answer) for name, answer in known.items())
        return [outcome(row["value"], row["error"], row["status"], answer) for row, answer in rows]

    return problem


def scanned(words: str, **answers: Answer) -> Problem:
    """The critical `temperature` and the exponents of `jaxmc scan`."""

    def problem(seed: int) -> list[Outcome]:
        critical = _document(f"scan {words}", seed)["critical"]
        rows = (((critical | critical["exponents"])[name], x) for name, x in answers.items())
        return [outcome(x["value"] or np.nan, x["error"], x["status"], known) for x, known in rows]

    return problem


def _document(words: str, seed: int) -> Any:
    with contextlib.redirect_stdout(io.StringIO()) as output:
        main([*words.split(), "--seed", str(seed), "--json"])
    return json.loads(output.getvalue())
