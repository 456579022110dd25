"""The connected components of the open bonds of a lattice, as whole-array operations."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxmc._xla import repeated, site_count, stored, stored_flags
from jaxmc.lattice.geometry.base import Geometry
from jaxmc.lattice.geometry.grid import Lattice
from jaxmc.lattice.geometry.shifts import take_nearby

_JUMPS = 2
_SPREADS = 3  # by shifts alone, which cost little and save a round
_TRUSTED: dict[str, Any] = {"mode": "promise_in_bounds", "wrap_negative_indices": False}


def label_components(lattice: Geometry, bonds: Sequence[Array]) -> Array:
    """Each flat site's least connected site. `bonds` says of each set which are open.

    Labels are pointers to lower sites. A round hangs each tree on the lowest one that it touches,
    and then flattens the trees, so the rounds grow only as the log of a component's size.
    """

    # Under vmap, all chains form one graph: its gathers are cheaper, and its loop needs no masks.
    @jax.custom_batching.custom_vmap
    def label(stacked: Array) -> Array:
        return _label(lattice, stacked)

    @label.def_vmap
    def _(size: int, batched: Sequence[bool], stacked: Array) -> tuple[Array, bool]:
        return label(stacked), True

    return label(jnp.stack(list(bonds)).astype(jnp.int32))


def _along_offsets(lattice: Lattice, bonds: Array) -> Callable[[Array], Array]:
    """From labels to the lowest that each site has or is joined to."""
    table = lattice.neighbours()
    forward = list(jnp.moveaxis(bonds, -2, 0))
    are_open = stored_flags([*forward, *map(take_nearby, forward, table[1::2])])

    def lowest_near(labels: Array) -> Array:
        lowest = labels
        for bond, sites in zip(are_open(), [*table[::2], *table[1::2]], strict=True):
            lowest = jnp.minimum(lowest, jnp.where(bond > 0, take_nearby(labels, sites), labels))
        return lowest

    return lowest_near


def _along_edges(graph: Geometry, bonds: Array) -> Callable[[Array], Array]:
    """The same for a `Graph`."""
    tails, heads = graph.bonds().ravel(), graph.bonds()[:, ::-1].ravel()
    are_open = jnp.repeat(bonds[..., 0, :] > 0, 2, -1)

    def lowest_near(labels: Array) -> Array:
        return labels.at[..., tails].min(jnp.where(are_open, labels[..., heads], 2**31 - 1))

    return lowest_near


def _label(lattice: Geometry, bonds: Array) -> Array:
    """`bonds` is `(..., sets, bonds in each)`."""
    shape = (*bonds.shape[:-2], lattice.size)
    if isinstance(lattice, Lattice):
        lowest_near = _along_offsets(lattice, bonds)
    else:
        lowest_near = _along_edges(lattice, bonds)

    def flattened(labels: Array) -> tuple[Array, Array]:
        labels = repeated(lambda x: x.at[x].get(**_TRUSTED), _JUMPS, labels.ravel()).reshape(shape)
        return labels, stored([lowest_near(labels)])[0]

    def merge(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        labels, lowest = (array.ravel() for array in carry)
        return flattened(lowest.at[labels].min(lowest, **_TRUSTED))

    def goes_on(carry: tuple[Array, Array]) -> Array:
        return site_count((carry[0] != carry[1]).ravel()) > 0

    labels = own = jnp.arange(math.prod(shape), dtype=jnp.int32).reshape(shape)
    for _ in range(_SPREADS if isinstance(lattice, Lattice) else 1):
        (labels,) = stored([lowest_near(labels)])
    labels, _ = lax.while_loop(goes_on, merge, flattened(labels))
    return labels - own[..., :1]
