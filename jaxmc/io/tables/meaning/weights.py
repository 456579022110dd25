"""Rows that count for more or less than one: multiplicities, and importance weights."""

import re
from typing import Any

import numpy as np

from jaxmc.io.tables.column import Column, Role, Sheet, stacked
from jaxmc.io.tables.names import named_or_placed
from jaxmc.io.tables.source import AUTO, Source

_WEIGHT_NAME = re.compile(
    r"\.?((importance|sample)[ _])?weights?|mult|multiplicit(y|ies)", re.IGNORECASE
)
_LOG_WEIGHT_NAME = re.compile(r"\.?(log|ln)[ _.]?(importance[ _])?(weights?|wt)", re.IGNORECASE)
_ANY_LOGARITHM = re.compile(r"\.?(log|ln)", re.IGNORECASE)
_MOST_EXPANDED_VALUES = 2**27


def with_weights(sheet: Sheet, source: Source) -> Sheet:
    key = _weight_column(sheet, source)
    if key is None:
        return sheet.changing(_as_samples)
    if problem := _problem(key):
        raise ValueError(f"the column {key.name!r} cannot be the weights: {problem}")
    weighted = {c for c in sheet.columns if c is not key and c.lengths == key.lengths}
    changes = _weighting(key, len(weighted), source)

    def weigh(column: Column) -> Column:
        if column is key:
            return column.replace(role=Role.WEIGHTS, multiplicities=changes.get("multiplicities"))
        return _as_samples(column.replace(**changes) if column in weighted else column)

    return sheet.changing(weigh)


def _as_samples(column: Column) -> Column:
    """For the weights of a format, where the user has chosen others or none."""
    return column.replace(role=Role.SAMPLES) if column.role is Role.WEIGHTS else column


def _weight_column(sheet: Sheet, source: Source) -> Column | None:
    if source.weights != AUTO:
        return named_or_placed(sheet.columns, source.weights) if source.weights else None
    if known := [column for column in sheet.columns if column.role is Role.WEIGHTS]:
        return known[0]
    samples = [column for column in sheet.columns if column.role is Role.SAMPLES]
    if not sheet.may_be_weighted or len(samples) < 2:
        return None
    for pattern in (_WEIGHT_NAME, _LOG_WEIGHT_NAME):
        for column in (column for column in samples if pattern.fullmatch(column.name)):
            if sum(other.lengths == column.lengths for other in samples) < 2:
                continue
            if column.fault or not (problem := _problem(column)):
                return column
            source.warn(f"the column {column.name!r} is not taken as weights: {problem}")
    if len(samples) > 2 and samples[0] is sheet.columns[0] and _look_like_counts(*samples[:2]):
        source.warn(
            "the first column looks like the multiplicities of a Metropolis chain, but is not "
            "named so: give --weights 1 if it is, or --weights none"
        )
    return None


def _look_like_counts(first: Column, second: Column) -> bool:
    """As in GetDist's files, where each row is a new point, and most stay for one step."""
    counts, points = first.chains[0][:1000], second.chains[0][:1000]
    if first.has_own_name or len(counts) < 50 or not counts.min() == 1 < counts.max():
        return False
    are_whole = (counts == counts.round()).all()
    mostly_one = (counts == 1).sum() > 0.8 * (counts == 2).sum()
    return bool(are_whole and mostly_one and np.mean(np.diff(points) != 0) > 0.95)


def _is_logarithm(key: Column) -> bool:
    return bool(_ANY_LOGARITHM.match(key.name))


def _problem(key: Column) -> str | None:
    if key.fault:
        return key.fault
    values = np.concatenate(list(key.chains))
    zero = -np.inf if _is_logarithm(key) else 0
    if (is_bad := ~((values >= zero) & (values < np.inf))).any():
        hint = ", and only a name that begins with log marks logarithms" * int(
            values[is_bad][0] < 0
        )
        return f"it holds {values[is_bad][0]:g}{hint}"
    return "a chain has no weight at all" if any((c == zero).all() for c in key.chains) else None


def _weighting(key: Column, columns: int, source: Source) -> dict[str, Any]:
    """Multiplicities give back the chain that the sampler ran, so `tau_int` counts its steps."""
    values = np.concatenate(list(key.chains))
    are_counts = (values == values.round()).all() and (np.ptp(values) > 0 or values[0] == 1)
    if not _is_logarithm(key) and are_counts and values.sum() * columns <= _MOST_EXPANDED_VALUES:
        source.note(
            f"The column {key.name!r} holds multiplicities: "
            "each row stands for that many steps (--weights)."
        )
        return {"multiplicities": [chain.astype(int) for chain in key.chains]}
    held = "the logarithms of importance weights" if _is_logarithm(key) else "importance weights"
    source.note(f"The column {key.name!r} holds {held}, one for each step (--weights).")
    with np.errstate(divide="ignore"):
        logs = [chain if _is_logarithm(key) else np.log(chain) for chain in key.chains]
    return {"log_weights": stacked(logs)}
