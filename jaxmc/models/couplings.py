"""Couplings: one for all bonds, one for each class, or one for each bond; numbers or matrices."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxmc._checks import SEVERAL_VALUES, array_module, is_traced, real_array
from jaxmc._xla import site_total
from jaxmc.lattice import Graph, Lattice, Model, Neighbours
from jaxmc.lattice.contract.neighbours import GraphNeighbours
from jaxmc.lattice.geometry.base import Geometry


def as_coupling(lattice: Geometry, given: ArrayLike | None, matrix: int = 0) -> Array | None:
    """Checked. `matrix` is the size of a matrix that may stand for each number, if any may."""
    weights = lattice.weights if isinstance(lattice, Graph) else None
    if given is None and weights is None:
        return None
    coupling, numbers = (
        real_array("coupling", weights if given is None else given),
        _shapes(lattice),
    )
    allowed = [*numbers, *((*shape, matrix, matrix) for shape in numbers if matrix)]
    if coupling.shape not in allowed:
        advice = f"; {SEVERAL_VALUES}" * (coupling.ndim == 1)
        raise ValueError(
            f"coupling must have a shape in {tuple(allowed)}, not {coupling.shape}{advice}"
        )
    if allowed.count(coupling.shape) > 1:
        raise ValueError(
            f"a coupling of shape {coupling.shape} could be numbers or matrices on this lattice: "
            f"give a matrix for each bond, as {allowed[-1]}"
        )
    if weights is not None and not _is_by_bond(lattice, coupling):
        raise ValueError("that coupling would drop the graph's weights: give J * graph.weights")
    if are_matrices(lattice, coupling):
        refuse_self_bonds(lattice)
    return coupling


def refuse_self_bonds(lattice: Geometry) -> None:
    if self_bonds(lattice).any():
        raise ValueError("a periodic extent of 1 joins spins to themselves: drop that axis")


def refuse_weights(model: Model) -> None:
    if isinstance(model.lattice, Graph) and model.lattice.weights is not None:
        raise ValueError(f"{type(model).__name__} takes no couplings: give a graph without weights")


def are_matrices(lattice: Geometry, coupling: Array | None) -> bool:
    return coupling is not None and coupling.shape not in _shapes(lattice)


def are_negative(lattice: Geometry, coupling: Array | None) -> bool:
    """Whether it is known that some bonds favour opposite spins, and none like ones."""
    if coupling is None or is_traced(coupling):
        return False
    signs = np.asarray(coupling)
    signs = np.trace(signs, axis1=-2, axis2=-1) if are_matrices(lattice, coupling) else signs
    signs = signs[lattice.bonds()[..., 0] >= 0] if _is_by_bond(lattice, coupling) else signs
    return bool((signs <= 0).all() and signs.any())


def along(lattice: Geometry, coupling: Array | None, k: int) -> Any:
    """Of the bonds in set `k`: one for all, or one for each along a last axis."""
    if coupling is None or not _leading(lattice, coupling):
        return 1.0 if coupling is None else coupling
    if _is_by_bond(lattice, coupling):
        tail = coupling.shape[len(lattice.bond_shape) :]
        own = coupling[k].reshape(-1, *tail) if isinstance(lattice, Lattice) else coupling
        return jnp.moveaxis(own, 0, -1)
    return _of_classes(coupling, _classes_along(lattice, k))


def around(model: Model, coupling: Array | None, neighbours: Neighbours) -> Callable[[Any], Any]:
    """As `along`, for each direction of those sites. A matrix has their own spin on its left."""
    lattice: Any = model.lattice
    if coupling is not None and _is_by_bond(lattice, coupling):
        each = model.at_bonds(coupling, neighbours)

    def as_listed(direction: Any) -> Any:
        if coupling is None or not _leading(lattice, coupling):
            return along(lattice, coupling, 0)
        if _is_by_bond(lattice, coupling):
            return each[direction]
        if isinstance(neighbours, GraphNeighbours):
            classes: Any = jnp.asarray(np.broadcast_to(lattice.bond_classes(), lattice.bond_shape))
            return _of_classes(
                coupling, classes[jnp.asarray(neighbours.rows.halves)[direction] >> 1]
            )
        k, is_backward = divmod(direction, 2)
        if not (classes := _classes_along(lattice, k)).ndim:
            return coupling[classes]
        origins = (neighbours.sites - is_backward * lattice.stencil[k][-1]) % lattice.shape[-1]
        return _of_classes(coupling, array_module(origins).take(classes, origins))

    def from_own_end(direction: Any) -> Array:
        matrices = with_sites(as_listed(direction))
        if not isinstance(neighbours, GraphNeighbours):
            return matrices.swapaxes(0, 1) if direction % 2 else matrices
        is_backward = jnp.asarray(neighbours.rows.halves)[direction] % 2 == 1
        return jnp.where(is_backward[None, None], matrices.swapaxes(0, 1), matrices)

    return from_own_end if are_matrices(lattice, coupling) else as_listed


def with_sites(matrices: Array) -> Array:
    """With a last axis, of length 1 if there is one matrix for all."""
    return matrices if matrices.ndim == 3 else matrices[..., None]


def for_each_bond(lattice: Lattice, coupling: Array) -> Array:
    """From one number for each class."""
    return jnp.broadcast_to(coupling[lattice.bond_classes()], lattice.bond_shape)


def over_bonds(
    lattice: Geometry, values: Array, term: Callable[[int, Array, Array], Array]
) -> Array:
    """The sum of `term(k, here, ahead)` over all bonds. Sites are the last axis of all these."""
    loops = self_bonds(lattice)
    terms = [
        jnp.where(present | loops[k], term(k, here, ahead), 0)
        for k, (here, ahead, present) in enumerate(lattice.ends(values))
    ]
    if terms and all(x.dtype == jnp.int32 and x.ndim == 1 for x in terms):
        return site_total(terms).astype(float)
    return sum((x.sum(dtype=float) for x in terms), jnp.zeros(()))


def self_bonds(lattice: Geometry) -> np.ndarray:
    """For each set, whether it joins every site to itself: a constant that sweeps never see."""
    if not isinstance(lattice, Lattice):
        return np.zeros(1, bool)
    wraps = np.where(lattice.periodic, np.mod(lattice.stencil, lattice.shape), lattice.stencil)
    return np.asarray(~wraps.any(1))


def self_coupling(lattice: Geometry, coupling: Array | None) -> Any:
    """The sum of their couplings, for each site."""
    loops = np.flatnonzero(self_bonds(lattice)).tolist()
    return sum(jnp.mean(jnp.asarray(along(lattice, coupling, k))) for k in loops)


def _shapes(lattice: Geometry) -> list[tuple[int, ...]]:
    return list(dict.fromkeys([(), (int(lattice.bond_classes().max()) + 1,), lattice.bond_shape]))


def _leading(lattice: Geometry, coupling: Array) -> tuple[int, ...]:
    return coupling.shape[:-2] if are_matrices(lattice, coupling) else coupling.shape


def _is_by_bond(lattice: Geometry, coupling: Array) -> bool:
    return _leading(lattice, coupling) == lattice.bond_shape


def _classes_along(lattice: Geometry, k: int) -> np.ndarray:
    """One for the whole set, or one for each of its bonds."""
    if not isinstance(lattice, Lattice):
        return np.broadcast_to(lattice.bond_classes(), lattice.bond_shape)
    classes = lattice.bond_classes()[k]
    if classes.size == 1:
        return classes.reshape(())
    classes = np.broadcast_to(classes, lattice.shape)
    used = np.unique(classes[lattice.inside(lattice.stencil[k])])
    return used.reshape(()) if len(used) == 1 else classes.ravel()


def _of_classes(coupling: Array, classes: Any) -> Array:
    if isinstance(classes, np.ndarray) and not np.ptp(classes):
        return coupling[classes.flat[0]]
    return jnp.moveaxis(coupling[classes], 0, -1)
