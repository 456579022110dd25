"""How a model's Hamiltonian depends on its varied parameters, from a few configurations."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmc._xla import compiled
from jaxmc.lattice.contract.hints import disordered, hints_of
from jaxmc.lattice.contract.model import Model, layout_of
from jaxmc.lattice.contract.neighbours import on_sites
from jaxmc.lattice.storage.choosing import choose_storage
from jaxmc.lattice.storage.measuring import measure
from jaxmc.lattice.updates.starts import phases_of
from jaxmc.mcmc.kernel import PyTree
from jaxmc.mcmc.parameters import plain_with, required_varied
from jaxmc.mcmc.varied import Dependence
from jaxmc.rng import Generator, Philox

_PROBES, _ROUNDINGS = 48, 32
_BLEND = 0.3


def find_anchors(model: Model) -> tuple[int, ...]:
    """Two if the parameters enter through one factor; all, if the probes cannot tell."""
    energies = _finite(_probed(_energy, model, required_varied(model).arrays)["energy"])
    count, probes = energies.shape
    if probes > _PROBES / 2:
        first = int(np.abs(energies - energies[0]).sum(1).argmax())
        anchors = [first]
        while len(anchors) < probes / 3:
            misses = np.abs(_mixing(energies, anchors) @ energies[anchors] - energies).max(1)
            if misses.max() <= _rounding(energies):
                return tuple(sorted(anchors)) if anchors[1:] else (0, count - 1)
            anchors.append(int(misses.argmax()))
    return tuple(range(count))


def dependence_of(model: Model) -> Dependence:
    varied = required_varied(model)
    anchors, (first, *_, last) = list(varied.anchors), varied.anchors
    arrays = {
        path: jnp.concatenate([x, (x[first] + _BLEND * (x[last] - x[first])).astype(x.dtype)[None]])
        for path, x in varied.arrays.items()
    }
    records = _probed(_records, model, arrays)
    *others, blend = energies = _finite(records["energy"])
    is_all = len(anchors) == len(others)
    mixing = np.eye(len(others)) if is_all else _mixing(np.array(others), anchors)
    miss = blend - energies[first] - _BLEND * (energies[last] - energies[first])
    is_straight = len(anchors) == 2 and len(miss) and np.abs(miss).max() <= _rounding(energies)
    moving = {k for k, x in records.items() if not np.allclose(x, x[:1], 0, 0, equal_nan=True)}
    return Dependence(mixing, frozenset({"energy", *moving}), bool(is_straight))


def _mixing(energies: np.ndarray, anchors: list[int]) -> np.ndarray:
    rises = energies - energies[anchors[0]]
    shares = np.linalg.lstsq(rises[anchors[1:]].T, rises.T)[0].T
    found = np.column_stack([1 - shares.sum(1), shares])
    found[anchors] = np.eye(len(anchors))
    return found


def _finite(energies: np.ndarray) -> np.ndarray:
    """Without the probes that a constraint forbids."""
    return energies[:, np.isfinite(energies).all(0)].astype(float)


def _rounding(energies: np.ndarray) -> float:
    return _ROUNDINGS * np.finfo(np.float32).eps * np.abs(energies).max()


def _energy(model: Model, position: PyTree) -> dict[str, Array]:
    return {"energy": model.energy(position)}


def _records(model: Model, position: PyTree) -> dict[str, Array]:
    layout = layout_of(model)
    storage = choose_storage(layout.graph, None)
    return measure(model, storage, storage.store(layout.to_sites(position)))


def _probed(look: Callable[..., Any], model: Model, arrays: Any) -> dict[str, np.ndarray]:
    """As `(points, probes, ...)`."""
    with jax.core.eval_context():
        return jax.device_get(compiled(_at_probes, runs_once=True)(look, model, arrays))


def _at_probes(look: Callable[..., Any], model: Model, arrays: Any) -> dict[str, Array]:
    one = model.rung(0)

    def at_all_points(probe: tuple[Generator, Array]) -> dict[str, Array]:
        position = _probe(one, *probe)
        return jax.vmap(lambda own: look(plain_with(model, own, one.beta), position))(arrays)

    found = jax.lax.map(at_all_points, (Philox(0).split(_PROBES), jnp.arange(_PROBES)))
    return {name: x.swapaxes(0, 1) for name, x in found.items()}


def _probe(model: Model, rng: Generator, index: Array) -> PyTree:
    """An ordered configuration, of which a share of the sites from 0 to 1 is random."""
    (hot, rng), layout = model.start(rng, True), layout_of(model)
    cold, rng = model.start(rng, False)
    phases = [cold, *phases_of(model)]
    cold = jax.tree.map(lambda *each: jnp.stack(each)[index % len(phases)], *phases)
    if quenched := disordered(model):
        cold = quenched.with_disorder_of(cold, hot)
    hot, cold = layout.to_sites(hot), layout.to_sites(cold)
    is_hot = on_sites(rng.uniform(hot.shape[-1:])[0] < index / (_PROBES - 1), hot)
    return hints_of(model).with_held_values(layout.from_sites(jnp.where(is_hot, hot, cold)))
