"""The starts of a lattice that have a name, and those of its phases."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxmc.lattice.contract.capabilities import HasPhases
from jaxmc.lattice.contract.hints import HasLayout, disordered, hints_of
from jaxmc.lattice.contract.inheritance import HAMILTONIAN, is_users
from jaxmc.lattice.contract.model import Model, position_shapes
from jaxmc.lattice.updates.proposals import Choice
from jaxmc.mcmc.kernel import PyTree
from jaxmc.rng import Generator, Philox

STARTS = ("hot", "cold", "up")
_CANDIDATES = 64


def is_ordered(start: PyTree) -> bool:
    return start is None or (isinstance(start, str) and start != "hot")


def named_start(model: Model, rng: Generator, name: str) -> tuple[PyTree, Generator]:
    own = None if name != "up" or is_users(model, "start") else hints_of(model).pointing_up()
    if name != "up" or (own is None and disordered(model)):  # whose cold spins are all up
        return model.start(rng, name == "hot")
    return _highest_cold_start(model) if own is None else own, rng


def phases_of(model: Model) -> list[PyTree]:
    """Those that it names, and for a user's own Hamiltonian of few states each uniform one."""
    like, found = (
        position_shapes(model),
        list(model.phases() if isinstance(model, HasPhases) else ()),
    )
    if any(jax.tree.map(jnp.shape, phase) != jax.tree.map(jnp.shape, like) for phase in found):
        raise ValueError(f"each of `phases` must have the shape {jax.tree.map(jnp.shape, like)}")
    if is_users(model, *HAMILTONIAN) and not isinstance(model, HasLayout):
        proposal, is_plain = model.proposal(), getattr(like, "shape", None) == model.lattice.shape
        values = proposal.values if is_plain and isinstance(proposal, Choice) else ()
        found += [jnp.full(like.shape, jax.lax.optimization_barrier(value)) for value in values]
    return [jax.tree.map(lambda x, one: jnp.asarray(x, one.dtype), phase, like) for phase in found]


def _highest_cold_start(model: Model) -> PyTree:
    """Of some that are the same for all chains and seeds, the one with the largest sum."""

    def total(rng: Generator) -> Array:
        leaves = jax.tree.leaves(model.start(rng, False)[0])
        return jnp.stack([jnp.real(leaf).sum(dtype=float) for leaf in leaves]).sum()

    rngs = Philox(0).split(_CANDIDATES)
    best = jax.lax.map(total, rngs).argmax()
    return model.start(jax.tree.map(lambda leaf: leaf[best], rngs), False)[0]
