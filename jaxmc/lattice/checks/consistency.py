"""A check that a model's two energies agree."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmc.lattice.contract.model import Model
from jaxmc.lattice.storage.sites import Indexed
from jaxmc.rng import Generator
from jaxmc.rng.catalogue import as_generator
from jaxmc.rng.seeds import Seed

_SITES = 64


def check_local_energy(model: Model, *, seed: Seed | Generator = 0) -> float:
    """Raise unless changing one site changes `local_energy` as it changes `energy`.

    It tries the model's proposal at up to 64 sites of a hot configuration, the first and the last
    among them, and returns the largest discrepancy. Use a small lattice: rounding grows with it.
    """
    size = model._graph.size
    sites = np.unique(np.linspace(0, size - 1, _SITES).astype(int))
    local, total, energy = map(np.asarray, _changes(model, as_generator(seed), jnp.asarray(sites)))
    rounding = 30 * np.finfo(energy.dtype).eps * (abs(energy) + size + np.abs(total).max())
    worst = np.argmax(np.nan_to_num(np.abs(local - total), nan=np.inf))
    if not abs(local - total)[worst] <= rounding:
        site = tuple(map(int, np.unravel_index(sites[worst], model._graph.shape)))
        raise ValueError(
            f"a move at {site} changes local_energy by {local[worst]:.6g}, but energy by "
            f"{total[worst]:.6g}: local_energy must hold every term with that site, each in full"
        )
    return float(abs(local - total)[worst])


@eqx.filter_jit
def _changes(model: Model, rng: Generator, sites: Array) -> tuple[Array, Array, Array]:
    position, rng = model.start(rng, True)
    values, environment = Indexed(model._graph, "typewriter").look(model, model._to_sites(position))
    proposed, _, _ = model.proposal().propose(rng, values)
    local = model.local_energy(proposed, environment) - model.local_energy(values, environment)
    energy = jnp.asarray(model.energy(position), float)

    def changed(site: Array) -> Array:
        return model.energy(model._from_sites(values.at[..., site].set(proposed[..., site])))

    return local[sites], jax.lax.map(changed, sites) - energy, energy
