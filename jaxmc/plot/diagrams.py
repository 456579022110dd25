"""The figure of a phase diagram."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxmc.lattice.geometry.names import kind_of
from jaxmc.lattice.updates.description import name_of
from jaxmc.lattice.updates.kernel import required_model
from jaxmc.mcmc.description import describe
from jaxmc.mcmc.parameters import betas_of
from jaxmc.plot.panels import labelled, plain
from jaxmc.scaling import kinds
from jaxmc.scaling.diagram import Diagram, Transition
from jaxmc.stats.result import has_status
from jaxmc.stats.status import Status

_MARKERS = {kinds.CONTINUOUS: "o", kinds.FIRST_ORDER: "s", kinds.UNKNOWN: "D"}
_COLOURS = {kinds.CONTINUOUS: "#222222", kinds.FIRST_ORDER: "#d1342f", kinds.UNKNOWN: "#8a6d00"}
_UNSETTLED = (Status.STUCK, Status.DISAGREE, Status.TRAPPED, Status.UNFORGOTTEN, Status.TOO_SHORT)
_HATCHED: Any = {"facecolor": "none", "edgecolor": "0.5", "hatch": "////", "linewidth": 0}
_MAPPED = ("glass_susceptibility", "energy")


def draw_diagram(diagram: Diagram, boundary: Sequence[Transition]) -> Figure:
    figure = Figure(figsize=(6.6, 4.6), layout="constrained", dpi=150)
    axes, size = figure.subplots(), max(diagram.survey)
    run, line, (name,) = diagram.survey[size], diagram.lines[0], diagram.varied.names
    shown = next(x for x in (_MAPPED[0], *(line.order or ())[:1], _MAPPED[1]) if x in run.names)
    found, betas = np.asarray(run.estimate(shown).value), np.asarray(betas_of(run.kernel), float)
    inverses = betas * describe(run.kernel).boltzmann
    is_doubtful = np.asarray(has_status(run.estimate(shown), *_UNSETTLED))
    limits = {"vmin": 0 if shown != "energy" else np.nanmin(found), "vmax": np.nanmax(found)}
    order = np.argsort(diagram.values)
    for point, *sides in zip(order, (x := _edges(diagram.values[order]))[:-1], x[1:], strict=True):
        rungs = [k for k in diagram.varied.rungs_at(point) if betas[k]]
        rungs.sort(key=lambda k: -betas[k])
        mesh = axes.pcolormesh(
            sides,
            _edges(1 / inverses[rungs]),
            found[rungs, None],
            cmap="Blues",
            alpha=0.75,
            **limits,
        )
        for row in np.flatnonzero(is_doubtful[rungs]):
            ends = _edges(1 / inverses[rungs])[row : row + 2]
            axes.fill_between(sides, *ends, **_HATCHED)
    if is_doubtful.any():
        axes.fill_between([], [], label="map not in equilibrium", **_HATCHED)
    label = (
        r"order parameter $\langle|m|\rangle$"
        if line.order and shown == line.order.size
        else plain(shown.replace("_", " "))
    )
    figure.colorbar(mesh, label=f"{label} at $L$ = {size}")
    extent = axes.get_ylim()
    _draw_boundary(
        axes, name, [boundary[point] for point in order], extent[0] + 0.03 * np.ptp(extent)
    )
    model, sizes = required_model(run.kernel), ", ".join(map(str, diagram.survey))
    ordinate = labelled("temperature", run.kernel, "temperature $T$")
    axes.set(xlabel=labelled(name, run.kernel), ylabel=ordinate, ylim=extent)
    axes.set_title(
        f"{plain(name_of(model))}, {kind_of(model.lattice)}, $L$ = {sizes}", fontsize="medium"
    )
    return figure


def _edges(middles: np.ndarray) -> np.ndarray:
    padded = np.pad(middles, 1, "reflect", reflect_type="odd")
    return (padded[1:] + padded[:-1]) / 2


def _draw_boundary(axes: Axes, name: str, boundary: Sequence[Transition], floor: float) -> None:
    """A point is hollow if its temperature is not ok. A value without one is at the `floor`."""
    sure: Any = [
        x.temperature.value if x.temperature and x.kind != kinds.UNKNOWN else np.nan
        for x in boundary
    ]
    axes.plot([x.parameters[name] for x in boundary], sure, color="#222222", linewidth=0.8)
    for kind, marker in _MARKERS.items():
        style: Any = {"marker": marker, "color": _COLOURS[kind], "markersize": 6, "linestyle": ""}
        own = [(x.parameters[name], x.temperature) for x in boundary if x.kind == kind]
        for value, found in own:
            face = _COLOURS[kind] if found and found.reliable else "white"
            where = (found.value, found.error) if found else (floor, None)
            axes.errorbar(
                value, *where, markerfacecolor=face, **style | ({} if found else {"marker": "$?$"})
            )
        if own:
            axes.plot(
                [], [], label=kind, **style | ({} if any(x for _, x in own) else {"marker": "$?$"})
            )
    if without := [x.parameters[name] for x in boundary if x.kind == kinds.NONE]:
        axes.plot(without, [floor] * len(without), "x", color="0.35", label="none in this range")
    axes.legend(loc="best", framealpha=0.9)
