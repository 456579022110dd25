"""Whether a model's `conditional` draws from its Hamiltonian."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxmc.lattice.checks.comparisons import (
    Comparison,
    Comparisons,
    Sites,
    against_parent,
    mismatch,
)
from jaxmc.lattice.contract.inheritance import as_written_for, is_outdated, with_methods
from jaxmc.mcmc.kernel import PyTree
from jaxmc.rng import Generator, Philox

_DRAWS, _ROUNDS, _BURN_IN = 2**18, 32, 12
_LARGEST_PULL = 7  # chance gives more with a probability below 2 exp(-7² / 2), or 5e-11


def conditional(model: Any, rng: Generator, position: PyTree) -> Comparisons:
    """From exact draws, an accepted Metropolis move is as likely as its reverse.

    So the change that it makes in any number is as likely positive as negative.
    """
    sites = Sites(model, position)

    def round_(carry: tuple[Array, Generator, Array], counts: Array) -> tuple[Any, None]:
        values, rng, sums = carry
        values, drawn, rng = model.conditional(rng, values, sites.environment)
        values = model.project(values)
        new, log_hastings, rng = model.proposal().propose(rng, values)
        change = _features(sites, new) - _features(sites, values)
        u, rng = rng.uniform(change.shape[1:])
        is_rejected = jnp.log(u) >= log_hastings - model.beta * change[0]
        change = jnp.where((counts & drawn & ~is_rejected)[None], change, 0)
        return (values, rng, sums + jnp.stack([change, change**2])), None

    def replica(rng: Generator) -> Array:
        # A conditional may work through parts of a value in turn, and so need a few rounds.
        start = sites.values, rng, jnp.zeros((2, *_features(sites, sites.values).shape))
        return jax.lax.scan(round_, start, jnp.arange(-_BURN_IN, _ROUNDS) >= 0)[0][2]

    sums = jax.vmap(replica)(rng.split(-(-_DRAWS // (_ROUNDS * sites.energies.size)))).sum(0)
    words = "do not follow exp(-beta local_energy), by {found:.0f} standard errors"
    found = {
        f"its draws {words}": _pulls(*sums.sum(-1)),
        f"its draws at {{site}} {words}": _pulls(*sums),
    }
    # No statistics would show a weak term. So see whether the method can know of it at all.
    if is_outdated(model, "conditional") and not _asks_local_energy(sites):
        parent = with_methods(
            as_written_for(model, "conditional"), environment=type(model).environment
        )
        found[mismatch("the parent's")] = against_parent(model, parent, rng, position)
    return found


def _features(sites: Sites, values: Array) -> Array:
    """For each site: the local energy, the squared length, and the components."""
    parts = jnp.vstack([values.real, values.imag] if jnp.iscomplexobj(values) else [values])
    parts = parts.reshape(-1, values.shape[-1]).astype(float)
    energies = sites.model.local_energy(values, sites.environment)
    return jnp.vstack([energies.astype(float), (parts**2).sum(0), parts])


def _pulls(total: Array, squares: Array) -> Comparison:
    # Rounding alone changes a unit vector's length, and not evenly.
    pulls = jnp.abs(total) / jnp.sqrt(squares + 1e-4)
    return Comparison(pulls.max(0), 0.0, slack=_LARGEST_PULL)


class _Asked(Exception):
    pass


def _refuse(*_: Any) -> None:
    raise _Asked


def _asks_local_energy(sites: Sites) -> bool:
    mute = with_methods(sites.model, local_energy=_refuse)
    try:
        mute.conditional(Philox(0), sites.values, sites.environment)
    except _Asked:
        return True
    return False
