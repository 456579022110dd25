"""Exact means of a small Hamiltonian of few states, from a sum over all its configurations."""

import functools
from typing import Any

import jax
import numpy as np
from scipy.special import softmax

from jaxmc.lattice.terms.spaces import States
from jaxmc.lattice.terms.term import whole_totals
from jaxmc.models.derived.system import System

_MOST_BITS = 16


def exact_at(system: System, beta: float) -> dict[str, float]:
    space, size = system.space, system.graph.size
    if not isinstance(space, States) or size * np.log2(len(space)) > _MOST_BITS or system.samples:
        return {}
    leaves, structure = jax.tree.flatten(system)
    each = _records(structure, tuple((x.shape, *np.ravel(np.asarray(x)).tolist()) for x in leaves))
    weights = softmax(-beta * size * each["energy"])
    found = {name: weights @ values for name, values in each.items()}
    found["specific_heat"] = beta**2 * size * weights @ (each["energy"] - found["energy"]) ** 2
    if (m := each.get("abs_magnetization")) is not None:
        found["susceptibility"] = beta * size * weights @ (m - found["abs_magnetization"]) ** 2
        found["binder"] = 1 - weights @ m**4 / (3 * (weights @ m**2) ** 2)
    return found


@functools.lru_cache(maxsize=4)
def _records(structure: Any, couplings: tuple[Any, ...]) -> dict[str, np.ndarray]:
    system = jax.tree.unflatten(structure, [np.reshape(x, shape) for shape, *x in couplings])
    size, found = system.graph.size, {}
    every = system.space.codes[np.indices((len(system.space),) * size).reshape(size, -1)]
    for term in system.terms:
        if term.is_long_ranged:
            found[term.name] = term.form.totals(every) / size
            continue
        with jax.core.eval_context():
            weights = term.where.exists * np.asarray(term.weights() if term.is_weighted else 1)
        found[term.name] = np.tensordot(weights, term.form(*every[term.where.members]), 2) / size
    energy = sum(term.strength * found[term.name] for term in system.terms)
    found = whole_totals(system.terms, found) | {"energy": energy}
    if order := system.order:
        modes = np.ones((1, size)) if order.modes is None else order.modes
        found["abs_magnetization"] = (
            np.sqrt(((modes @ order.vectors(every)) ** 2).sum((0, 1))) / size
        )
    return found
