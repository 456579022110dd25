"""The connected components of the open bonds of a lattice, as whole-array operations."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmc._xla import TRUSTED, apart, repeated, site_count, stored, stored_flags
from jaxmc.lattice.geometry.base import Geometry
from jaxmc.lattice.geometry.grid import Lattice
from jaxmc.lattice.geometry.rows import all_rows
from jaxmc.lattice.geometry.shifts import take_nearby

_HIGHEST = 2**31 - 1
_JUMPS = 2
_SPREADS = 3  # by shifts alone, which cost little and save a round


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


def _along_rows(graph: Any, bonds: Array) -> Callable[[Array], Array]:
    """The same for a `Graph`, with all chains along a last axis, so that they share its lookups."""
    neighbours, halves, present, owners, _ = all_rows(graph)
    # An absent bond leads back to its site, and a closed one sets every bit of the label it sees.
    neighbours = np.where(present, neighbours, np.arange(graph.size) if owners is None else owners)
    bars = apart(lambda x: (x.T - 1) & _HIGHEST, bonds.reshape(-1, bonds.shape[-1]))
    barred = apart(lambda x: x.at[halves >> 1].get(**TRUSTED), bars)

    def lowest_near(labels: Array) -> Array:
        lowest = (labels.at[neighbours].get(**TRUSTED) | barred).min(0)
        if owners is not None:
            lowest = jax.ops.segment_min(lowest, owners, graph.size, True)
        return jnp.minimum(labels, lowest)

    return lowest_near


def _label(lattice: Geometry, bonds: Array) -> Array:
    """`bonds` is `(..., sets, bonds in each)`."""
    shape = (*bonds.shape[:-2], lattice.size)
    own = jnp.arange(math.prod(shape), dtype=jnp.int32).reshape(shape)
    if isinstance(lattice, Lattice):
        return _joined(_along_offsets(lattice, bonds), own) - own[..., :1]
    own = own.reshape(lattice.size, -1)
    return (_joined(_along_rows(lattice, bonds), own) // own.shape[1]).T.reshape(shape)


def _joined(lowest_near: Callable[[Array], Array], labels: Array) -> Array:
    """From the flat index of each entry to the least one of its component."""
    shape = labels.shape

    def flattened(labels: Array) -> tuple[Array, Array]:
        labels = repeated(lambda x: x.at[x].get(**TRUSTED), _JUMPS, labels.ravel()).reshape(shape)
        return labels, stored([lowest_near(labels)])[0]

    def merge(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        labels, lowest = (array.ravel() for array in carry)
        return flattened(lowest.at[labels].min(lowest, **TRUSTED))

    def goes_on(carry: tuple[Array, Array]) -> Array:
        return site_count((carry[0] != carry[1]).ravel()) > 0

    for _ in range(_SPREADS):
        (labels,) = stored([lowest_near(labels)])
    return lax.while_loop(goes_on, merge, flattened(labels))[0]
