"""`read_table`: series from a user's file, whatever its form."""

import os
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from jaxmc import _checks
from jaxmc.io.tables.column import Chains, Column, Role
from jaxmc.io.tables.reading import read_columns, source_of
from jaxmc.io.tables.source import AUTO
from jaxmc.stats import Estimate


class _Pair(NamedTuple):
    columns: dict[str, Chains]
    indices: list[str]


class Table(_Pair):
    """The columns of a file. It unpacks as `columns, indices`.

    Attributes:
        columns: Each as `(chains, steps)` in float64, or as a list of chains that differ in length.
            A row with a multiplicity is repeated that often, and its weight is then 1.
        indices: The names of the columns that count steps, time or chains.
    """

    log_weights: Mapping[str, Chains] = MappingProxyType({})
    """For each column that has importance weights."""
    periods: Mapping[str, tuple[float, float]] = MappingProxyType({})
    """For each periodic column, the two ends that meet."""
    notes: Sequence[str] = ()
    """How the file was understood, wherever that changes the results."""

    def estimate(self, name: str, *, discard: int = 0) -> Estimate:
        """A column's mean, weighted or circular if it should be.

        Args:
            name: The column.
            discard: Steps to drop from the start of each chain.

        Returns:
            An `Estimate`.
        """
        chains = self.columns[_checks.one_of("column", name, self.columns)]
        discard = _checks.whole_number("discard", discard, least=0, most=min(map(len, chains)) - 1)
        period, logs = self.periods.get(name), self.log_weights.get(name)
        return Column(name, chains, period=period, log_weights=logs).discarding(discard).estimate()

    def _replace(self, **changes: Any) -> "Table":  # type: ignore[override]
        table = super()._replace(**changes)
        vars(table).update(vars(self))
        return table


def read_table(
    path: str | os.PathLike[str],
    *,
    decimal: str | None = None,
    encoding: str | None = None,
    columns: str | Sequence[str | int] | None = None,
    weights: str | int | None = AUTO,
    chain_column: str | int | None = AUTO,
    axes: str | Sequence[str] | None = None,
) -> Table:
    """Read a table, an array, a run file or another sampler's output.

    Damage raises a `ValueError` with its line and column. Whatever is dropped or doubtful gives a
    `RuntimeWarning`, and each of the table's `notes` is shown as a plain warning.

    Args:
        path: The file, or "-" for standard input.
        decimal: "." or ",", needed only where a file is ambiguous.
        encoding: Of text that is not Unicode.
        columns: The names to read, or numbers from 1. Damage in other columns then does no harm.
        weights: The column of multiplicities or importance weights, or None. By default it is found
            by its usual names.
        chain_column: Likewise, the column that says which chain a row is of.
        axes: The order of a NumPy array, such as "steps,chains,columns".

    Returns:
        A `Table`.
    """
    source = source_of(path, decimal, encoding, weights, chain_column, axes)
    found = read_columns(source, [columns] if isinstance(columns, str | int) else columns)
    found = [_with_unit_weights(column).expanded() for column in found]
    table = Table(
        {column.name: column.chains for column in found},
        [column.name for column in found if column.role is Role.INDEX],
    )
    table.log_weights = {c.name: c.log_weights for c in found if c.log_weights is not None}
    table.periods = {column.name: column.period for column in found if column.period}
    table.notes = source.notes
    for note in table.notes:
        _checks.warn(f"{source.label}: {note}", _checks.Notice)
    return table


def _with_unit_weights(column: Column) -> Column:
    """So that repeated rows are not weighted a second time."""
    if column.role is not Role.WEIGHTS or column.multiplicities is None:
        return column
    return column.replace(chains=list(map(np.ones_like, column.chains)))
