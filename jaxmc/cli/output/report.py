"""Estimates as a table or as JSON."""

from __future__ import annotations

import json
import math
import sys
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from jaxmc._tables import Rows, as_text, estimate_table, page_text

if TYPE_CHECKING:
    from jaxmc.stats import Estimate


def say(kind: str, message: str) -> None:
    """One line on standard error."""
    print(f"jaxmc: {kind}: {' '.join(message.split())}", file=sys.stderr)


def tell(message: str) -> None:
    say("progress", message)


def estimate_fields(estimate: Estimate) -> dict[str, Any]:
    numbers = ("value", "error", "tau_int", "ess", "rhat")
    return {
        **{name: float(getattr(estimate, name)) for name in numbers},
        "reliable": bool(estimate.reliable),
        "status": estimate.status,
    }


def array_fields(at: Any, estimate: Estimate) -> dict[str, Any]:
    """For an array, whose entries lie `at` those places."""
    fields = {name: getattr(estimate, name).tolist() for name in ("value", "error", "reliable")}
    return {"at": at.tolist(), **fields}


def shortest(number: Any) -> float:
    """The shortest decimal that rounds to this scalar array, at its own precision."""
    return float(str(number))


def print_json(document: Mapping[str, Any]) -> None:
    print(json.dumps(_null_if_undefined(document), indent=2, allow_nan=False))


def _null_if_undefined(node: Any) -> Any:
    if isinstance(node, Mapping):
        return {key: _null_if_undefined(value) for key, value in node.items()}
    if isinstance(node, list | tuple):
        return [_null_if_undefined(value) for value in node]
    return None if isinstance(node, float) and not math.isfinite(node) else node


def print_estimates(
    heading: str,
    estimates: Mapping[str, Estimate],
    exact: Mapping[str, float] | None = None,
    units: Mapping[str, str] | None = None,
) -> None:
    print(page_text(estimate_table(heading, estimates, exact, units)))


def print_table(rows: Rows) -> None:
    print(as_text(rows))
