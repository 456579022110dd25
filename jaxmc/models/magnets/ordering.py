"""The order that an exchange favours, from the largest eigenvalue of its Fourier transform.

Luttinger and Tisza, Phys. Rev. 70, 954 (1946). It is the order that sets in first in the mean
field. A real magnet may change to another on cooling further.
"""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy

from jaxmc.models.magnets.crystal import Crystal, dimensions_of, free_axes

_ALIKE = 2e-3  # of the whole band: first-principles noise splits what symmetry makes equal
_NO_GAIN = 1e-7  # of the band
_MOST_MODES, _LARGE_CELL = 24, 6
_CANTED, _COMPENSATED, _SAME_SHELL = 0.5, 0.02, 1.15
_CUBIC_TYPES = {6: "G-type ", 4: "C-type ", 2: "A-type "}


class Wave(NamedTuple):
    turns: np.ndarray
    """The wavevector, in turns of the phase for each cell."""
    eigenvalue: float
    spins: np.ndarray
    """Its eigenvectors, as `(atoms, 3 or more)`: the first three columns are the best one."""

    @property
    def is_real(self) -> bool:
        """Whether it is its own opposite."""
        return np.allclose(2 * self.turns, np.round(2 * self.turns), atol=1e-6)

    @property
    def patterns(self) -> np.ndarray:
        """Rows with a factor for each atom. A lone one has the size 1 wherever it is not 0."""
        columns, sizes, _ = np.linalg.svd(self.spins.real if self.is_real else self.spins, False)
        found = columns.T[sizes > _CANTED * sizes[0]] * np.sqrt(len(columns))
        if len(found) > 1:
            return found
        (own,) = np.where(abs(found) > 1e-3, found / abs(found).clip(1e-3), 0)
        return (own / own[np.flatnonzero(own)[0]])[None] + 0


class Ordering(NamedTuple):
    waves: list[Wave]
    """The best, and those that are as good; without their opposites."""
    is_selected: bool
    """False if a whole line or band of waves is as good."""


def search_grid(crystal: Crystal) -> int:
    """Wavevectors along each axis."""
    return 24 if len(crystal.labels) <= _LARGE_CELL else 12


def on_a_grid(crystal: Crystal, extents: Sequence[int]) -> Ordering:
    """Among the waves that fit so many cells."""
    (first, second, steps), axes = crystal.ends(), tuple(range(len(extents)))
    tensors, atoms = _tensors(crystal), len(crystal.labels)
    laid_out = np.zeros((*extents, atoms, atoms, *tensors.shape[1:]))
    np.add.at(laid_out, (*(steps % extents).T, first, second), tensors)
    tops, *_, lows = np.moveaxis(
        _eigenvalues(np.fft.ifftn(laid_out, axes=axes, norm="forward"))[..., [-1, 0]], -1, 0
    )
    band = tops.max() - lows.min()
    is_high = tops >= tops.max() - _ALIKE * band
    is_peak = tops >= scipy.ndimage.maximum_filter(tops, 3, mode="wrap") - _NO_GAIN * band
    places = np.argwhere(is_high & is_peak).tolist()
    places = [x for x in places if x <= (-np.array(x) % extents).tolist()]
    places.sort(key=lambda x: -round(tops[tuple(x)] / (band * _NO_GAIN or 1)))
    waves = [_wave(crystal, np.divide(x, extents), band) for x in places[: _MOST_MODES + 1]]
    modes = sum(len(wave.patterns) * (2 - wave.is_real) for wave in waves)
    return Ordering(waves, modes <= _MOST_MODES and (is_high.mean() <= 1 / 2 or tops.size < 8))


def of_the_infinite(crystal: Crystal) -> Ordering:
    """Its first wave need fit no lattice."""
    count, axes = search_grid(crystal), len(crystal.vectors)
    found, scale = on_a_grid(crystal, (count,) * axes), np.abs(crystal.tensors).sum() / 3
    start = found.waves[0].turns
    simplex = np.vstack([start, start + np.eye(axes) / (3 * count)])
    best = scipy.optimize.minimize(
        lambda turns: -_eigenvalues(_transform(crystal, turns))[-1],
        start,
        method="Nelder-Mead",
        options={"initial_simplex": simplex, "xatol": 1e-6, "fatol": _NO_GAIN * scale},
    )
    if -best.fun - found.waves[0].eigenvalue <= _NO_GAIN * scale:
        return found
    return found._replace(waves=[_wave(crystal, best.x, scale), *found.waves[1:]])


def _tensors(crystal: Crystal) -> np.ndarray:
    return crystal.tensors[:, :1, :1] if crystal.is_isotropic else crystal.tensors


def _transform(crystal: Crystal, turns: np.ndarray) -> np.ndarray:
    """Of the bonds from their first ends, as `(atoms, atoms, components, components)`."""
    (first, second, steps), tensors = crystal.ends(), _tensors(crystal)
    found = np.zeros((len(crystal.labels),) * 2 + tensors.shape[1:], complex)
    np.add.at(found, (first, second), np.exp(2j * np.pi * steps @ turns)[:, None, None] * tensors)
    return found


def _hermitian(blocks: np.ndarray) -> np.ndarray:
    size = blocks.shape[-1] * blocks.shape[-3]
    half = blocks.swapaxes(-2, -3).reshape(*blocks.shape[:-4], size, size)
    return half + half.swapaxes(-1, -2).conj()


def _eigenvalues(blocks: np.ndarray) -> np.ndarray:
    return np.linalg.eigvalsh(_hermitian(blocks))


def _wave(crystal: Crystal, turns: np.ndarray, band: float) -> Wave:
    wave = Wave(turns - np.ceil(turns.round(6) - 0.5) + 0, 0, np.zeros(0))
    matrix = _hermitian(_transform(crystal, turns))
    values, vectors = np.linalg.eigh(matrix.real if wave.is_real else matrix)
    best = vectors.T[values >= values[-1] - _ALIKE * band][::-1]
    spins = np.hstack(best.reshape(len(best), len(crystal.labels), -1))
    if crystal.is_isotropic:  # along z if it is collinear, and else turning in the xy plane
        lone = spins[:, :1] * ([0, 0, 1] if wave.is_real else [1, -1j, 0])
        is_planar = wave.is_real and len(best) > 1
        leading = (
            np.pad(spins[:, :2], ((0, 0), (0, 1))) if is_planar else lone / np.linalg.norm(lone)
        )
        spins = np.hstack([leading, spins[:, 1 + is_planar :]])
    return wave._replace(eigenvalue=float(values[-1]), spins=spins)


def _phases(wave: Wave, cells: Sequence[int]) -> np.ndarray:
    return np.exp(2j * np.pi * np.tensordot(wave.turns, np.indices(cells), 1))[..., None]


def modes_of(ordering: Ordering, cells: Sequence[int]) -> np.ndarray:
    """Real, as `(modes, *cells, atoms)`. A perfect order has `|m| = 1` in them."""
    found = []
    for wave in ordering.waves:
        for pattern in wave.patterns:
            own = _phases(wave, cells) * pattern
            found += (
                [own.real.round(12)] if wave.is_real else [2**0.5 * own.real, 2**0.5 * own.imag]
            )
    return np.array(found)


def texture_of(wave: Wave, cells: Sequence[int]) -> np.ndarray:
    """Unit vectors that follow it as well as they can, as `(*cells, atoms, 3)`."""
    spins = (_phases(wave, cells)[..., None] * wave.spins[:, :3]).real
    lengths = np.linalg.norm(spins, axis=-1, keepdims=True)
    return np.where(lengths > 1e-6, spins / lengths.clip(1e-6), [0, 0, 1])


def name_of(crystal: Crystal, ordering: Ordering) -> str:
    wave = ordering.waves[0]
    if not ordering.is_selected:
        return "frustrated magnet"
    if not wave.is_real:
        return "spiral"
    if len(wave.patterns) > 1:
        return "magnet with several patterns"  # as on the kagome lattice, or of decoupled layers
    (signs,) = wave.patterns
    if not wave.turns.any() and (signs >= 0).all():
        return "ferromagnet"
    if not wave.turns.any() and abs(signs @ crystal.moments) > _COMPENSATED * crystal.moments.sum():
        return "ferrimagnet"
    return f"{_cubic_type(crystal, wave)}antiferromagnet"


def as_text(wave: Wave) -> str:
    return f"({', '.join(f'{round(x, 4) + 0:g}' for x in wave.turns)})"


def in_words(crystal: Crystal, ordering: Ordering) -> list[str]:
    if not ordering.is_selected:
        return ["The exchange is frustrated: it selects no order, so measure structure_factor."]
    wave, name, count = ordering.waves[0], name_of(crystal, ordering), len(ordering.waves)
    entries = (
        f"{x.real:+.2g}" if wave.is_real else f"at {np.angle(x, deg=True):.0f} degrees"
        for x in wave.patterns[0]
    )
    pattern = ", ".join(map(" ".join, zip(crystal.labels, entries, strict=True)))
    pattern = (
        f"the pattern {pattern}" if len(wave.patterns) == 1 else f"{len(wave.patterns)} patterns"
    )
    star = f" or one of {count - 1} like it" * (count > 1)
    return [f"Order: {name}, with the wavevector {as_text(wave)}{star}, and {pattern}."]


def can_order(crystal: Crystal, ordering: Ordering, ions: Sequence[tuple[Any, np.ndarray]]) -> bool:
    """False if it is a chain, or a layer whose order could turn at no cost. `ions` are `(K, e)`."""
    if (dimensions := dimensions_of(crystal)) != 2:
        return dimensions == 3
    own = sum((np.asarray(k).reshape(-1, 1, 1) * e[:, None] * e[..., None] for k, e in ions), 0)
    own = np.broadcast_to(own, (len(crystal.labels), 3, 3))
    free, wave = free_axes(np.vstack([crystal.tensors, own])), ordering.waves[0]
    if len(free) != 1 or not wave.is_real or len(wave.patterns) > 1:
        return len(free) < 3
    (signs,), (axis,) = wave.patterns, free
    gain = np.einsum("a,abij,b->ij", signs, _whole_transform(crystal, wave.turns).real, signs)
    return bool(3 * axis @ (gain + own.sum(0)) @ axis > np.trace(gain + own.sum(0)))


def _whole_transform(crystal: Crystal, turns: np.ndarray) -> np.ndarray:
    found = _transform(crystal, turns)
    return found * np.eye(3) if crystal.is_isotropic else found


def _cubic_type(crystal: Crystal, wave: Wave) -> str:
    """By how many nearest neighbours oppose each atom, if it has an octahedron of six."""
    (first, second, steps), (signs,), lengths = crystal.ends(), wave.patterns, crystal.lengths()
    is_near, spans = lengths < _SAME_SHELL * lengths.min(), crystal.spans() / lengths[:, None]
    opposes = signs[first] * signs[second] * np.cos(2 * np.pi * steps @ wave.turns) < 0
    counts = set()
    for atom in range(len(signs)):
        ends = [(is_near & (x == atom), sign) for x, sign in ((first, 1), (second, -1))]
        around = np.vstack([sign * spans[own] for own, sign in ends])
        cosines = (a @ b for a, b in itertools.combinations(around, 2))
        if len(around) != 6 or max(cosines) > 1 / 4 or np.linalg.matrix_rank(around, 0.5) < 3:
            return ""
        counts.add(sum(int(opposes[own].sum()) for own, _ in ends))
    return _CUBIC_TYPES.get(counts.pop(), "") if len(counts) == 1 else ""
