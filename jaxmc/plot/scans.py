"""The figure of a scan."""

import functools
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxmc.lattice.geometry.names import kind_of
from jaxmc.lattice.updates.description import name_of
from jaxmc.lattice.updates.kernel import required_model
from jaxmc.mcmc.description import describe
from jaxmc.plot.diagrams import draw_diagram
from jaxmc.plot.panels import labelled, plain
from jaxmc.plot.runs import draw_arrays, drawn_arrays
from jaxmc.scaling import Scan
from jaxmc.scaling.crossings import HELICITY
from jaxmc.scaling.curves import Curves
from jaxmc.scaling.diagram import Diagram
from jaxmc.scaling.scan import analysis_of, critical_of, line_of
from jaxmc.scaling.tables import is_in_temperature

_POINTS, _MARKERS = 200, "osD^v<>p"
_LABELS = {
    "energy": "energy per site",
    "abs_magnetization": r"magnetization $\langle|m|\rangle$",
    "specific_heat": "specific heat $C$",
    "susceptibility": r"susceptibility $\chi$",
    "binder": "Binder cumulant $U$",
    "staggered_binder": "staggered Binder cumulant $U$",
    "length_ratio": r"correlation length $\xi/L$",
    HELICITY: r"helicity modulus $\Upsilon$",
    "phi2": r"$\langle\phi^2\rangle$",
}


def scan(scan: Scan) -> Figure:
    """Draw a scan: each observable of each size, the crossing, and the collapse.

    The points are the simulated temperatures, hollow if their status is not `ok`. The curves
    between them have bands of one error. The horizontal axes show the temperature or beta,
    whichever the scan was given. A structure factor or `P(q)` is that of the largest size.

    Of a phase diagram it draws the boundary, with the kind of each point, over a map of the order
    parameter at the largest size.

    Args:
        scan: What `jaxmc.scan` has returned.

    Returns:
        A matplotlib `Figure`.
    """
    if not isinstance(scan, Scan):
        raise TypeError(f"plot.scan draws what jaxmc.scan returns, not {type(scan).__name__}")
    if isinstance(line := analysis_of(scan), Diagram):
        return draw_diagram(line, scan.boundary)
    sizes, ratio = line.curves, scan.ratio
    names = sorted(line.names, key=lambda name: name == ratio)
    exponent = scan.exponents.get("nu") if scan.crossings else None
    collapses = exponent is not None and bool(0.1 < exponent.value < 100)
    arrays = len(drawn_arrays(sizes[-1].run))
    count = len(names) + collapses + arrays
    columns = min(count, 3 if count in (5, 6, 9) or count < 4 else 2 if count == 4 else 4)
    rows = -(-count // columns)
    figure = Figure(figsize=(3.7 * columns, 3 * rows + 0.3), layout="constrained", dpi=150)
    panels = list(figure.subplots(rows, columns, squeeze=False).flat)

    kernel = sizes[0].run.kernel
    given: Any = np.positive
    symbol, label = r"\beta", r"$\beta$"
    if is_in_temperature(sizes):
        symbol, label = "T", labelled("temperature", kernel, "temperature $T$")
        given = functools.partial(np.divide, 1 / describe(kernel).boltzmann)
    if line.parameter:
        symbol, given, label = "x", np.positive, f"{labelled(line.parameter, kernel)} $x$"
    for axes, name in zip(panels, names, strict=False):
        _draw_sizes(axes, sizes, name, lambda betas, _: given(betas))
        axes.set_xlabel(label)
    if scan.crossings:
        _mark_crossing(panels[len(names) - 1], scan, symbol, given)
    if collapses:
        _draw_collapse(panels[len(names)], scan, symbol, given)
    draw_arrays(panels[count - arrays : count], sizes[-1].run)
    for axes in panels[count - arrays : count]:
        axes.set_title(
            f"{axes.get_title()}, $L$ = {sizes[-1].size}".lstrip(", "), fontsize="medium"
        )
    panels[0].legend(frameon=False)
    for axes in panels[count:]:
        axes.remove()
    model, listed = required_model(sizes[0].run.kernel), ", ".join(map(str, scan.runs))
    figure.suptitle(f"{plain(name_of(model))}, {kind_of(model.lattice)}, $L$ = {listed}")
    return figure


def _draw_sizes(axes: Axes, sizes: list[Curves], name: str, place: Any) -> None:
    """`place` gives the horizontal coordinate from the betas and the size."""
    colours = colormaps["viridis"](np.linspace(0.8, 0, len(sizes)))
    for k, (curves, colour) in enumerate(zip(sizes, colours, strict=True)):
        betas = np.linspace(curves.places.min(), curves.places.max(), _POINTS)
        x, curve = place(betas, curves.size), curves.curve(name, betas)
        band = curve.value - curve.error, curve.value + curve.error
        axes.fill_between(x, *band, color=colour, alpha=0.3, linewidth=0)
        axes.plot(x, curve.value, color=colour, linewidth=1)
        x, points = place(curves.places, curves.size), curves.estimate(name)
        style: Any = {"marker": _MARKERS[k % len(_MARKERS)], "markersize": 3.5, "color": colour}
        axes.plot([], [], label=f"$L$ = {curves.size}", linewidth=1, **style)
        for chosen, face in ((points.reliable, colour), (~points.reliable, "white")):
            data = x[chosen], points.value[chosen], points.error[chosen]
            axes.errorbar(*data, linestyle="", linewidth=1, markerfacecolor=face, **style)
    label = _LABELS.get(name, plain(name.replace("_", " ")))
    axes.set_ylabel(labelled(name, sizes[0].run.kernel, label))
    axes.tick_params(direction="in", top=True, right=True)
    axes.locator_params("x", nbins=5)


def _critical(scan: Scan, symbol: str) -> Any:
    return scan.critical_temperature if symbol == "T" else critical_of(scan).place


def _caption(formula: str, found: Any) -> str:
    return f"${formula}$ = {found}" + ("" if found.reliable else f"\n{found.status.split(':')[0]}")


def _mark_crossing(axes: Axes, scan: Scan, symbol: str, given: Any) -> None:
    if scan.ratio == HELICITY and symbol != "x":
        betas = np.concatenate([curves.places for curves in line_of(scan).curves])
        betas = np.linspace(max(betas.min(), 1e-3), betas.max(), _POINTS)
        limits = axes.get_ylim()
        (jump,) = axes.plot(given(betas), 2 / (np.pi * betas), "k:", linewidth=1)
        axes.legend([jump], [r"$2T/\pi$"], frameon=False)
        axes.set_ylim(limits)
    found = _critical(scan, symbol)
    if not np.isfinite(found.value + found.error):
        axes.set_title("no crossing", fontsize="medium")
        return
    limits = axes.get_xlim()
    axes.axvspan(found.value - found.error, found.value + found.error, color="0.85", zorder=0)
    axes.axvline(found.value, color="0.4", linewidth=0.6, zorder=0)
    axes.set_xlim(limits)
    axes.set_title(
        f"{'jump' if scan.ratio == HELICITY else 'crossing'}: {_caption(symbol + '_c', found)}",
        fontsize="medium",
    )


def _draw_collapse(axes: Axes, scan: Scan, symbol: str, given: Any) -> None:
    critical, nu = _critical(scan, symbol).value, scan.exponents["nu"]

    def scaled(betas: np.ndarray, size: int) -> np.ndarray:
        return (given(betas) - critical) * size ** (1 / nu.value)

    _draw_sizes(axes, line_of(scan).curves, str(scan.ratio), scaled)
    axes.set_xlabel(rf"$({symbol} - {symbol}_c)\,L^{{1/\nu}}$")
    axes.set_title("collapse: " + _caption(r"\nu", nu), fontsize="medium")
