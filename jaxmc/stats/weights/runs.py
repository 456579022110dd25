"""How the samples of several runs are laid end to end, and their errors are added up."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxmc._checks import array_module
from jaxmc.stats.derived.correlated import Correlated, covariance
from jaxmc.stats.means.mean import estimate_blocks, estimate_on_host
from jaxmc.stats.result import Estimate, flag, inherit, replace
from jaxmc.stats.series import Series, is_tracing
from jaxmc.stats.status import Status

_NEGLIGIBLE_SHARE = 0.05  # of a variance
_MOST_BINS = 2048  # of a chain in a list of runs, which gives its error to a few percent


@dataclasses.dataclass(frozen=True)
class Runs:
    """Either one trace that holds all runs in step, or a list of runs that are independent."""

    shapes: tuple[tuple[int, ...], ...]
    """Of the axes that count samples, in each array as it was given."""
    count: int
    are_in_step: bool
    """Whether the last of those axes counts the runs."""

    @classmethod
    def of(cls, energy: Series, count: int | None, term_axes: int) -> "Runs":
        """`count` is None for a single run, whose chains may differ in length."""
        is_list = isinstance(energy, Sequence) and len(energy) > 0
        shapes = [np.shape(one) for one in energy] if is_list else []
        shapes = [shape[: len(shape) - term_axes] for shape in shapes]
        for place, one in enumerate(energy if is_list else [energy]):
            if not np.size(one):
                which = f"energy[{place}]" if is_list else "energy"
                raise ValueError(f"{which} is empty: leave out a run that has no samples")
        is_array = len(set(shapes)) < 2 and (
            count is None or not shapes or shapes[0][1:] == (count,)
        )
        if not is_array:
            if (count not in (None, len(shapes))) or not all(len(x) in (1, 2) for x in shapes):
                raise ValueError(
                    f"a list must hold one run, (steps,) or (chains, steps), for each of {count} "
                    f"parameters, but it holds {shapes}"
                )
            return cls(tuple(shapes), count or 1, False)
        shape = (len(shapes), *shapes[0]) if shapes else np.shape(energy)
        shape = shape if shapes else shape[: len(shape) - term_axes]
        if (len(shape) not in (1, 2)) if count is None else (shape[2:] != (count,)):
            raise ValueError(
                "energy must be (chains, steps) for one beta, (chains, steps, betas), or a list of "
                f"runs, but it is {np.shape(energy)} and there are {count or 1} betas or parameters"
            )
        return cls((shape,), count or 1, count is not None)

    def owners(self) -> np.ndarray:
        sizes = list(map(math.prod, self.shapes))
        if self.are_in_step:
            return np.arange(sizes[0], dtype=np.int32) % self.count
        return np.repeat(np.arange(len(sizes), dtype=np.int32) % self.count, sizes)

    def joined(self, series: Series, name: str) -> Any:
        """As `(samples, ...)`. NumPy data stay on the host, where nothing compiles."""
        is_one = len(self.shapes) == 1
        if not is_one and (not isinstance(series, Sequence) or len(series) != len(self.shapes)):
            raise ValueError(f"{name} must be a list of {len(self.shapes)} runs, as energy is")
        xp, parts = array_module(*jax.tree.leaves(series, _is_numbers)), []
        for given, shape in zip([series] if is_one else series, self.shapes, strict=True):
            if np.ma.is_masked(given):
                raise ValueError(f"{name} has masked entries: remove or fill them first")
            part = xp.asarray(given)
            if part.dtype.kind == "c" or part.dtype.kind in "OSU":
                raise TypeError(f"{name} must hold real numbers, not {part.dtype}")
            if is_one and len(shape) == 2 and shape[0] == 1 and part.shape == shape[1:]:
                part = part[None]
            if part.shape[: len(shape)] != shape:
                raise ValueError(
                    f"{name} must begin with the shape of energy, {shape}, but it is {part.shape}"
                )
            parts.append(part.reshape(-1, *part.shape[len(shape) :]).astype(float))
        return xp.concatenate(parts)

    def _as_means(self, effects: Any) -> list[Any]:
        """From each sample's effect, series `(chains, steps, ...)` whose means add up to all."""
        if len(self.shapes) > 1 and not is_tracing(effects):
            effects = np.asarray(effects)
        xp, ends = array_module(effects), np.cumsum(list(map(math.prod, self.shapes)))
        found = []
        for part, shape in zip(xp.split(effects, ends[:-1]), self.shapes, strict=True):
            if self.are_in_step:
                part, shape = part.reshape(-1, self.count, *part.shape[1:]).sum(1), shape[:2]
            found.append(len(part) * part.reshape(-1, shape[-1], *part.shape[1:]))
        return found

    def estimate(self, effects: Array) -> Estimate:
        """Of the sum of `(samples, ...)` effects."""
        means = self._as_means(effects)
        if array_module(*means) is not np:
            return _summed([estimate_blocks((one,)) for one in means])
        return _summed(list(map(_in_bins, means)) if len(means) > 1 else [estimate_on_host(means)])

    def covariance(self, effects: Array) -> Correlated:
        parts = list(map(covariance, self._as_means(effects)))
        if len(parts) == 1:
            return parts[0]
        matrix = sum(part.matrix for part in parts)
        shares = [(part.matrix.diagonal() / matrix.diagonal()).mean() for part in parts]  # type: ignore[union-attr]
        dof = 1 / sum(share**2 / part.dof for share, part in zip(shares, parts, strict=True))
        return Correlated(_summed([part.estimate for part in parts]), matrix, dof)  # type: ignore[arg-type]


def _in_bins(series: np.ndarray) -> Estimate:
    """There is one analysis for each run and each target, so long chains are shortened first."""
    steps = series.shape[1]
    if steps < 2 * _MOST_BINS:
        return estimate_on_host([series])
    centred = series - series.mean((0, 1))
    size, starts = steps / _MOST_BINS, np.arange(_MOST_BINS) * steps // _MOST_BINS
    found = estimate_on_host([np.add.reduceat(centred, starts, 1) / size])
    with np.errstate(all="ignore"):
        ess = (
            np.einsum("ij...,ij...->...", centred, centred) / (len(series) * steps) / found.error**2
        )
        tau_int = len(series) * steps / (2 * ess)
    return replace(found, ess=ess, tau_int=tau_int, steps_needed=found.steps_needed * size)


def _is_numbers(node: Any) -> bool:
    return isinstance(node, list) and bool(node) and isinstance(node[0], int | float)


def _summed(parts: list[Estimate]) -> Estimate:
    """Of independent estimates. Those that add little to the error cannot spoil it."""
    if len(parts) == 1:
        return parts[0]
    xp, variance = array_module(parts[0].error), sum(part.error**2 for part in parts)
    with np.errstate(all="ignore"):
        shares = [part.error**2 / variance for part in parts]

        def averaged(field: Any) -> Any:
            return sum(
                xp.where(w > 0, w * field(x, w), 0) for x, w in zip(parts, shares, strict=True)
            )

        tau_int = 1 / averaged(lambda x, _: 1 / x.tau_int)
        samples = sum(xp.nan_to_num(x.ess * x.tau_int) for x in parts)
        result = Estimate(
            parts[0].value,
            xp.sqrt(variance),
            tau_int=tau_int,
            ess=samples / tau_int,
            rhat=functools.reduce(xp.fmax, (part.rhat for part in parts)),
            dof=1 / averaged(lambda x, share: share / x.dof),
        )
    result = flag(result, variance == 0, Status.CONSTANT)
    for part, share in zip(parts, shares, strict=True):
        matters = ~(share < _NEGLIGIBLE_SHARE) & (variance != 0)
        result = inherit(result, flag(part, ~matters, Status.OK))
    return result
