"""Several files as the chains of one run."""

import dataclasses
import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxmc.io.run_files import leaves, netcdf
from jaxmc.io.tables import formats
from jaxmc.io.tables.column import Column, Role
from jaxmc.io.tables.reading import read_columns
from jaxmc.io.tables.source import Source

_COMPARED_STEPS, _TELLING_CHANGES = 1000, 32


def read_pooled(
    sources: Sequence[Source], requests: Sequence[str] | None
) -> tuple[list[Column], list[Source]]:
    """The columns, and the sources that hold them. A wildcard may have caught others too."""
    if len({source.label for source in sources}) < len(sources):
        raise ValueError("a file is given twice, which would make the errors too small")
    described = {path.resolve() for source in sources for path in formats.companions(source)}
    sources = [one for one in sources if not (one.path and one.path.resolve() in described)]
    files = {}
    for source in sources:
        files[source.label] = columns = read_columns(source, requests)
        if all(column.role is not Role.SAMPLES for column in columns):
            files[source.label] = [column.replace(role=Role.SAMPLES) for column in columns]
        if requests:  # a number is that of a column in the first file
            requests = [column.name for column in columns if column.role is Role.SAMPLES]
    return _pooled(files), sources


def _pooled(files: Mapping[str, Sequence[Column]]) -> list[Column]:
    """The columns of the first file, with the chains of all, and multiplicities expanded."""
    first, *others = files
    parts = {file: {column.name: column for column in columns} for file, columns in files.items()}
    samples = {
        file: {column.name: column for column in columns if column.role is Role.SAMPLES}
        for file, columns in files.items()
    }
    if others:
        _require_one_target(list(files))
        _refuse_copies(samples)
    for file in others:
        if odd := (samples[first].keys() - parts[file]) | (samples[file].keys() - parts[first]):
            raise ValueError(f"{first} and {file} are not one run: only one has {min(odd)!r}")
    return [
        _joined([part[name] for part in parts.values()]) if name in samples[first] else column
        for name, column in parts[first].items()
    ]


def _joined(parts: Sequence[Column]) -> Column:
    parts = [part.expanded() for part in parts]
    if len({part.period for part in parts}) > 1:
        raise ValueError(
            f"the files are not one run: they differ in the period of {parts[0].name!r}"
        )
    logs = None
    if any(part.log_weights is not None for part in parts):
        own = (
            map(np.zeros_like, p.chains) if p.log_weights is None else p.log_weights for p in parts
        )
        logs = [chain for chains in own for chain in chains]
    return parts[0].replace(chains=[c for part in parts for c in part.chains], log_weights=logs)


def _require_one_target(files: Sequence[str]) -> None:
    """Refuse runs of different targets, and runs of one seed."""
    runs = {file: _Identity.of(file) for file in files if netcdf.is_run_file(file)}
    for (file, one), (other_file, other) in itertools.combinations(runs.items(), 2):
        of_facts = one.facts and other.facts and _difference(one.facts, other.facts)
        if difference := of_facts or _difference(one.target, other.target):
            raise ValueError(
                f"{file} and {other_file} are not one run: they differ in {difference}"
            )
        if one.generator == other.generator:
            raise ValueError(
                f"{file} and {other_file} have the same seed, so their chains are not independent: "
                "give each job a seed of its own"
            )


@dataclasses.dataclass(frozen=True)
class _Identity:
    target: dict[str, Any]
    facts: dict[str, Any]
    """Of a user's model, if the file has them."""
    generator: Any

    @classmethod
    def of(cls, path: str) -> "_Identity":
        header, groups, _ = netcdf.read(path, only=("parameters", "generator", "chains"))
        # Any updates of one model may be pooled. Of users' code, only its numbers are known.
        target = _model_in(header["kernel"])
        facts = {} if target else header["model"] or {}
        if not target:
            states = leaves.under("state", groups.get("chains", {})).values()
            target = {
                "kernel": header["kernel_classes"],
                "parameters (beta, couplings)": _listed(groups["parameters"]),
                "size": [math.prod(leaf.shape[1:]) for leaf in states],
            }
        return cls(target, facts, (header["generator"], _listed(groups["generator"])))


def _listed(arrays: Mapping[str, np.ndarray]) -> list[Any]:
    return [array.tolist() for array in arrays.values()]


def _model_in(recipe: Any) -> Any:
    """The arguments of the first model in a kernel's recipe, with those of its lattice."""
    if isinstance(recipe, dict) and "model" in recipe:
        model = dict(recipe["model"])
        return {"model": model.pop("class"), **model.pop("shape"), **model}
    if not isinstance(recipe, dict | list):
        return None
    parts = recipe.values() if isinstance(recipe, dict) else recipe
    return next(filter(None, map(_model_in, parts)), None)


def _difference(one: Mapping[str, Any], other: Mapping[str, Any]) -> str | None:
    if one.keys() != other.keys() and "model" not in one.keys() & other.keys():
        return "their kernels"
    for name, value in one.items():
        if value != other.get(name):
            return f"{name}, {_shown(value)} and {_shown(other.get(name))}"
    return None


def _shown(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_shown, value))}]"[:60]
    return str(np.float32(value)) if isinstance(value, float) else str(value)


def _refuse_copies(files: Mapping[str, Mapping[str, Column]]) -> None:
    names = sorted(set.intersection(*map(set, files.values())))
    if not names:
        return
    shortest = min(min(columns[name].lengths) for columns in files.values() for name in names)
    steps = min(_COMPARED_STEPS, shortest)
    seen: dict[bytes, str] = {}
    for file, columns in files.items():
        for chain in zip(*(columns[name].chains for name in names), strict=False):
            rows = np.array([values[:steps] for values in chain])
            # Chains that hardly move can be alike by chance.
            if np.count_nonzero(np.diff(rows)) < _TELLING_CHANGES:
                continue
            if (first := seen.setdefault(rows.tobytes(), file)) != file:
                raise ValueError(
                    f"{first} and {file} begin with the same chain, which would make the errors "
                    "too small: leave out the copy, or give each job a seed of its own"
                )
