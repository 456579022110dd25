"""A clear error for an array of the whole lattice that meets the values of a few sites."""

import equinox as eqx
import jax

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
    if not suspects:
        return
    storage = choose_storage(layout.graph, order)
    state = jax.eval_shape(lambda x: storage.store(layout.to_sites(x)), position_shapes(model))

    def energies(model: Model, state: jax.Array) -> None:
        values, environment = storage.look(model, state, 0)
        if (shape := model.local_energy(values, environment).shape) != values.shape[-1:]:
            raise ValueError(f"it gives the shape {shape}, and not {values.shape[-1:]}")

    try:
        eqx.filter_eval_shape(energies, model.rung(0), state)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"`local_energy` of {type(model).__name__} gets only some sites at a time, and fails "
            f"({error}). If {' or '.join(suspects)} has an entry for each site or bond, pick them "
            "in `environment`, with `self.at_sites(array, neighbours)` or `self.at_bonds`"
        ) from error
