"""The ordered configurations that a Hamiltonian's description suggests, as stored values."""

import functools

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmc.lattice.terms import reflections
from jaxmc.lattice.terms.forms import Form
from jaxmc.lattice.terms.order import OrderParameter
from jaxmc.lattice.terms.spaces import Space
from jaxmc.models.derived.system import System


def suggested(system: System, *, are_unlike: bool) -> list[Array]:
    """Each uniform one, and the order's patterns. If they `are_unlike`, no symmetry relates two."""
    forms = tuple(term.form for term in system.terms) if are_unlike else None
    # Or XLA would compute all that follows from them while it compiles, and slowly.
    found = lax.optimization_barrier(_suggested(system.space, system.order, forms))
    return [jnp.broadcast_to(x, (*x.shape[:-1], system.graph.size)) for x in found]


@functools.lru_cache(maxsize=8)
def _suggested(
    space: Space, order: OrderParameter | None, forms: tuple[Form, ...] | None
) -> list[np.ndarray]:
    values = space.uniform_values()
    if forms and (family := reflections.keeping(space, forms)):
        values = values[..., np.unique(family.classes(), return_index=True)[1]]
    return [*np.moveaxis(values, -1, 0)[..., None], *(order.patterns(space) if order else ())]
