"""The overview of a run of particles."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection
from matplotlib.figure import Figure

from jaxmc._xla import compiled
from jaxmc.mcmc.description import describe
from jaxmc.mcmc.parameters import temperatures_at
from jaxmc.particles import Box, Coexistence, Fluid, HardCore
from jaxmc.particles.box import each_box
from jaxmc.particles.description import fluid_of
from jaxmc.particles.fluid import with_ranges
from jaxmc.particles.measuring import structure_records
from jaxmc.particles.potentials import diameters_of
from jaxmc.particles.state import state_of
from jaxmc.particles.structure import Ranges
from jaxmc.plot.panels import draw_trace, plain
from jaxmc.results.run import Run
from jaxmc.results.tables import single_numbers

_MOST_CURVES, _MOST_DRAWN, _MOST_PAIRS, _MOST_BOXES = 6, 3000, 2**18, 64
_VIEW = np.array([[0.94, -0.34, 0], [0.09, 0.24, 0.97], [-0.33, -0.91, 0.26]])  # the last is depth

Panel = Callable[[Axes], None]


def overview(run: Run, labels: list[str], draw_estimates: Callable[..., None]) -> Figure:
    """`labels` are of the rungs. `draw_estimates` fills a panel for each, along those."""
    fluid: Any = fluid_of(run.kernel)
    last, names = (-1,) * fluid.beta.ndim, []
    shown = np.unique(np.linspace(0, len(labels) - 1, _MOST_CURVES).round().astype(int))
    if isinstance(fluid.potential, HardCore):
        labels = [label.removeprefix("beta = 1").strip(", ") for label in labels]
    if isinstance(run.kernel, Coexistence):
        labels = [f"T = {x:g}" for x in temperatures_at(fluid.beta, 1)]
    curves = functools.partial(_draw_curves, labels=labels, shown=shown)
    if isinstance(run.kernel, Coexistence):
        record, panels = "particles", _of_coexistence(run, fluid, curves)
    else:
        record = "pressure" if fluid.particles and fluid.pressure is None else "density"
        names, panels = single_numbers(run) * len(last), _of_the_structure(run, fluid, curves)
    details: list[Panel] = [
        lambda axes: draw_trace(axes, run.trace[record][:, :, *last], record),
        lambda axes: draw_box(axes, fluid, run.positions[(0, *last)]),
    ]
    count = len(names) + len(details) + len(panels)
    rows = -(-count // 4)
    figure = Figure(figsize=(3.6 * -(-count // rows), 3.3 * rows), layout="constrained")
    each = [figure.add_subplot(rows, -(-count // rows), k + 1) for k in range(count)]
    if names:
        draw_estimates(each, run, {name: run.estimate(name) for name in names})
    for axes, draw in zip(each[len(names) :], details + panels, strict=True):
        draw(axes)
        axes.set_title(labels[-1] * (draw in details), fontsize="medium")
    figure.suptitle(plain(describe(run.kernel).title))
    return figure


def draw_box(axes: Axes, fluid: Fluid, box: Box) -> None:
    """In three dimensions at a slant, and only the front of a large one."""
    (box,) = each_box(box)
    points, sides = box.coordinates, np.asarray(box.sides, float)
    view = np.eye(3, 2) if len(sides) == 2 else _VIEW
    corners = np.indices((2,) * len(sides)).reshape(len(sides), -1).T
    for a, b in zip(*np.nonzero(np.triu(abs(corners[:, None] - corners).sum(2) == 1)), strict=True):
        axes.plot(*(view @ (corners[[a, b]] * sides).T)[:2], color="0.5", linewidth=0.6, zorder=0)
    x, y, depth = view @ points.T
    order = np.argsort(depth)
    if len(sides) == 3 and len(order) > _MOST_DRAWN:
        faces = np.minimum(np.minimum(points[:, 0], points[:, 1]), sides[2] - points[:, 2])
        order = order[faces[order] <= np.sort(faces)[_MOST_DRAWN]]
    species = np.asarray(box.species)[order]
    sizes = np.diag(diameters_of(fluid.potential))[species]
    circles = EllipseCollection(
        *(sizes, sizes, 0 * sizes),
        units="xy",
        offsets=np.column_stack([x, y])[order],
        offset_transform=axes.transData,
        facecolors=[f"C{kind}" for kind in species],
        edgecolors="white",
        linewidths=0.4 * (len(order) <= _MOST_DRAWN),
    )
    axes.add_collection(circles)
    axes.margins(0.08)
    axes.set(aspect="equal", xticks=[], yticks=[], frame_on=False, xlabel="last box of chain 0")


def _of_the_structure(run: Run, fluid: Fluid, curves: Callable[..., None]) -> list[Panel]:
    arrays, panels = describe(run.kernel).arrays(), list[Panel]()
    if "pair_correlation" not in arrays:
        radii, values = _of_the_last_boxes(run, fluid)
        panels.append(
            lambda axes: curves(axes, radii, values, 0 * values, "r", "g(r) of the last boxes")
        )
    for name, at in arrays.items():
        words = (
            ("r", f"g{name.removeprefix('pair_correlation')}(r)")
            if "pair" in name
            else ("k", "S(k)")
        )
        found = run.estimate(name)
        panels.append(lambda axes, x=(at, found.value, found.error, *words): curves(axes, *x))  # type: ignore[misc]
    return panels


def _of_the_last_boxes(run: Run, fluid: Fluid) -> tuple[np.ndarray, np.ndarray]:
    """`g(r)` at each rung, for a run that has not measured it."""
    boxes = run.positions[:_MOST_BOXES]
    sides, slots = np.asarray(boxes.sides, float), boxes.species.shape[-1]
    ranges = Ranges.of(fluid.potential, sides.reshape(-1, fluid.dimensions).min(0), slots)
    twin = with_ranges(fluid, ranges)
    pairs, counts = jax.device_get(compiled(_pairs, runs_once=False)(twin, boxes))
    with np.errstate(invalid="ignore"):
        return ranges.radii(), pairs.sum((0, 2, 3)) / counts.sum((0, 2, 3))[:, None]


def _pairs(fluid: Fluid, boxes: Box) -> Any:
    def one(rung: Any, box: Box) -> Any:
        state = state_of(own := fluid.rung(rung), box, jax.numpy.zeros(fluid.dimensions, int))
        centres = max(_MOST_PAIRS // state.rows.size, 1)
        return tuple(structure_records(own, state, ("pair_correlation",), centres).values())

    boxes = boxes if fluid.beta.ndim else jax.tree.map(lambda x: x[:, None], boxes)
    return jax.lax.map(functools.partial(jax.vmap(one), np.arange(fluid.beta.size)), boxes)


def _of_coexistence(run: Run, fluid: Fluid, curves: Callable[..., None]) -> list[Panel]:
    def distribution(axes: Axes) -> None:
        found = run.estimate("log_probability")
        densities = np.arange(found.shape[-1]) / fluid.sides.prod()
        values = np.where(np.isfinite(found.error), found.value, np.nan)
        curves(axes, densities, values, found.error, "density", "log of the probability")

    def phases(axes: Axes) -> None:
        for name in ("gas_density", "liquid_density"):
            found = run.estimate(name)
            x, error, is_sound = np.atleast_1d(found.value, found.error, found.reliable)
            y = np.array(temperatures_at(fluid.beta, 1))
            for own, colour in ((is_sound, "C0"), (~is_sound, "C3")):
                axes.errorbar(x[own], y[own], xerr=error[own], fmt="o", markersize=4, color=colour)
        axes.set(xlabel="density", ylabel="temperature")

    return [distribution, *[phases] * fluid.beta.ndim]


def _draw_curves(
    axes: Axes, at: Any, values: Any, errors: Any, *words: str, labels: list[str], shown: Any
) -> None:
    values, errors = (np.reshape(x, (len(labels), -1)) for x in (values, errors))
    for k in shown:
        axes.plot(at, values[k], label=labels[k], linewidth=1)
        axes.fill_between(at, values[k] - errors[k], values[k] + errors[k], alpha=0.3, linewidth=0)
    axes.set(xlabel=words[0], ylabel=words[1])
    if len(labels) > 1:
        axes.legend(frameon=False, fontsize="x-small")
