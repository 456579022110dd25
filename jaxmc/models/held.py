"""Sites that take no part in the dynamics: vacancies, and spins that are fixed."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxmc._checks import is_traced
from jaxmc.lattice.geometry.base import Geometry
from jaxmc.models.couplings import refuse_self_bonds

Fixed = tuple[ArrayLike, ArrayLike]


class HeldSites(eqx.Module):
    """`fixed` is a mask, and `values` a whole position, of which only the held sites count."""

    occupied: Array | None
    fixed: Array | None
    values: Array

    def mask(self) -> Array:
        empty = False if self.occupied is None else ~self.occupied
        return jnp.asarray(empty | (False if self.fixed is None else self.fixed))

    def imposed_on(self, position: Array) -> Array:
        return _where(self.mask(), self.values.astype(position.dtype), position)

    def saved_arguments(self) -> dict[str, Any]:
        fixed = None if self.fixed is None else (self.fixed, self.values)
        return {"occupied": self.occupied, "fixed": fixed}


def held_sites(
    lattice: Geometry,
    occupied: ArrayLike | None,
    fixed: Fixed | None,
    vacancy: np.ndarray,
    check: Callable[[Any, str], None],
) -> HeldSites | None:
    """`vacancy` is the value of an empty site, and `check` raises unless it is given spins."""
    if occupied is None and fixed is None:
        return None
    if occupied is not None:
        refuse_self_bonds(lattice)
    shape = (*lattice.shape, *vacancy.shape)
    values, where = jnp.broadcast_to(vacancy, shape), None
    occupied = None if occupied is None else as_mask("occupied", occupied, lattice.shape)
    if fixed is not None:
        if not isinstance(fixed, tuple | list) or len(fixed) != 2:
            raise TypeError("fixed must be a pair: a mask of the sites, and their values")
        where = as_mask("the mask of fixed", fixed[0], lattice.shape)
        where = where if occupied is None else where & occupied
        if np.shape(fixed[1]) not in (vacancy.shape, shape):
            raise ValueError(
                f"fixed values must have the shape {vacancy.shape} or {shape}, "
                f"not {np.shape(fixed[1])}"
            )
        given = jnp.broadcast_to(jnp.asarray(fixed[1]), shape)
        if not is_traced((given, where)):
            check(np.asarray(given)[np.asarray(where)], "every fixed spin")
        values = _where(where, given, values).astype(values.dtype)
    return HeldSites(occupied, where, values)


def as_mask(name: str, mask: Any, shape: tuple[int, ...]) -> Array:
    if np.shape(mask) != shape or not (is_traced(mask) or np.isin(mask, (0, 1)).all()):
        raise ValueError(f"{name} must be True or False for each site, in the shape {shape}")
    return jnp.asarray(mask, bool)


def _where(sites: Array, chosen: Array, others: Array) -> Array:
    return jnp.where(jnp.expand_dims(sites, range(sites.ndim, chosen.ndim)), chosen, others)
