"""Two phases in the histogram of one size: the valley between them, and their equal weights.

Lee and Kosterlitz, Phys. Rev. Lett. 65, 137 (1990).
Borgs and Janke, Phys. Rev. Lett. 68, 1738 (1992).
"""

from typing import NamedTuple

import numpy as np
import scipy

from jaxmc.scaling.curves import Curves, from_versions
from jaxmc.scaling.histograms import Tally
from jaxmc.scaling.sums import Trace
from jaxmc.stats import Estimate
from jaxmc.stats.result import flag
from jaxmc.stats.status import Status

_CELLS, _BLUR = 64, 1.5  # cells; a histogram of whole numbers needs more on a small lattice
_LEAST_WEIGHT, _SHALLOWEST = 0.2, 0.02
_FEWEST_THROUGH = 0.75  # of the blocks, that must have been seen in the valley


class Coexistence(NamedTuple):
    """Each but the first two is in versions."""

    size: int
    verdict: Estimate
    """The place, with all that is known against the histogram there."""
    place: np.ndarray
    depth: np.ndarray
    """The log of the peaks' height over the valley's."""
    variance: np.ndarray
    jump: np.ndarray
    """In what the axis multiplies, which along beta is the energy."""
    latent_heat: np.ndarray


def find_coexistence(curves: Curves, name: str) -> Coexistence | None:
    """In the histogram of a pooled record. None if it has one peak all along, or is not known."""
    if (pooled := curves.pooled) is None or name not in pooled.run.trace:
        return None
    values = np.asarray(pooled.run.trace[name], float)
    lowest, width = values.min(), np.ptp(values) / _CELLS
    if not width > 0:
        return None

    def cell_of(trace: Trace) -> np.ndarray:
        return ((trace[name] - lowest) / width).astype(int).clip(0, _CELLS - 1)

    levels = np.unique(values.ravel()[:: max(1, values.size // 2**16)].round(6))
    blur = max(_BLUR, np.median(np.diff(levels, prepend=lowest)) / width)
    tally, nodes = pooled.tally(cell_of, _CELLS), curves.nodes
    with np.errstate(all="ignore"):
        shares = _normalised(tally.of_all(curves.axis.strengths(nodes)))
        if (found := _equal_weights(shares, blur, curves.is_covered)) is None:
            return None
        node, valley = found
        odds = _log_odds(shares, valley)
        slope = (odds[node + 1] - odds[node]) / (nodes[node + 1] - nodes[node])
        place = nodes[node] - odds[node] / slope
        (strength,) = curves.axis.strengths(np.array([place]))
        there = _normalised(_with_a_last(tally.versions(strength)))
        places = place - _log_odds(there, valley) / slope
        places[-1] += np.ravel(curves.axis.doubts(np.array([place])))[0]
        middles = lowest + width * (np.arange(_CELLS) + 0.5)

        def on_each_side(series: np.ndarray | None) -> np.ndarray:
            return pooled.tally(lambda x: cell_of(x) > valley, 2, series).versions(strength)

        counts, conjugate = on_each_side(None), np.asarray(pooled.run.trace["energy"], float)
        jump, heat = (
            _with_a_last(np.abs(np.diff(on_each_side(series) / counts)[:, 0]))
            for series in (conjugate, curves.axis.energies(place))
        )
        verdict = curves.checked(from_versions(places), name, place)
        return Coexistence(
            curves.size,
            flag(verdict, not _is_crossed(tally, valley), Status.FEW_ROUND_TRIPS),
            places,
            _depth(scipy.ndimage.gaussian_filter1d(there, blur), valley),
            there @ middles**2 - (there @ middles) ** 2,
            jump,
            heat,
        )


def _equal_weights(
    shares: np.ndarray, blur: float, is_covered: np.ndarray
) -> tuple[int, int] | None:
    """The node after which the two sides of the deepest valley weigh the same, and its cell."""
    depths = _valleys(shares, blur) * is_covered[:, None]
    node, valley = np.unravel_index(depths.argmax(), depths.shape)
    for _ in range(2):  # the valley moves a little with the weights
        changes = np.flatnonzero(np.diff(_log_odds(shares, valley) > 0))
        if depths[node, valley] < _SHALLOWEST or not len(changes):
            return None
        node = changes[np.abs(changes - node).argmin()]
        found, valley = (int(node), int(valley)), depths[node].argmax()
    return found if depths[found] >= _SHALLOWEST else None


def _valleys(shares: np.ndarray, blur: float) -> np.ndarray:
    """How far each cell lies below the lower of the peaks on its sides, if both have weight."""
    heights, below = scipy.ndimage.gaussian_filter1d(shares, blur), shares.cumsum(1)
    left, right = (np.maximum.accumulate(heights[:, ::k], 1)[:, ::k] for k in (1, -1))
    depths = np.log(np.minimum(left, right) / heights.clip(1e-30))
    return np.nan_to_num(depths, neginf=0) * (np.minimum(below, 1 - below) > _LEAST_WEIGHT)


def _depth(heights: np.ndarray, valley: int) -> np.ndarray:
    peaks = heights[0, :valley].argmax(), valley + heights[0, valley:].argmax()
    return np.log(heights[:, peaks]).mean(1) - np.log(heights[:, valley])


def _log_odds(shares: np.ndarray, valley: int | np.integer) -> np.ndarray:
    return np.log(shares[:, : valley + 1].sum(1) / shares[:, valley + 1 :].sum(1))


def _is_crossed(tally: Tally, valley: int) -> bool:
    """Swaps move a phase from rung to rung, but only a passage changes how many there are of it."""
    return tally.sums[..., max(valley - 1, 0) : valley + 2].any((1, 2)).mean() >= _FEWEST_THROUGH


def _normalised(weights: np.ndarray) -> np.ndarray:
    return weights / weights.sum(1, keepdims=True)


def _with_a_last(versions: np.ndarray) -> np.ndarray:
    """Nothing here is interpolated."""
    return np.concatenate([versions, versions[:1]])
