"""Pictures of vector spins: their directions as colours and arrows, where the sites really lie."""

from typing import Any

import jax
import numpy as np
import scipy
from matplotlib.axes import Axes
from matplotlib.colors import hsv_to_rgb
from matplotlib.figure import Figure

from jaxmc._checks import whole_number
from jaxmc.lattice import Lattice, Model
from jaxmc.lattice.contract.model import position_shapes
from jaxmc.lattice.geometry.base import Geometry
from jaxmc.lattice.geometry.grid import frame_of
from jaxmc.lattice.geometry.names import cells_of
from jaxmc.lattice.geometry.triangles import plane_of
from jaxmc.lattice.updates.description import name_of
from jaxmc.lattice.updates.kernel import model_of
from jaxmc.mcmc.capabilities import IsSchedule
from jaxmc.plot.panels import plain
from jaxmc.results.evolution import Evolution
from jaxmc.results.run import Run

_PIXELS, _KEY_PIXELS = 700, 101
_MOST_ARROWS, _FEW_ARROWS = 2500, 300
_REACH = 0.75  # of a site's patch, in distances to its nearest neighbour


def spins(
    source: Run | Evolution | Model,
    position: Any = None,
    *,
    chain: int = 0,
    rung: int | None = None,
    layer: int = 0,
) -> Figure:
    """Draw spins of two or three components on their true positions, with a key to the colours.

    The hue and the arrow show a spin's direction in the plane. It is white if it points out of the
    page, and black if it points into it. A large lattice has an arrow for only some of its cells.

    Args:
        source: A `Run`, also of an `Annealing`, or an `Evolution`, of which the last configuration
            is drawn; or a model.
        position: For a model, the configuration.
        chain: Which chain.
        rung: Which of several betas; by default the largest.
        layer: In three dimensions, which layer of cells along the last axis.

    Returns:
        A matplotlib `Figure`.
    """
    model: Any = source
    if isinstance(source, Run | Evolution):
        kernel = source.kernel
        model = model_of(kernel.scheduled() if isinstance(kernel, IsSchedule) else kernel)
    if not isinstance(model, Model):
        raise TypeError(
            "plot.spins draws a Run or an Evolution of a lattice, or a model's position"
        )
    if not has_vectors(model):
        raise ValueError("plot.spins draws vectors of 2 or 3 components: for others, use plot.run")
    if isinstance(source, Model) == (position is None):
        raise TypeError("give a position with a model, and only then")
    if not isinstance(source, Model):
        position = last_position(source, model, chain, rung)
    figure = Figure(figsize=(7, 5.8), layout="constrained", dpi=150)
    picture, key = figure.subplots(1, 2, width_ratios=(5, 1))
    draw_spins(picture, model, position, layer, _MOST_ARROWS)
    _draw_key(key, _spins_in(position).shape[-1])
    picture.set_title(plain(name_of(model)), fontsize="medium")
    return figure


def _spins_in(position: Any) -> Any:
    """With samples of disorder, they are a part of it."""
    return position.get("spins") if isinstance(position, dict) else position


def has_vectors(model: Model) -> bool:
    shape = getattr(_spins_in(position_shapes(model)), "shape", None)
    return shape in [(*model.lattice.shape, n) for n in (2, 3)] and hasattr(model, "components")


def last_position(source: Run | Evolution, model: Model, chain: int, rung: int | None) -> Any:
    """Of replicas or a population, the first."""
    found = np.asarray(jax.device_get(_spins_in(source.positions)))
    found = found[whole_number("chain", chain, least=0, most=len(found) - 1)]
    further, betas = found.shape[: -len(model.lattice.shape) - 1], np.ravel(model.beta)
    rungs = len(betas) if further[:1] == np.shape(model.beta) else 1
    rung = int(betas.argmax()) % rungs if rung is None else rung
    whole_number("rung", rung, least=0, most=rungs - 1)
    return found[(rung, *[0] * len(further))[: len(further)]]


def draw_spins(
    axes: Axes, model: Model, position: Any, layer: int = 0, arrows: int = _FEW_ARROWS
) -> None:
    lattice, vectors = model.lattice, np.asarray(_spins_in(position), float)
    if vectors.shape != (wanted := _spins_in(position_shapes(model)).shape):
        raise ValueError(f"a position of this model has the shape {wanted}, not {vectors.shape}")
    points, shown, has_arrow, frame = _laid_flat(lattice, layer, arrows)
    vectors = np.pad(vectors.reshape(lattice.size, -1), ((0, 0), (0, 1)))[:, :3]
    vectors = vectors @ frame if wanted[-1] == 3 else vectors
    is_there = np.ones(lattice.size, bool)
    if (occupied := model.saved_arguments().get("occupied")) is not None:
        is_there = np.ravel(occupied)
    tree = scipy.spatial.KDTree(points[shown])
    spacing = tree.query(tree.data, 2)[0][:, 1].max() if shown.sum() > 1 else 1
    spacing = spacing or 1.0
    low, high = tree.mins - spacing / 2, tree.maxes + spacing / 2
    pixel = (high - low).max() / _PIXELS
    pixels = np.stack(np.meshgrid(*map(np.arange, low + pixel / 2, high, [pixel] * 2)), -1)
    distances, nearest = tree.query(pixels)
    alpha = (distances < _REACH * spacing) & is_there[shown][nearest]
    image = np.dstack([colours_of(vectors[shown])[nearest], alpha])
    axes.imshow(image, origin="lower", extent=(low[0], high[0], low[1], high[1]))
    marked = shown & has_arrow & is_there
    length = 0.9 * spacing * np.sqrt(shown.sum() / (shown & has_arrow).sum())
    style: Any = {"pivot": "middle", "angles": "xy", "scale_units": "xy", "units": "xy"}
    style |= {"scale": 1 / length, "width": length / 9, "color": "0.15", "minlength": 0}
    axes.quiver(*points[marked].T, *vectors[marked, :2].T, **style)
    axes.set(xticks=[], yticks=[], frame_on=False)


def _laid_flat(lattice: Geometry, layer: int, arrows: int) -> tuple[np.ndarray, ...]:
    """Where each flat site is drawn, which are, which get an arrow, and the picture's axes."""
    points, frame = lattice.positions().reshape(lattice.size, -1), np.eye(3)
    shown, marked, cells = (
        np.ones(lattice.shape, bool),
        np.zeros(lattice.shape, bool),
        cells_of(lattice),
    )
    whole_number("layer", layer, least=0, most=cells[-1] - 1 if len(cells) > 2 else 0)
    if isinstance(lattice, Lattice):
        places = np.indices(lattice.shape, sparse=True)
        for axis in range(2, len(cells)):
            shown &= places[axis] == layer * (axis == len(cells) - 1)
        points = points @ (plane := plane_of(frame_of(lattice)[0][:2]))
        frame = np.column_stack([plane, np.cross(*plane.T)]) if plane.shape == (3, 2) else frame
    axes = min(len(cells), 2)
    stride = int(np.ceil((shown.sum() / arrows) ** (1 / axes)))
    marked[(slice(None, None, stride),) * axes] = True
    return np.pad(points, ((0, 0), (0, 1)))[:, :2], shown.ravel(), marked.ravel(), frame


def colours_of(vectors: np.ndarray) -> np.ndarray:
    x, y, z = np.moveaxis(
        vectors / np.linalg.norm(vectors, axis=-1, keepdims=True).clip(1e-9), -1, 0
    )
    hues = np.arctan2(y, x) / (2 * np.pi) % 1
    return hsv_to_rgb(np.stack([hues, 1 - z.clip(0, 1), 1 + z.clip(-1, 0)], -1))


def _draw_key(axes: Axes, components: int) -> None:
    """Seen from above, with +z in the middle and -z on the rim; or a ring of directions."""
    x, y = np.meshgrid(*[np.linspace(-1, 1, _KEY_PIXELS)] * 2)
    radii, angles = np.hypot(x, y), np.arctan2(y, x)
    tilts = np.pi * radii if components == 3 else np.full_like(x, np.pi / 2)
    directions = np.sin(tilts) * np.cos(angles), np.sin(tilts) * np.sin(angles), np.cos(tilts)
    inside = (radii <= 1) & ((radii >= 0.5) | (components == 3))
    image = np.dstack([colours_of(np.stack(directions, -1)), inside])
    axes.imshow(image, origin="lower", extent=(-1, 1, -1, 1), interpolation="bilinear")
    labels = {"+x": (1.25, 0), "+y": (0, 1.2), "-x": (-1.25, 0), "-y": (0, -1.2)}
    for label, (across, up) in (labels | ({"+z": (0, 0)} if components == 3 else {})).items():
        axes.text(across, up, label, ha="center", va="center", fontsize="small")
    axes.set(xlim=(-1.45, 1.45), ylim=(-1.45, 1.45), xticks=[], yticks=[], frame_on=False)
    axes.set_xlabel("-z on the rim" * (components == 3), fontsize="small")
