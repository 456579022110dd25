"""The ordered configurations that a Hamiltonian's description suggests, as stored values."""

import functools

import numpy as np

from jaxmc.lattice.terms import reflections
from jaxmc.lattice.terms.forms import Form
from jaxmc.lattice.terms.order import OrderParameter
from jaxmc.lattice.terms.spaces import Space
from jaxmc.models.derived.system import System


def suggested(system: System, *, are_unlike: bool) -> list[np.ndarray]:
    """Each uniform one, and the order's patterns. If they `are_unlike`, no symmetry relates two."""
    forms = tuple(term.form for term in system.terms) if are_unlike else None
    return _suggested(system.space, system.order, forms, system.graph.size)


@functools.lru_cache(maxsize=8)
def _suggested(
    space: Space, order: OrderParameter | None, forms: tuple[Form, ...] | None, size: int
) -> list[np.ndarray]:
    values = space.uniform_values()
    if forms and (family := reflections.keeping(space, forms)):
        values = values[..., np.unique(family.classes(), return_index=True)[1]]
    each = np.moveaxis(values, -1, 0)[..., None]
    uniform = [np.broadcast_to(value, (*value.shape[:-1], size)) for value in each]
    return uniform + (order.patterns(space) if order else [])
