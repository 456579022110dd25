"""For each method that restates the Hamiltonian, numbers that agree if it states the same one.

Each function takes a model at one beta, a generator and a position. It returns comparisons, under
the words for their failure.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmc import variates
from jaxmc.lattice.algebra.vectors import dot
from jaxmc.lattice.contract.hints import breaking
from jaxmc.lattice.contract.inheritance import as_written_for
from jaxmc.lattice.contract.model import Model, graph_of, layout_of
from jaxmc.lattice.storage.choosing import choose_storage
from jaxmc.lattice.storage.measuring import measure_quickly
from jaxmc.lattice.storage.packed import packed_storage
from jaxmc.mcmc.kernel import PyTree
from jaxmc.mcmc.proposals import require_same_layout
from jaxmc.rng import Generator

_SINGLE_SITES = 64


class Comparison(NamedTuple):
    found: Any
    expected: Any
    size: Any = 0.0
    """Of the numbers that were rounded on the way."""
    slack: Any = 0.0
    """What they may differ by beyond rounding."""
    sites: Any = None
    """Of the entries, unless they are all sites in order."""


Comparisons = dict[str, Comparison]
Compare = Callable[[Any, Generator, PyTree], Comparisons]


class Sites:
    """All sites of a position, each in its environment."""

    def __init__(self, model: Model, position: PyTree) -> None:
        self.model, self.layout = model, layout_of(model)
        storage = choose_storage(self.layout.graph, "typewriter")
        self.values, self.environment = storage.look(model, self.layout.to_sites(position), None)
        self.energies = model.local_energy(self.values, self.environment)

    def proposed(self, rng: Generator) -> Array:
        return self.model.proposal().propose(rng, self.values)[0]

    def rise(self, new: Array) -> Array:
        require_same_layout(new, self.values)
        return self.model.local_energy(new, self.environment) - self.energies

    def compare(self, new: Array, expected: Any) -> Comparison:
        """The rise in `local_energy`, wherever that is finite to begin with."""
        found, is_allowed = self.rise(new), ~jnp.isposinf(self.energies)
        size = _largest(self.energies) + _largest(found)
        return Comparison(jnp.where(is_allowed, found, 0), jnp.where(is_allowed, expected, 0), size)


def _largest(values: Array) -> Array:
    return jnp.abs(jnp.nan_to_num(values, posinf=0, neginf=0)).max()


def _against_energy(
    model: Model, rng: Generator, position: PyTree, groups: np.ndarray, chosen: np.ndarray
) -> Comparison:
    """Move the sites of one chosen group at a time, which must not be neighbours."""
    sites = Sites(model, position)
    new, energy = sites.proposed(rng), jnp.asarray(model.energy(position), float)
    rises = sites.rise(new)

    def changes(group: Array) -> tuple[Array, Array]:
        values = jnp.where(jnp.broadcast_to(groups == group, new.shape), new, sites.values)
        total = model.energy(sites.layout.from_sites(values)) - energy
        return jnp.where(groups == group, rises, 0).sum(dtype=float), total

    local, total = jnp.where(jnp.isposinf(energy), 0, jnp.stack(jax.lax.map(changes, chosen)))
    return Comparison(local, total, _largest(energy) + len(groups) + _largest(total), sites=chosen)


def single_sites(model: Model, rng: Generator, position: PyTree) -> Comparisons:
    sites = np.arange(layout_of(model).graph.size)
    chosen = np.unique(np.linspace(0, sites[-1], _SINGLE_SITES).astype(int))
    return {mismatch("energy"): _against_energy(model, rng, position, sites, chosen)}


def whole_colours(model: Model, rng: Generator, position: PyTree) -> Comparisons:
    """This reaches every site, and adds up a term that is too weak to see at one."""
    colours = layout_of(model).graph.colours()
    words = "a move of many sites changes local_energy by {found:.6g}, but energy by {expected:.6g}"
    return {words: _against_energy(model, rng, position, colours, np.unique(colours))}


def reflection(model: Any, rng: Generator, position: PyTree) -> Comparisons:
    sites = Sites(model, position)
    found = sites.compare(model.reflect(sites.values, sites.environment), 0)
    # A local energy may count from the present value, and then shows no size by itself.
    size = jnp.maximum(found.size, _largest(sites.rise(sites.proposed(rng))))
    return {"at {site} it changes local_energy by {found:.6g}": found._replace(size=size)}


def deviation(model: Any, rng: Generator, position: PyTree) -> Comparisons:
    sites = Sites(model, position)
    width, new = model.conditional_deviation(sites.environment), sites.proposed(rng)
    mean = (model.reflect(sites.values, sites.environment) + sites.values) / 2
    expected = ((new - mean) ** 2 - (sites.values - mean) ** 2) / (2 * model.beta * width**2)
    return {mismatch("a normal conditional"): sites.compare(new, expected)}


def vector_spins(model: Model, rng: Generator, position: PyTree) -> Comparisons:
    sites = Sites(model, position)
    new = sites.proposed(rng)
    if jax.tree.map(jnp.shape, sites.environment) != new.shape:
        raise ValueError("the environment must be one vector a site, as the spin is")
    expected = dot(sites.values - new, sites.environment)
    return {mismatch("minus the spin times its environment"): sites.compare(new, expected)}


def mismatch(other: str) -> str:
    return (
        "a move at {site} changes local_energy by {found:.6g}, but " + other + " by {expected:.6g}"
    )


def against_parent(model: Model, parent: Model, rng: Generator, position: PyTree) -> Comparison:
    sites = Sites(model, position)
    new = sites.proposed(rng)
    return sites.compare(new, Sites(parent, position).rise(new))


def packing(model: Model, rng: Generator, position: PyTree) -> Comparisons:
    """Without regard to rounding, since nothing but speed is lost by not packing."""
    found = against_parent(model, as_written_for(model, "spin_packing"), rng, position)
    sizes = Comparison(jnp.abs(layout_of(model).to_sites(position)), 1)
    return {mismatch("packed spins'"): found._replace(size=0.0), "a spin is not ±1": sizes}


def embedding(model: Any, rng: Generator, position: PyTree) -> Comparisons:
    """Clusters are right if the energy plus the positive costs is the same after any move."""
    broken = breaking(model)
    sites, lattice = Sites(broken.without_pins() if broken else model, position), graph_of(model)
    embedded, rng = model.embedding(rng)
    numbers, rng = variates.integers(rng, lattice.size, below=embedded.symmetries - 1)
    old, new = sites.values, embedded.move(sites.values, 1 + numbers)
    pairs = lattice.bonds().reshape(-1, 2)

    def costs(own: Array, others: Array) -> Array:
        """Of each site's bonds, where it has `own` and its neighbours have `others`."""

        def at_end(end: int, first: Array, second: Array) -> Array:
            each = [
                jnp.where(a[2], jnp.maximum(embedded.cost(k, a[0], b[1]), 0), 0)
                for k, (a, b) in enumerate(zip(*map(lattice.ends, (first, second)), strict=True))
            ]
            return jax.ops.segment_sum(jnp.concatenate(each), pairs[:, end], lattice.size)

        return at_end(0, own, others) + at_end(1, others, own)

    before, alike = costs(old, old), embedded.move(old, jnp.full_like(numbers, 1 + numbers[0]))
    alone = sites.compare(
        new, before - costs(new, old) + (broken.site_rises(old, new) if broken else 0)
    )
    unmoved = (embedded.move(old, 0 * numbers) != old).reshape(-1, lattice.size).any(0)
    return {
        mismatch("its bonds' energy"): alone._replace(size=alone.size + _largest(before)),
        "moving all sites alike changes the costs at {site} from {expected:.6g} to {found:.6g}": (
            Comparison(costs(alike, alike), before, alone.size + _largest(before))
        ),
        "symmetry 0 moves the value at {site}": Comparison(unmoved.astype(float), 0.0),
    }


def measurements(model: Model, rng: Generator, position: PyTree) -> Comparisons:
    layout, found = layout_of(model), {}
    storages = [choose_storage(layout.graph, order) for order in ("typewriter", "checkerboard")]
    first, *others = (
        measure_quickly(model, storage, storage.store(layout.to_sites(position)))
        for storage in filter(None, [*storages, packed_storage(model)])
    )
    for index, record in enumerate(others):
        for name, value in record.items():
            words = f"its {name!r} is {{found:.6g}} in layout {index + 1}, but {{expected:.6g}} in "
            found[words + "another: see `View.bond_sum`"] = Comparison(
                value, first[name], slack=1e-3 * (1 + _largest(value))
            )
    if "energy" in first:
        energy = model.energy(position) / model.lattice.size
        words = "it gives the energy {found:.6g} a site, but `energy` gives {expected:.6g}"
        found[words] = Comparison(first["energy"], energy, 1 + _largest(energy))
    return found
