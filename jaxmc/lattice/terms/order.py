"""An order parameter, checked and laid out on its lattice."""

import dataclasses
import functools
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmc._checks import array_module
from jaxmc.lattice.geometry.base import Geometry
from jaxmc.lattice.geometry.grid import Lattice, frame_of, has_basis
from jaxmc.lattice.geometry.names import cells_of
from jaxmc.lattice.terms.forms import Form, forms_of, saved
from jaxmc.lattice.terms.kinds import Order
from jaxmc.lattice.terms.placing import ByContent, digest_of
from jaxmc.lattice.terms.polynomials import Polynomial
from jaxmc.lattice.terms.spaces import Space
from jaxmc.lattice.terms.term import naming, require_arguments

_OFF_THE_NODES = np.pi / 8  # a phase at which no site of a short period is undecided


@dataclasses.dataclass(frozen=True, eq=False)
class OrderParameter(ByContent):
    """`V² |m|²` is the sum over `forms` and `modes` of `(Σ mode form(s))²`."""

    geometry: Geometry
    forms: tuple[Form, ...]
    wavevectors: np.ndarray | None
    pattern: np.ndarray | None
    occupied: np.ndarray | None

    @classmethod
    def of(cls, given: Any, space: Space, geometry: Geometry, occupied: Any) -> "OrderParameter":
        if not isinstance(given, Order):
            raise TypeError(
                f"order must be a terms.Order, such as Order(lambda s: s), not {given!r}"
            )
        with naming("the order"):
            if given.wavevectors is not None and given.pattern is not None:
                raise ValueError("give wavevectors or a pattern, but not both")
            require_arguments(given.function, 1)
            forms = tuple(forms_of(given.function, space, 1))
            waves = None if given.wavevectors is None else _waves(given.wavevectors, geometry)
            pattern = None if given.pattern is None else _pattern(given.pattern, geometry)
        return cls(geometry, forms, waves, pattern, occupied)

    @functools.cached_property
    def digest(self) -> Any:  # type: ignore[override]
        arrays = self.wavevectors, self.pattern, self.occupied
        return self.geometry, self.forms, *map(digest_of, arrays)

    def as_given(self) -> Order:
        return Order(saved(self.forms), self.wavevectors, pattern=self.pattern)

    @property
    def is_modulated(self) -> bool:
        return self.wavevectors is not None or self.pattern is not None

    def is_the_value(self, components: int) -> bool:
        own = [Polynomial([([k], 1)]) for k in range(components)]
        return [getattr(form, "polynomial", None) for form in self.forms] == own

    @functools.cached_property
    def _phases(self) -> np.ndarray:
        assert self.wavevectors is not None
        points = self.geometry.positions().reshape(self.geometry.size, -1)
        return self.wavevectors @ (points - points[0]).T

    @functools.cached_property
    def modes(self) -> np.ndarray | None:
        """As `(modes, flat sites)`; None for one that is 1 everywhere."""
        if not self.is_modulated:
            return None if self.occupied is None else self.occupied[None].astype(float)
        if self.pattern is not None:
            found = self.pattern.reshape(-1, self.geometry.size)
        else:
            found = np.vstack([np.cos(self._phases), np.sin(self._phases)])
            found = found[np.abs(found).max(1) > 1e-4]
            found = np.where(np.isclose(found, found.round(), atol=1e-6), found.round(), found)
        return found if self.occupied is None else found * self.occupied

    def vectors(self, values: Any) -> Any:
        """`function(s)`, as `(components, sites)`."""
        each = [form(values) for form in self.forms]
        return array_module(*each).stack(each)

    def modulated(self, vectors: Array) -> Array:
        """With a row for each mode of each component, whose sums are `V m`."""
        if self.modes is None:
            return vectors
        return (jnp.asarray(self.modes, float)[:, None] * vectors[None]).reshape(
            -1, vectors.shape[1]
        )

    def patterns(self, space: Space) -> list[np.ndarray]:
        """Stored values of all sites that make `|m|` large, for each wavevector and each sign."""
        if not self.is_modulated or not all(form.is_known for form in self.forms):
            return []
        choices = space.pattern_values()
        vectors = self.vectors(choices)
        if self.pattern is not None:
            waves = list(self.pattern.reshape(-1, 1, self.geometry.size))
        else:
            angles = self._phases + _OFF_THE_NODES
            waves = list(np.stack([np.cos(angles), np.sin(angles)], 1))
        # A spiral in the first two components, and a wave along each of the first and the last.
        pulls = [vectors[:2].T @ x for x in waves if len(x) == 2 and len(vectors) > 1]
        pulls += [np.outer(vectors[k], x[0]) for x in waves for k in {0, len(vectors) - 1}]
        picks = np.unique(
            [(sign * x).round(6).argmax(0) for x in pulls for sign in (1, -1)], axis=0
        )
        return [choices[..., pick] for pick in picks]


def _reals(name: str, given: Any) -> np.ndarray:
    found = np.asarray(given)
    if found.dtype.kind not in "iuf" or not found.size or not np.isfinite(found).all():
        raise ValueError(f"{name} must hold finite real numbers, not {given!r}")
    return found.astype(float)


def _waves(given: Any, lattice: Geometry) -> np.ndarray:
    if not isinstance(lattice, Lattice):
        raise ValueError("a Graph has no wavevectors: give a pattern")
    waves, vectors = np.atleast_2d(_reals("wavevectors", given)), frame_of(lattice)[0]
    if waves.shape[1:] != vectors.shape[1:]:
        raise ValueError(f"wavevectors must list vectors of {vectors.shape[1]} numbers each")
    turns = waves @ vectors.T / (2 * np.pi) * cells_of(lattice)
    misfits = (np.abs(turns - turns.round()) > 1e-3) & lattice.periodic[: len(vectors)]
    if misfits.any():
        wave, axis = np.argwhere(misfits)[0]
        raise ValueError(
            f"the wavevector {tuple(waves[wave].round(4).tolist())} has {turns[wave, axis]:.4g} "
            f"periods along axis {axis} of {cells_of(lattice)}: choose extents that it fits"
        )
    return waves


def _pattern(given: Any, geometry: Geometry) -> np.ndarray:
    pattern, has_cells = (
        _reals("pattern", given),
        isinstance(geometry, Lattice) and has_basis(geometry),
    )
    allowed = [geometry.shape, *[geometry.shape[-1:]] * has_cells]
    if pattern.shape[1:] == geometry.shape:
        return pattern
    if pattern.shape not in allowed:
        raise ValueError(
            f"its pattern has the shape {pattern.shape}, and must have one of {allowed}"
        )
    return np.broadcast_to(pattern, geometry.shape).copy()
