"""Results as CSV: a row for each estimate, and a column for each thing that is known of it."""

import csv
import io
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

_OF_AN_ESTIMATE = '"value","error","tau_int","ess","rhat","reliable","status"'
_BEGINS_A_FORMULA = ("=", "+", "-", "@", "\t", "\r")


def encoded(rows: Sequence[Mapping[str, Any]]) -> bytes:
    text = io.StringIO()
    # A quoted cell stays text, where a spreadsheet heeds that.
    writer = csv.DictWriter(text, list(rows[0]), quoting=csv.QUOTE_NONNUMERIC)
    writer.writeheader()
    writer.writerows({name: _cell(value) for name, value in row.items()} for row in rows)
    # Without a byte order mark, Excel would garble names beyond ASCII.
    content = text.getvalue()
    return content.encode("ascii" if content.isascii() else "utf-8-sig", "replace")


def with_parameters(row: Mapping[str, Any], parameters: Mapping[str, float]) -> dict[str, Any]:
    """In last columns, under names that no other column has."""
    return {**row, **{name + "_" * (name in (*row, "kind")): x for name, x in parameters.items()}}


def unit_of(name: str, units: Mapping[str, str]) -> dict[str, str]:
    """A further column, if the model has units."""
    return {"unit": units.get(name, "")} if units else {}


def _cell(value: Any) -> Any:
    if isinstance(value, str) and value.lstrip(" ").startswith(_BEGINS_A_FORMULA):
        return f"'{value}"
    return None if isinstance(value, float) and not math.isfinite(value) else value


def may_replace(path: Path) -> bool:
    """Whether it holds nothing, or nothing but earlier results."""
    if not path.is_file():
        return True
    with path.open(encoding="utf-8", errors="replace") as file:
        heading = file.readline(1000)
    return not heading or _OF_AN_ESTIMATE in heading
