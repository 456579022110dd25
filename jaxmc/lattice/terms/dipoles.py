"""The dipolar term. It joins all sites, so a sweep takes one at a time, each in its exact field."""

import dataclasses
import functools
import itertools
import math
import sys
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmc._checks import one_of, real_array
from jaxmc._xla import apart, fourier, lanes
from jaxmc.lattice.contract.neighbours import GraphNeighbours
from jaxmc.lattice.geometry.base import Geometry
from jaxmc.lattice.geometry.ewald import dipolar_sums
from jaxmc.lattice.geometry.grid import Lattice, frame_of, required_lattice
from jaxmc.lattice.geometry.names import cells_of
from jaxmc.lattice.terms.kinds import Dipolar, Site
from jaxmc.lattice.terms.placing import ByContent, digest_of, place
from jaxmc.lattice.terms.polynomials import Monomial
from jaxmc.lattice.terms.spaces import Space, UnitVectors
from jaxmc.lattice.terms.sums import Around
from jaxmc.lattice.terms.term import Term, naming

SAMPLES = {"sphere": (1 / 3, 1 / 3, 1 / 3), "needle": (1 / 2, 1 / 2, 0), "slab": (0, 0, 1)}
_NEGLIGIBLE = 1e-8  # of the largest coupling, which is what the sums leave of a zero


@dataclasses.dataclass(frozen=True, eq=False)
class Dipoles(ByContent):
    """The form `½ Σ v · T v'` over all two sites, where `v` are the components of their values."""

    space: Space
    lattice: Lattice
    moments: np.ndarray
    """From the value at each site of a cell to its dipole, as `(sites, 3, components)`."""
    factors: tuple[float, ...] | None
    """Of demagnetization, if all three axes are periodic."""
    occupied: np.ndarray | None

    arity = sys.maxsize
    is_known = False
    """No symmetry of it is searched for."""

    @functools.cached_property
    def digest(self) -> Any:  # type: ignore[override]
        arrays = digest_of(self.moments), digest_of(self.occupied)
        return self.space, self.lattice, self.factors, arrays

    def vectors(self, stored: Any) -> Any:
        """As `(components, sites)`."""
        return self.space.decoded(stored).reshape(self.space.width, -1).astype(float)

    @functools.cached_property
    def _tensors(self) -> np.ndarray:
        """`T` at `[*step, a, b]`, where steps back count from the end. An open axis is doubled."""
        vectors, basis = (np.pad(x, ((0, 0), (0, 3 - x.shape[1]))) for x in frame_of(self.lattice))
        cells, wraps = np.array(cells_of(self.lattice)), [*self.lattice.periodic[: len(vectors)]]
        sizes = np.where(wraps, cells, 2 * cells)
        steps = (
            np.indices(sizes.tolist()).reshape(len(cells), -1).T + sizes // 2
        ) % sizes - sizes // 2
        apart = (steps @ vectors)[:, None, None] + (basis[None] - basis[:, None])
        periods, shape = (vectors * cells[:, None])[wraps], np.diag(self.factors or (0, 0, 0))
        sums = dipolar_sums(apart.reshape(-1, 3), periods, shape).reshape(*apart.shape, 3)
        found = np.einsum("aik,sabij,bjl->sabkl", self.moments, sums, self.moments, optimize=True)
        found[np.abs(found) < _NEGLIGIBLE * np.abs(found).max()] = 0
        return found.reshape(*sizes, *found.shape[1:])

    @functools.cached_property
    def _rows(self) -> np.ndarray:
        """As `(a, k, *steps, b, l)`, for all steps in order, so that a site's row is a slice."""
        steps = np.ix_(*(np.arange(1 - n, n) for n in cells_of(self.lattice)))
        wrapped = tuple(x % n for x, n in zip(steps, self._tensors.shape, strict=False))
        found, sites = self._tensors[wrapped], np.arange(len(self.moments))
        found[(*np.subtract(cells_of(self.lattice), 1), sites, sites)] = 0
        return np.moveaxis(found, (-4, -2), (0, 1))

    @functools.cached_property
    def _with_own_images(self) -> dict[Monomial, np.ndarray]:
        """The factors at each site of a cell. A unit vector's leave out what is constant."""
        own = np.einsum("aakl->akl", self._tensors[(0,) * (self._tensors.ndim - 4)])
        if isinstance(self.space, UnitVectors):
            own = own - own[:, :1, :1] * np.eye(self.space.width)
        pairs = itertools.combinations_with_replacement(range(self.space.width), 2)
        found = {(k, j): own[:, k, j] / (1 + (k == j)) for k, j in pairs}
        least = _NEGLIGIBLE * np.abs(self._tensors).max()
        return {power: x for power, x in found.items() if np.abs(x).max() > least}

    def powers(self) -> list[Monomial]:
        return [*((k,) for k in range(self.space.width)), *self._with_own_images]

    def around(self, neighbours: Any) -> list[Array]:
        """The factor of each of `powers` at some sites."""
        assert isinstance(neighbours, GraphNeighbours)
        sites, values = jnp.asarray(neighbours.sites), self.vectors(neighbours.state).T
        pulls = (
            self._pull(values, sites[0])[None]
            if len(sites) == 1
            else lax.map(functools.partial(self._pull, values), sites)
        )
        own = (jnp.asarray(x, float)[sites % len(x)] for x in self._with_own_images.values())
        is_there = True if self.occupied is None else jnp.asarray(self.occupied)[sites]
        return [jnp.where(is_there, x, 0) for x in (*pulls.T, *own)]

    def _pull(self, values: Array, site: Array) -> Array:
        (basis, width), cells = self._rows.shape[:2], cells_of(self.lattice)
        *cell, a = jnp.unravel_index(site, (*cells, basis))
        corner = a, 0, *(n - 1 - x for n, x in zip(cells, cell, strict=True)), 0, 0
        row = lax.dynamic_slice(
            jnp.asarray(self._rows, float),
            [*map(jnp.int32, corner)],
            (1, width, *cells, basis, width),
        ).reshape(width, -1, width)
        row = row if self.occupied is None else row * self.occupied[None, :, None]

        def product(row: Array, values: Array) -> Array:
            # Apart, or XLA would transpose it into a product that is ten times as slow.
            return apart(lambda x: jnp.tensordot(*x, axes=2), (row.reshape(row.shape[:3]), values))

        return lanes.chains_last(product, row, values)

    @functools.cached_property
    def _spectrum(self) -> np.ndarray:
        """As `(a k, b l, *waves)`."""
        axes, count = self._tensors.ndim - 4, len(self.moments) * self.space.width
        waves = np.fft.ifftn(self._tensors, axes=range(axes)).swapaxes(-2, -3)
        return np.moveaxis(waves.reshape(*waves.shape[:axes], count, count), (-2, -1), (0, 1))

    def total(self, stored: Array) -> Array:
        """By Fourier's transform."""
        values, cells, spectrum = self.vectors(stored), cells_of(self.lattice), self._spectrum
        values = values if self.occupied is None else values * self.occupied[None]
        field = jnp.moveaxis(values.T.reshape(*cells, -1), -1, 0)
        padding = [(0, n) for n in np.subtract(spectrum.shape[1:], field.shape)]
        real, imaginary = fourier.transform(jnp.pad(field, padding), len(cells))
        even = real[:, None] * real[None] + imaginary[:, None] * imaginary[None]
        odd = imaginary[:, None] * real[None] - real[:, None] * imaginary[None]
        return (even * spectrum.real + odd * spectrum.imag).sum() / 2

    def totals(self, stored: np.ndarray) -> np.ndarray:
        """On the host, of `(sites, configurations)`."""
        cells, (basis, _, width) = cells_of(self.lattice), self.moments.shape
        places = np.indices(cells).reshape(len(cells), -1)
        matrix = self._tensors[tuple(places[:, None] - places[..., None])]
        values = self.vectors(stored).reshape(width, *stored.shape)
        values = values if self.occupied is None else values * self.occupied[:, None]
        values = values.reshape(width, math.prod(cells), basis, -1)
        return np.einsum("kxac,xyabkl,lybc->c", values, matrix, values, optimize=True) / 2


class DipolarTerm(Term):
    form: Any = eqx.field(static=True, repr=False)

    @property
    def arity(self) -> int:
        return self.form.arity

    @property
    def is_long_ranged(self) -> bool:
        return True

    def factors(self, around: Around) -> list[Any]:
        return self.form.around(around.neighbours)

    def each(self, values: Array) -> Array:
        return self.form.total(values)[None]

    def as_given(self) -> Any:
        space, moments = self.form.space, self.form.moments
        sizes = moments[..., 0] if space.width == 1 else moments[:, 0, 0]
        return Dipolar(coupling=self.coupling, moments=sizes, sample=self.form.factors)


def dipolar_term(
    name: str, given: Dipolar, space: Space, geometry: Geometry, occupied: Any
) -> Term:
    with naming(f"the term {name!r}"):
        lattice = required_lattice(geometry, "it")
        if frame_of(lattice)[0].shape[1] > 3 or space.width > 3:
            raise ValueError("dipoles have at most three components, and lie in three dimensions")
        moments = _moments(given.moments, len(frame_of(lattice)[1]), space.width)
        form = Dipoles(space, lattice, moments, _factors(given.sample, lattice), occupied)
        coupling = real_array("coupling", given.coupling, scalar=True)
    return DipolarTerm(name, form, place(Site(None), lattice, occupied), coupling)


def _moments(given: Any, sites: int, width: int) -> np.ndarray:
    found, allowed = np.asarray(given), [(), (sites,), *[(sites, 3)] * (width == 1)]
    if found.dtype.kind not in "iuf" or found.shape not in allowed or not np.isfinite(found).all():
        raise ValueError(f"moments must be finite numbers in one of the shapes {allowed}")
    if found.ndim == 2:
        return found[..., None].astype(float)
    axes = np.eye(3)[:, :width] if width > 1 else np.eye(3)[:, 2:]
    return np.multiply.outer(np.broadcast_to(found, sites), axes)


def _factors(sample: Any, lattice: Lattice) -> tuple[float, ...] | None:
    if sum(lattice.periodic[: len(cells_of(lattice))]) < 3:
        if sample is not None:
            raise ValueError("sample is for three periodic axes: this lattice has its own shape")
        return None
    if sample is None or isinstance(sample, str):
        return SAMPLES[one_of("sample", sample or "sphere", SAMPLES)]
    factors = np.asarray(sample)
    is_sound = factors.shape == (3,) and factors.dtype.kind in "iuf" and (factors >= 0).all()
    if not is_sound or (factors.any() and not abs(factors.sum() - 1) < 1e-2):
        raise ValueError(
            f"sample must be one of {', '.join(SAMPLES)}, or three demagnetizing factors that add "
            f"up to 1 or are all 0, not {sample!r}"
        )
    return tuple(factors.astype(float).tolist())
