"""Columns that count steps or time."""

import re
from collections.abc import Callable

import numpy as np

from jaxmc.io.tables.column import Column, Role, Sheet

_INDEX_NAME = re.compile(
    r"\.?(time|t|(time|mc|md|n)?[ _]?steps?|iter(ation)?|sweeps?|index|i|n|frame|draw|cycle|sample"
    r"|traj(ectory)?|conf(ig)?|row|progress)([ _]*[(\[/].*|_[fpn]?s|__)?",
    re.IGNORECASE,
)
_TELLING_STEPS, _FEWEST_SHARED_STEPS = 100_000, 50


def is_index_name(name: str) -> bool:
    return bool(_INDEX_NAME.fullmatch(name))


def with_indices(sheet: Sheet, warn: Callable[[str], None]) -> Sheet:
    numeric = [column for column in sheet.columns if column.role is not Role.NO_NUMBERS]
    samples = [column for column in numeric if column.role is Role.SAMPLES]
    if len(numeric) == 1 and not (len(sheet.columns) > 1 and is_index_name(numeric[0].name)):
        return sheet
    found = [column for column in samples if _is_index(column, leading=column is samples[0])]
    if found and not found[0].fault:
        _warn_of_repeats(found[0], warn)
    return sheet.changing(lambda c: c.replace(role=Role.INDEX) if c in found else c)


def rises_evenly(values: np.ndarray) -> bool:
    """But for a few gaps or restarts."""
    return _even_share(np.diff(values[:_TELLING_STEPS])) >= 0.75


def _even_share(rises: np.ndarray) -> float:
    if not np.count_nonzero(rises > 0) > len(rises) / 2:
        return 0
    usual = np.median(rises)
    return float(np.mean(np.abs(rises - usual) <= 0.01 * usual))


def _is_index(column: Column, leading: bool) -> bool:
    """An index rises in even steps; by its name or its place, it may also restart or skip."""
    is_named = is_index_name(column.name)
    if not (is_named or leading or float(column.chains[0][0]) in (0, 1)):
        return False
    values = max(column.chains[:8], key=len)[:_TELLING_STEPS]
    values = values[~np.isnan(values)] if column.fault else values
    if len(values) < 3 or not np.isfinite(values).all():
        return False
    rises = np.diff(values)
    if is_named:
        has_rows_for_each = (rises >= 0).all() and np.count_nonzero(rises) >= _FEWEST_SHARED_STEPS
        return bool(
            (np.mean(rises >= 0) >= 0.75 and np.mean(rises > 0) >= 0.4) or has_rows_for_each
        )
    return rises_evenly(values) if leading else bool((rises == 1).all())


def _warn_of_repeats(column: Column, warn: Callable[[str], None]) -> None:
    values = column.chains[0]
    if (values[1:] > values[:-1]).all():
        return
    repeated = np.flatnonzero(values[1:] <= np.maximum.accumulate(values)[:-1]) + 1
    hint = "; if they are of several chains, give --chain-column" * (len(column.chains) == 1)
    if len(repeated):
        warn(
            f"{column.name} {values[repeated[0]]:.12g} is repeated or out of order at data row "
            f"{repeated[0] + 1}, as after a restart; all {len(repeated)} such rows are kept{hint}"
        )
