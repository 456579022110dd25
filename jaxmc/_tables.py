"""Tables of text, for a terminal or a notebook. This loads without JAX."""

import html
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from rich.cells import cell_len

Rows = Sequence[Sequence[str]]
"""The first row is the heading."""

_LONGEST_IN_A_ROW, _BRIEF = 60, re.compile(r"[^:,]+(: chain \d+)?")
# Programs compare that status with the bare word, so its remedy stands beneath a table instead.
_IF_CONSTANT = (
    "constant: no record differs from the others; unless that is as it should be, "
    "sample longer, or use another update"
)


def as_text(rows: Rows) -> str:
    """Plain aligned text that no terminal width truncates; the outer columns are flush left."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]
    lines = []
    for row in cells:
        pads = [" " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True)]
        middle = [pad + cell for pad, cell in zip(pads[1:-1], row[1:-1], strict=True)]
        lines.append("  ".join([row[0] + pads[0], *middle, row[-1]]).rstrip())
    return "\n".join(lines)


def _as_html(rows: Rows) -> str:
    def line(tag: str, row: Sequence[str]) -> str:
        sides = ["left", *["right"] * (len(row) - 2), "left"]
        cells = (
            f'<{tag} style="text-align: {side}">{html.escape(printable(cell))}</{tag}>'
            for side, cell in zip(sides, row, strict=True)
        )
        return f"<tr>{''.join(cells)}</tr>"

    body = "".join(line("td", row) for row in rows[1:])
    return f"<table><thead>{line('th', rows[0])}</thead><tbody>{body}</tbody></table>"


def page_text(parts: Iterable[str | Rows]) -> str:
    """Lines and tables, one below the other."""
    return "\n".join(part if isinstance(part, str) else as_text(part) for part in parts)


def page_html(parts: Iterable[str | Rows]) -> str:
    return "".join(
        f"<p>{html.escape(part)}</p>" if isinstance(part, str) else _as_html(part)
        for part in parts
        if part
    )


def printable(text: str) -> str:
    return "".join(c if c.isprintable() else "?" for c in text)


def with_unit(name: str, units: Mapping[str, str], label: str | None = None) -> str:
    """As a heading, or the `label` in its place."""
    return (label or name) + (f" [{units[name]}]" if name in units else "")


def number(value: Any, spec: str) -> str:
    return "-" if math.isnan(value) else format(float(value), spec)


def estimate_table(
    heading: str,
    estimates: Mapping[str, Any],
    exact: Mapping[str, float] | None = None,
    units: Mapping[str, str] | None = None,
) -> list[str | Rows]:
    """A row for each `Estimate` of one number. A long status stands in full beneath them."""
    compared = ["exact", "pull"] if exact else []
    rows, beneath = [[heading, "value", *compared, "tau_int", "ESS", "R-hat", "status"]], []
    for name, estimate in estimates.items():
        comparison = []
        if exact:
            value, error = exact.get(name, math.nan), float(estimate.error)
            pull = (complex(estimate.value).real - value) / error if error > 0 else math.nan
            comparison = [number(value, ".7g"), number(pull, "+.1f")]
        tau, status = float(estimate.tau_int), with_remedy(estimate.status)
        quality = [
            number(tau, ".3g" if tau < 100 else ".0f"),
            number(estimate.ess, ",.0f"),
            number(estimate.rhat, ".3f"),
        ]
        if len(status) > _LONGEST_IN_A_ROW:
            beneath.append(status)
            status = _BRIEF.match(status)[0]  # type: ignore[index]
        rows.append([with_unit(name, units or {}), str(estimate), *comparison, *quality, status])
    return [rows, *dict.fromkeys(beneath)]


def with_remedy(status: str) -> str:
    return _IF_CONSTANT if status == "constant" else status
