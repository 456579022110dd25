"""Several chains in one table, told apart by a column."""

import re

import numpy as np

from jaxmc.io.tables.column import Column, Role, Sheet, stacked
from jaxmc.io.tables.meaning.indices import is_index_name, rises_evenly
from jaxmc.io.tables.names import named_or_placed
from jaxmc.io.tables.source import AUTO, Source

_CHAIN_NAME = re.compile(
    r"\.?(i_?)?(chain|walker)([ _.]?(id|idx|index|no|num|number|#))?(__)?", re.IGNORECASE
)


def is_chain_name(name: str) -> bool:
    return bool(_CHAIN_NAME.fullmatch(name))


def split_into_chains(sheet: Sheet, source: Source) -> Sheet:
    if source.chain_column == AUTO:
        key = next((c for c in sheet.columns if _numbers_chains(c, sheet, source)), None)
    else:
        key = named_or_placed(sheet.columns, source.chain_column) if source.chain_column else None
    if key is None:
        return sheet
    rows = _rows_of_each_chain(key)
    others = [c for c in sheet.columns if c is not key and c.lengths == key.lengths]
    rows = _in_order_of_steps(rows, [c for c in others if c.role is not Role.NO_NUMBERS], source)
    if len(rows) > 1:
        source.note(f"The column {key.name!r} tells {len(rows)} chains apart (--chain-column).")

    def split(column: Column) -> Column:
        if column is key and column.role is Role.NO_NUMBERS:
            numbers = [np.full(len(own), float(number)) for number, own in enumerate(rows)]
            return column.replace(chains=stacked(numbers), role=Role.INDEX, fault=None)
        if column.lengths != key.lengths:
            return column
        chains = stacked([column.chains[0][own] for own in rows])
        return column.replace(chains=chains, role=Role.INDEX if column is key else column.role)

    return sheet.changing(split)


def _numbers_chains(column: Column, sheet: Sheet, source: Source) -> bool:
    """Not so if it is itself a chain of samples, such as the position of a walker."""
    if not is_chain_name(column.name) or len(column.chains) != 1:
        return False
    labels = column.chains[0]
    others = [c for c in sheet.columns if c is not column and c.lengths == column.lengths]
    counts = np.unique(labels, return_counts=True)[1]
    if not others or 2 * len(counts) > len(labels):
        return False
    if column.role is Role.NO_NUMBERS:
        return bool((labels != "").any())
    if not np.array_equal(labels, labels.round(), equal_nan=True):
        return False
    are_in_runs = np.count_nonzero(np.diff(labels)) < len(counts)
    steps = (other.chains[0] for other in others if is_index_name(other.name))
    if column.fault or are_in_runs or np.ptp(counts) <= 1 or any(map(_has_repeats, steps)):
        return True
    source.warn(
        f"{column.name!r} is too irregular to number chains; if it does, give --chain-column"
    )
    return False


def _has_repeats(steps: np.ndarray) -> bool:
    return len(np.unique(steps)) < 0.75 * len(steps)


def _rows_of_each_chain(key: Column) -> list[np.ndarray]:
    if len(key.chains) != 1:
        raise ValueError(f"--chain-column {key.name} needs a table, but this file has its chains")
    labels = key.chains[0]
    is_missing = labels == "" if key.role is Role.NO_NUMBERS else np.isnan(labels)
    if is_missing.any():
        where = f"data row {is_missing.argmax() + 1}"
        cause = key.fault if key.fault and key.role is not Role.NO_NUMBERS else where
        raise ValueError(f"the column {key.name!r} does not give every row a chain: {cause}")
    counts = np.unique(labels, return_counts=True)[1]
    if 2 * len(counts) > len(labels) > 1:
        raise ValueError(f"the column {key.name!r} numbers no chains: its values hardly recur")
    return np.split(np.argsort(labels, kind="stable"), np.cumsum(counts)[:-1])


def _in_order_of_steps(
    rows: list[np.ndarray], columns: list[Column], source: Source
) -> list[np.ndarray]:
    """Rows keep the file's order, unless a column gives each of them a step of its own."""
    unnamed = [column for column in columns[:1] if not column.has_own_name]
    for column in [*(column for column in columns if is_index_name(column.name)), *unnamed]:
        steps = column.chains[0]
        ordered = [own[np.argsort(steps[own], kind="stable")] for own in rows]
        is_distinct = all((np.diff(steps[own]) > 0).all() for own in ordered)
        if is_distinct and rises_evenly(steps[max(ordered, key=len)]):
            if not all(map(np.array_equal, rows, ordered)):
                source.note(f"The rows of each chain are put in the order of {column.name!r}.")
            return ordered
    return rows
