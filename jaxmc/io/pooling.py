"""Whether files may be pooled as the chains of one run."""

import dataclasses
import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxmc.io import netcdf
from jaxmc.io.table import Table, is_run_file

_COMPARED_STEPS, _TELLING_CHANGES = 1000, 32


def require_poolable(files: Sequence[str], tables: Sequence[Table]) -> None:
    """Refuse runs of different targets, and chains that are not independent."""
    if len(set(files)) < len(files):
        raise ValueError("a file is given twice, which would make the errors too small")
    if len(files) < 2:
        return
    runs = {file: _Identity.of(file) for file in files if is_run_file(file)}
    for (file, one), (other_file, other) in itertools.combinations(runs.items(), 2):
        if difference := _difference(one.target, other.target):
            raise ValueError(
                f"{file} and {other_file} are not one run: they differ in {difference}"
            )
        if one.generator == other.generator:
            raise ValueError(
                f"{file} and {other_file} have the same seed, so their chains are not independent: "
                "give each job a seed of its own"
            )
    _refuse_copies(files, tables)


@dataclasses.dataclass(frozen=True)
class _Identity:
    target: dict[str, Any]
    generator: Any

    @classmethod
    def of(cls, path: str) -> "_Identity":
        header, groups = netcdf.read(path, only=("parameters", "generator", "preview"))
        # Any updates of one model may be pooled. Of users' code, only its numbers are known.
        target = _model_in(header["kernel"]) or {
            "kernel": header["kernel_classes"],
            "parameters (beta, couplings)": _listed(groups["parameters"]),
            "size": [leaf.shape[1] for leaf in groups.get("preview", {}).values()],
        }
        return cls(target, (header["generator"], _listed(groups["generator"])))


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


def _refuse_copies(files: Sequence[str], tables: Sequence[Table]) -> None:
    names = set.intersection(*(table.columns.keys() - table.indices for table in tables))
    if not names:
        return
    steps = min(_COMPARED_STEPS, *(table.columns[k].shape[1] for table in tables for k in names))
    seen: dict[bytes, str] = {}
    for file, table in zip(files, tables, strict=True):
        for chain in zip(*(table.columns[name][:, :steps] for name in names), strict=False):
            rows = np.array(chain)
            # Chains that hardly move can be alike by chance.
            if np.count_nonzero(np.diff(rows)) < _TELLING_CHANGES:
                continue
            if (first := seen.setdefault(rows.tobytes(), file)) != file:
                raise ValueError(
                    f"{first} and {file} begin with the same chain, which would make the errors "
                    "too small: leave out the copy, or give each job a seed of its own"
                )
