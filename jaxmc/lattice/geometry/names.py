"""What tables and figures call a lattice."""

import functools

from jaxmc.lattice.geometry.base import Geometry
from jaxmc.lattice.geometry.grid import Lattice, frame_of

_HYPERCUBIC = {1: "chain", 2: "square lattice", 3: "cubic lattice"}
_NAMED = {2: ("triangular", "honeycomb", "kagome"), 3: ("bcc", "fcc", "pyrochlore")}


def cells_of(geometry: Geometry) -> tuple[int, ...]:
    """The extents that a user gives, without the sites of a cell."""
    is_grid = isinstance(geometry, Lattice)
    return geometry.shape[: len(frame_of(geometry)[0])] if is_grid else geometry.shape  # type: ignore[arg-type]


def extents_of(geometry: Geometry) -> str:
    cells = cells_of(geometry)
    return "x".join(map(str, cells)) if len(cells) > 1 else f"{geometry.size}-site"


def kind_of(geometry: Geometry) -> str:
    if not isinstance(geometry, Lattice):
        return "graph"
    dimensions = len(cells_of(geometry))
    kind = _kinds(dimensions).get((geometry.stencil, geometry.cell), "lattice")
    return kind if all(geometry.periodic[:dimensions]) else f"open {kind}"


@functools.cache
def _kinds(dimensions: int) -> dict[tuple, str]:
    shape = (2,) * dimensions
    known = {f"{x} lattice": getattr(Lattice, x)(shape) for x in _NAMED.get(dimensions, ())}
    known[_HYPERCUBIC.get(dimensions, "hypercubic lattice")] = Lattice(shape)
    return {(one.stencil, one.cell): name for name, one in known.items()}
