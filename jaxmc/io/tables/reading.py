"""From a file to its columns: the format's sheets, what they mean, and the ones asked for."""

import os
from collections.abc import Sequence

import numpy as np

from jaxmc import _checks
from jaxmc.io.tables import formats, names
from jaxmc.io.tables.axes import parse_axes
from jaxmc.io.tables.column import Column, Role, Sheet
from jaxmc.io.tables.meaning.chains import split_into_chains
from jaxmc.io.tables.meaning.indices import with_indices
from jaxmc.io.tables.meaning.weights import with_weights
from jaxmc.io.tables.source import AUTO, Source


def source_of(
    path: str | os.PathLike[str],
    decimal: str | None,
    encoding: str | None,
    weights: str | int | None,
    chain_column: str | int | None,
    axes: str | Sequence[str] | None,
) -> Source:
    if decimal is not None:
        _checks.one_of("decimal", decimal, (".", ","))
    order = None if axes is None else parse_axes(axes)
    return Source(path, decimal, encoding, _or_none(weights), _or_none(chain_column), order)


def _or_none(choice: str | int | None) -> str | None:
    return None if choice in (None, "none") else str(choice)


def read_columns(source: Source, requests: Sequence[str | int] | None) -> list[Column]:
    """The requested columns, or all that hold samples, and the indices and weights beside them."""
    try:
        sheets = formats.read_sheets(source)
        _require_named_columns(sheets, source)
        columns = _side_by_side([_understood(sheet, source) for sheet in sheets])
        columns = _requested(columns, requests, source) if requests else _all(columns, source)
    except ValueError as error:
        is_named = str(error).startswith(source.label)
        raise ValueError(str(error) if is_named else f"{source.label}: {error}") from None
    finally:
        source.release()
    for column in columns:
        if column.period and column.role is Role.SAMPLES:
            low, high = column.period
            source.note(
                f"{column.name!r} has the period {low:g} to {high:g}: its mean is circular."
            )
    return columns


def _require_named_columns(sheets: Sequence[Sheet], source: Source) -> None:
    for word in filter(None, (source.weights, source.chain_column)):
        if word != AUTO and not any(names.named_or_placed(one.columns, word) for one in sheets):
            raise names.unknown_column(word, [column for one in sheets for column in one.columns])


def _understood(sheet: Sheet, source: Source) -> Sheet:
    sheet = with_weights(with_indices(split_into_chains(sheet, source), source.warn), source)
    samples = [column for column in sheet.columns if column.role is Role.SAMPLES]

    def after_its_tag(column: Column) -> Column:
        if column.role is not Role.SAMPLES:
            return column.replace(place=f"of {sheet.tag}")
        if len(samples) == 1:
            return column.replace(name=sheet.tag, has_own_name=True)
        part = f".{column.name}" if column.has_own_name else f"[{samples.index(column)}]"
        return column.replace(
            name=f"{sheet.tag}{part}", place=f"of {sheet.tag}", has_own_name=False
        )

    return sheet if sheet.tag is None else sheet.changing(after_its_tag)


def _side_by_side(sheets: Sequence[Sheet]) -> list[Column]:
    """A column that several sheets repeat, such as their steps, stands once."""
    shared: dict[str, list[Column]] = {}
    columns = []
    for column in (column for sheet in sheets for column in sheet.columns):
        if len(sheets) > 1 and column.role is not Role.SAMPLES:
            if any(_are_alike(column, other) for other in shared.setdefault(column.name, [])):
                continue
            shared[column.name].append(column)
        columns.append(column)
    return names.made_distinct(columns)


def _are_alike(one: Column, other: Column) -> bool:
    if one.role is other.role is Role.NO_NUMBERS:
        return True
    return one.lengths == other.lengths and all(map(np.array_equal, one.chains, other.chains))


def _all(columns: list[Column], source: Source) -> list[Column]:
    """Damage stops it only in a column of samples."""
    samples = [column for column in columns if column.role is Role.SAMPLES]
    faults = [column.fault for column in samples or columns if column.fault]
    if faults or not columns:
        others = any(not column.fault for column in samples)
        hint = "; --columns can choose the other columns" * others
        raise ValueError(faults[0] + hint if faults else "it holds no series")
    for column in columns:
        if column.fault:
            is_words = column.role is Role.NO_NUMBERS
            source.warn(f"{column.fault}, and {'' if is_words else 'that index '}is left out")
    return [column for column in columns if not column.fault]


def _requested(
    columns: list[Column], requests: Sequence[str | int], source: Source
) -> list[Column]:
    chosen = names.requested(columns, requests)
    if fault := next((column.fault for column in chosen if column.fault), None):
        raise ValueError(fault)
    for column in columns:
        if column.fault and column.role is not Role.NO_NUMBERS:
            source.warn(f"{column.fault}; that column was not asked for")
    # Weights that are asked for are rows of the file like any others, and not weighted.
    chosen = [c.replace(multiplicities=None) if c.role is Role.WEIGHTS else c for c in chosen]
    asked = {column.name for column in chosen}
    rest = [
        column
        for column in columns
        if column.role in (Role.INDEX, Role.WEIGHTS) and not column.fault
        if column.name not in asked
    ]
    return [*(column.replace(role=Role.SAMPLES) for column in chosen), *rest]
