"""Estimates as a table or as JSON."""

from __future__ import annotations

import json
import math
import sys
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from rich.cells import cell_len

if TYPE_CHECKING:
    from jaxmc.stats import Estimate


def say(kind: str, message: str) -> None:
    """One line on standard error."""
    print(f"jaxmc: {kind}: {' '.join(message.split())}", file=sys.stderr)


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
    heading: str, estimates: Mapping[str, Estimate], exact: Mapping[str, float] | None = None
) -> None:
    compared = ["exact", "pull"] if exact else []
    rows = [[heading, "value", *compared, "tau_int", "ESS", "R-hat", "status"]]
    for name, estimate in estimates.items():
        comparison = []
        if exact:
            value, error = exact.get(name, math.nan), float(estimate.error)
            pull = (float(estimate.value) - value) / error if error > 0 else math.nan
            comparison = [_number(value, ".7g"), _number(pull, "+.1f")]
        tau = float(estimate.tau_int)
        quality = [
            _number(tau, ".3g" if tau < 100 else ".0f"),
            _number(float(estimate.ess), ",.0f"),
            _number(float(estimate.rhat), ".3f"),
        ]
        rows.append([name, str(estimate), *comparison, *quality, estimate.status])
    print_table(rows)


def _number(value: float, spec: str) -> str:
    return "-" if math.isnan(value) else format(value, spec)


def print_table(rows: Sequence[Sequence[str]]) -> None:
    """Plain aligned text that no terminal width truncates; the outer columns are flush left."""
    cells = [["".join(c if c.isprintable() else "?" for c in cell) for cell in row] for row in rows]
    widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        pads = [" " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True)]
        middle = [pad + cell for pad, cell in zip(pads[1:-1], row[1:-1], strict=True)]
        print("  ".join([row[0] + pads[0], *middle, row[-1]]))
