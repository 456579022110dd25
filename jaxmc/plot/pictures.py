"""Panels of whole arrays: configurations, structure factors and distributions of the overlap."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from jaxmc.lattice import Lattice
from jaxmc.lattice.contract.hints import Layout
from jaxmc.lattice.contract.model import Model, layout_of
from jaxmc.lattice.geometry.base import Geometry
from jaxmc.lattice.geometry.grid import bond_vectors, frame_of
from jaxmc.lattice.geometry.triangles import plane_of
from jaxmc.models.hamiltonian import Hamiltonian
from jaxmc.plot.panels import plain
from jaxmc.plot.textures import draw_spins, has_vectors

_MOST_CELLS, _MOST_BONDS = 128, 5000
_PANEL_POINTS, _MOST_TICKS = 170, 4


def draw_configuration(axes: Axes, model: Model, position: Any) -> None:
    """Of one layer of cells: vector spins, or else the first component of each site's value."""
    if has_vectors(model):
        draw_spins(axes, model, position)
    else:
        _draw_first_component(axes, model, position)
    axes.set(xticks=[], yticks=[], xlabel="last configuration of chain 0")


def _draw_first_component(axes: Axes, model: Model, position: Any) -> None:
    layout, lattice = layout_of(model), model.lattice
    if isinstance(model, Hamiltonian):  # which stores codes for its values
        layout, position = Layout(lattice), position["spins"] if model.is_quenched() else position
    values = np.asarray(layout.to_sites(position)).real.reshape(-1, layout.graph.size)[0]
    values = values.reshape(*lattice.shape, -1)[..., 0]
    limit = max(1, np.abs(values).max())
    colours: Any = {"cmap": "coolwarm", "vmin": -limit, "vmax": limit}
    if isinstance(lattice, Lattice) and _is_square(lattice):
        plane = np.atleast_2d(values.squeeze())
        plane = plane.reshape(*plane.shape[:2], -1)[..., 0]
        axes.imshow(plane, aspect="equal" if len(plane) > 1 else "auto", **colours)
    else:
        points, shown, bonds = _layer(lattice)
        if len(bonds) <= _MOST_BONDS:
            axes.add_collection(
                LineCollection(list(points[bonds]), colors="0.7", linewidths=0.4, zorder=0)
            )
        area = min(80, 0.4 * _PANEL_POINTS**2 / shown.sum())
        x, y = points[shown].T
        axes.scatter(x, y, s=area, c=values.ravel()[shown], linewidths=0, **colours)
        axes.set_aspect("equal", "datalim")


def _is_square(lattice: Lattice) -> bool:
    vectors, basis = frame_of(lattice)
    return len(basis) == 1 and np.array_equal(vectors, np.eye(len(vectors)))


def _layer(lattice: Geometry) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Where each flat site is drawn, which are, and their bonds that do not wrap around."""
    points, bonds = lattice.positions().reshape(lattice.size, -1), lattice.bonds().reshape(-1, 2)
    shown, drawn = np.ones(lattice.shape, bool), bonds[:, 0] >= 0
    if isinstance(lattice, Lattice):
        vectors = frame_of(lattice)[0]
        for axis in range(len(vectors)):
            shown[*[slice(None)] * axis, _MOST_CELLS if axis < 2 else 1 :] = False
        spans = points[bonds[:, 1]] - points[bonds[:, 0]]
        drawn &= np.isclose(spans, bond_vectors(lattice).reshape(spans.shape)).all(1)
        points = points @ plane_of(vectors[:2])
    flat = np.pad(points, ((0, 0), (0, 1)))[:, :2]
    return flat, shown.ravel(), bonds[drawn & shown.ravel()[bonds].all(1)]


def draw_structure_factor(
    axes: Axes,
    betas: np.ndarray,
    labels: list[str],
    waves: np.ndarray,
    values: np.ndarray,
    errors: np.ndarray,
) -> None:
    """Centred on `q = 0`; in three dimensions, the plane of two axes that holds the peak."""
    coldest = int(betas.argmax())
    values, errors = values[coldest], errors[coldest]
    axes.set_title(f"structure_factor, {labels[coldest]}", fontsize="medium")
    long = np.flatnonzero(np.array(values.shape) > 1)[:2].tolist()
    if len(long) < 2:
        lengths = np.linalg.norm(waves, axis=-1).ravel()
        axes.errorbar(lengths, values.ravel(), errors.ravel(), fmt="o", markersize=3)
        axes.set_xlabel("q")
        return
    peak = np.unravel_index(values.argmax(), values.shape)
    plane = values[tuple(slice(None) if k in long else index for k, index in enumerate(peak))]
    steps = np.array([waves[tuple(np.eye(values.ndim, dtype=int)[k])] for k in long])
    rows, columns = (np.arange(-(n // 2), n // 2 + 1) for n in plane.shape)
    corners = np.meshgrid(*(np.append(x, x[-1] + 1) - 0.5 for x in (rows, columns)), indexing="ij")
    x, y = np.moveaxis(np.stack(corners, -1) @ steps @ plane_of(steps), -1, 0)
    mesh = axes.pcolormesh(x, y, plane[np.ix_(rows, columns)], vmin=0, rasterized=True)
    axes.figure.colorbar(mesh, ax=axes)
    names = ("q_x", "q_y") if waves.shape[-1] == 2 else ("q along the first axis", "q across it")
    axes.set(xlabel=names[0], ylabel=names[1], aspect="equal")


def draw_overlaps(
    axes: Axes,
    betas: np.ndarray,
    labels: list[str],
    overlaps: np.ndarray,
    values: np.ndarray,
    errors: np.ndarray,
) -> None:
    for label, value, error in zip(labels, values, errors, strict=True):
        axes.plot(overlaps, value, label=label)
        axes.fill_between(overlaps, value - error, value + error, alpha=0.3, linewidth=0)
    axes.set(xlabel="overlap q", ylabel="P(q)")
    axes.legend(frameon=False, fontsize="x-small")


def draw_sublattices(
    axes: Axes,
    betas: np.ndarray,
    labels: list[str],
    atoms: np.ndarray,
    values: np.ndarray,
    errors: np.ndarray,
) -> None:
    for atom, value, error in zip(atoms, values.T, errors.T, strict=True):
        axes.errorbar(range(len(labels)), value, error, fmt=".-", label=plain(atom))
    shown = slice(None, None, -(-len(labels) // _MOST_TICKS))
    axes.set_xticks(range(len(labels))[shown], labels[shown], fontsize="x-small", rotation=20)
    axes.legend(frameon=False, fontsize="x-small")
