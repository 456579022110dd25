"""A clear error for an array that meets the values of a few sites, and does not fit them."""

import dataclasses
from typing import Any

import equinox as eqx
import jax
import numpy as np

from jaxmc._checks import SEVERAL_VALUES
from jaxmc.lattice.contract.inheritance import HAMILTONIAN, is_users
from jaxmc.lattice.contract.model import Model, layout_of, position_shapes
from jaxmc.lattice.storage.choosing import choose_storage


def require_arrays_at_sites(model: Model, order: str | None) -> None:
    if not is_users(model, *HAMILTONIAN):
        return
    layout, size = layout_of(model), model.lattice.size
    suspects = [
        f"`{jax.tree_util.keystr(path)[1:]}`"
        for path, leaf in jax.tree.leaves_with_path(model.rung(0))
        if eqx.is_array(leaf) and leaf.ndim and not leaf.size % size
    ]
    lists = [
        f"`{field.name}`"
        for field in dataclasses.fields(model)
        if field.name != "beta" and _is_a_list(getattr(model, field.name, None))
    ]
    if not (suspects or lists):
        return
    storage = choose_storage(layout.graph, order)
    state = jax.eval_shape(lambda x: storage.store(layout.to_sites(x)), position_shapes(model))

    def energies(model: Model, state: jax.Array, position: jax.Array) -> None:
        values, environment = storage.look(model, state, 0)
        if (shape := model.local_energy(values, environment).shape) != values.shape[-1:]:
            raise ValueError(f"it gives the shape {shape}, and not {values.shape[-1:]}")
        if lists and (shape := model.energy(position).shape):
            raise ValueError(f"`energy` gives the shape {shape}")

    try:
        eqx.filter_eval_shape(energies, model.rung(0), state, position_shapes(model))
    except (TypeError, ValueError) as error:
        if not suspects:
            raise ValueError(
                f"the Hamiltonian of {type(model).__name__} fails ({error}). Is "
                f"{' or '.join(lists)} a list where one number belongs? If so: {SEVERAL_VALUES}"
            ) from error
        raise ValueError(
            f"`local_energy` of {type(model).__name__} gets only some sites at a time, and fails "
            f"({error}). If {' or '.join(suspects)} has an entry for each site or bond, pick them "
            "in `environment`, with `self.at_sites(array, neighbours)` or `self.at_bonds`"
        ) from error


def _is_a_list(value: Any) -> bool:
    return isinstance(value, list | tuple | jax.Array | np.ndarray) and (
        getattr(value, "ndim", 1) == 1 and len(value) > 1 and all(map(eqx.is_array_like, value[:1]))
    )
