"""The preconditioner that brings a sample's positions and gradients nearest to a unit normal's.

Its square `S` solves `S cov(gradients) S = cov(positions)`, which minimises the Fisher divergence
(Seyboldt, Carlson and Carpenter). For a normal target that is exact for any points that span the
space, even if they are far from equilibrium. All is in NumPy's float64.
"""

from typing import Any

import numpy as np

from jaxmc.mcmc.auto.learned import Preconditioner

_MOST_DENSE, _LOW_RANK = 256, 64
_MOST_CHANGE, _WALLED = 100, 1.5
_FEWEST_POINTS = 4
_MOST_LOG = 9  # of a stretch, beyond which float32 keeps nothing of the narrow direction
_OUTLYING = 30  # times the median of the squared distances
_RIDGE = 1e-10
_WORTH_A_PRODUCT = 0.2  # the log of a stretch


def unit(coordinates: int) -> Preconditioner:
    """With room for all the directions that `fitted` gives."""
    rank = coordinates if coordinates <= _MOST_DENSE else _LOW_RANK
    return Preconditioner(np.ones(coordinates), np.eye(coordinates, rank), np.ones(rank))


def typical(
    free: np.ndarray, force: np.ndarray, preconditioner: Preconditioner
) -> tuple[np.ndarray, ...]:
    """As `(samples, coordinates)`, without those far out, as of a chain that is on its way."""
    scales = widths(preconditioner)
    free, force = (x.reshape(-1, len(scales)) for x in (free, force))
    squares = [((x - np.median(x, 0)) ** 2).sum(1) for x in (free / scales, force * scales)]
    kept = np.all([x <= _OUTLYING * (np.median(x) or np.inf) for x in squares], 0)
    return (free[kept], force[kept]) if kept.sum() >= _FEWEST_POINTS else (free, force)


def fitted(
    free: np.ndarray, force: np.ndarray, before: Preconditioner, *, is_spread: bool
) -> Preconditioner:
    """From `(samples, coordinates)`, whose two halves should be independent.

    Once the sample `is_spread` over the target, a width far above its own means a flat density
    between walls. Before, it may only have had no time to spread.
    """

    def width(free: np.ndarray, force: np.ndarray, old: Any) -> np.ndarray:
        """Of each column. One stands still if its steps are lost in rounding."""
        spread = free.std(0)
        most = _WALLED * spread if is_spread else np.maximum(_MOST_CHANGE * spread, old)
        return np.where(spread > 0, np.fmin(np.sqrt(spread / force.std(0)), most), np.nan)

    if len(np.unique(free.sum(1))) < _FEWEST_POINTS:
        return before
    scales = width(free, force, old := widths(before))
    # But if steps far above its last digit leave it there too, it is narrower than that digit.
    growth = np.where(old < _MOST_CHANGE * np.spacing(abs(free[0]).astype("f4")), _MOST_CHANGE, 1)
    scales = np.where(np.isnan(scales), growth * old, scales)
    both = np.stack([free / scales, force * scales])
    halves = [half - half.mean(1, keepdims=True) for half in np.array_split(both, 2, 1)]
    rank = len(before.stretches)
    # Each half judges the directions of the other, so that luck finds no stretch.
    b, a = (_directions(x, g, rank) for x, g in halves)
    of_a, of_b = (
        np.nan_to_num(np.log(width(x @ own, g @ own, 1))).clip(-_MOST_LOG, _MOST_LOG)
        for own, (x, g) in zip((a, b), halves, strict=True)
    )
    span = np.eye(rank) if rank == len(scales) else np.linalg.qr(np.hstack([a, b]))[0]
    a, b = span.T @ a, span.T @ b
    logs, axes = np.linalg.eigh((a * of_a) @ a.T + (b * of_b) @ b.T)
    largest = np.argsort(-abs(logs))[:rank]
    return Preconditioner(scales, span @ axes[:, largest], np.exp(logs[largest] / 2))


def _directions(free: np.ndarray, force: np.ndarray, rank: int) -> np.ndarray:
    """The axes of `S`; of many coordinates, within the leading ones of either covariance."""
    span = np.eye(rank)
    if rank < free.shape[1]:
        span = np.linalg.qr(np.hstack([_leading(x, rank) for x in (free, force)]))[0]
    of_free, of_force = (_covariance(x @ span) for x in (free, force))
    values, axes = np.linalg.eigh(of_force)
    root = axes * np.sqrt(values)
    inner, turned = np.linalg.eigh(root.T @ of_free @ root)
    factor = axes / np.sqrt(values) @ turned * np.maximum(inner, 0) ** 0.25
    return span @ np.linalg.eigh(factor @ factor.T)[1]


def _covariance(centred: np.ndarray) -> np.ndarray:
    found = centred.T @ centred / len(centred)
    return found + _RIDGE * (found.trace() / len(found) or 1) * np.eye(len(found))


def _leading(centred: np.ndarray, count: int) -> np.ndarray:
    """About the first principal axes, by subspace iteration."""
    axes = np.random.default_rng(0).normal(size=(centred.shape[1], count))
    for _ in range(3):
        axes = np.linalg.qr(centred.T @ (centred @ axes))[0]
    return axes


def widths(preconditioner: Preconditioner) -> np.ndarray:
    """The deviation that it expects of each coordinate."""
    scales, directions, stretches = preconditioner
    rest = np.maximum(1 - (directions**2).sum(1), 0) * (len(stretches) < len(scales))
    return scales * np.sqrt(rest + directions**2 @ stretches**2)


def pushes(preconditioner: Preconditioner, force: np.ndarray) -> np.ndarray:
    """The squares of the preconditioned forces."""
    scaled = force * preconditioner.scales
    inside = scaled @ preconditioner.directions
    outside = scaled - inside @ preconditioner.directions.T
    return (outside**2).sum(1) + inside**2 @ preconditioner.stretches**2


def change(old: Preconditioner, new: Preconditioner) -> float:
    """The largest log of a factor between their widths, along the axes and either's directions."""
    covectors = np.hstack([x.directions / x.scales[:, None] for x in (old, new)])
    along = np.sqrt(pushes(new, covectors.T) / pushes(old, covectors.T))
    return float(abs(np.log(np.append(along, widths(new) / widths(old)))).max())


def paying_rank(preconditioner: Preconditioner) -> int:
    """How many of its first directions are worth their products. Over half cost as much as all."""
    count = int((abs(np.log(preconditioner.stretches)) > _WORTH_A_PRODUCT).sum())
    size = len(preconditioner.scales)
    return size if 2 * count > size else count


def cut(preconditioner: Preconditioner, rank: int) -> Preconditioner:
    """The other directions get one stretch, which leaves the error in energy as it was."""
    scales, directions, stretches = preconditioner
    others = np.pad(stretches[rank:], (0, len(scales) - len(stretches)), constant_values=1)
    common = np.mean(others**-4) ** -0.25 if others.size else 1
    return Preconditioner(scales * common, directions[:, :rank], stretches[:rank] / common)
