"""What kind of transition the sizes show, by what grows with them. The manual has the reasons."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxmc.lattice.contract.hints import IsMagnet
from jaxmc.lattice.updates.kernel import required_model
from jaxmc.scaling.coexistence import Coexistence, find_coexistence
from jaxmc.scaling.critical import Critical, unconverged
from jaxmc.scaling.crossings import HELICITY, Found
from jaxmc.scaling.curves import Curves, from_versions
from jaxmc.scaling.extrapolation import Limit, extrapolate
from jaxmc.stats import Estimate
from jaxmc.stats.result import has_status
from jaxmc.stats.status import Status

CONTINUOUS, FIRST_ORDER, NONE, UNKNOWN = "continuous", "first order", "none", "unknown"

_CLEARLY = 3  # errors
_DEEP = 1.0  # the valleys at the four-state Potts and Baxter-Wu transitions stay shallower
_LEAST_POWERS = {"energy": -0.2, "order": -0.05}  # of V, with which a variance or a jump may fall
_STEEPEST = 0.66  # `1 / (nu D)`: 0.6 for three Potts states, and 0.68 or more for five
_FEWEST_SITES = 128  # below which five states look like three
_LEAST_LOSS = 1.15  # of order, on twice the size
_LEAST_GROWTH = 1.3
_SAME_HEAT, _SAME_RESPONSE = 0.1, 0.5
_LARGEST_GROWTH = 2.05
_WITH_A_MOMENT = ("ferromagnet", "ferrimagnet")


class Order(NamedTuple):
    """The names of an order parameter's observables."""

    size: str
    response: str
    cumulant: str


_ORDERS = (
    Order("staggered_magnetization", "staggered_susceptibility", "staggered_binder"),
    Order("abs_magnetization", "susceptibility", "binder"),
)


def order_among(names: Sequence[str]) -> Order | None:
    return next((order for order in _ORDERS if set(order) <= set(names)), None)


def _volumes(curves: Sequence[Curves]) -> np.ndarray:
    return np.array([required_model(one.run.kernel).lattice.size for one in curves], float)


def _dimensions(curves: Sequence[Curves]) -> float:
    """From how the volume grows, which holds for a film or a graph too."""
    small, large = _volumes(curves[-2:])
    return float(np.log(large / small) / np.log(curves[-1].size / curves[-2].size))


def _exceeds(versions: np.ndarray, level: float, errors: float = _CLEARLY) -> bool:
    found = from_versions(versions)
    return bool(np.all(found.value - errors * found.error > level))


class FirstOrder(NamedTuple):
    sizes: tuple[int, ...]
    place: Limit
    latent_heat: Estimate


class Valleys(NamedTuple):
    """Of the histograms of one record."""

    kind: str
    found: list[Coexistence | None]


def find_valleys(curves: Sequence[Curves], order: Order | None) -> list[Valleys]:
    names = {"order": order.size} if order else {}
    names["energy"] = "energy"
    return [
        Valleys(kind, [find_coexistence(x, name) for x in curves]) for kind, name in names.items()
    ]


def first_order(
    curves: Sequence[Curves], valleys: Sequence[Valleys], order: Order | None
) -> FirstOrder | None:
    """A valley that deepens as an interface grows, with a Binder dip or a response like `V`.

    The jump must stay too: a ground state makes a peak of its own, one excitation from the rest.
    """
    for kind, each in valleys:
        pairs = [
            (x, one) for x, one in zip(curves, each, strict=True) if one and one.verdict.reliable
        ]
        without = [x.size for x, one in zip(curves, each, strict=True) if x.pooled and not one]
        if len(pairs) < 2 or max(without, default=0) > pairs[0][0].size:
            continue
        own, found = [x for x, _ in pairs], [one for _, one in pairs]
        first, before, last = found[0], found[-2], found[-1]
        area = (last.size / first.size) ** (_dimensions(own) - 1)
        deepens = (
            _exceeds(last.depth, _DEEP, 2)
            and _exceeds(last.depth - first.depth, 0)
            and last.depth[0] > first.depth[0] * area**0.5
            and _exceeds(last.depth - before.depth, 0, 1)
        )
        growth = np.diff(np.log(_volumes(own)))[-1]
        jump, variance = (
            np.log(getattr(last, x)[0] / getattr(before, x)[0]) / growth
            for x in ("jump", "variance")
        )
        is_extensive = variance > _LEAST_POWERS[kind] or (order and _dips(own, order))
        if deepens and is_extensive and jump > _LEAST_POWERS["energy"]:
            return _located(own, found, [one.size for one in curves])
    return None


def _dips(curves: Sequence[Curves], order: Order) -> bool:
    """Whether the cumulant falls below 0, and further on the larger lattice."""

    def lowest(one: Curves) -> np.ndarray:
        values = one.versions(order.cumulant, one.nodes[one.is_covered])
        return values[:, np.nan_to_num(values[0], nan=1).argmin()]

    before, last = map(lowest, curves[-2:])
    return _exceeds(-last, 0) and _exceeds(before - last, 0)


def _located(
    curves: Sequence[Curves], found: Sequence[Coexistence], scanned: list[int]
) -> FirstOrder:
    """Equal weights lie `ln(degeneracy) / (V jump)` from the limit, once the peaks are apart."""
    sizes, volumes = [one.size for one in curves], _volumes(curves)
    place = extrapolate(np.array([x.place for x in found]), lambda w: volumes**-w, (1, 0.9, 1.1))
    heats = np.array([x.latent_heat for x in found])
    # Mixtures of the phases count for one of them, and so lower the jump.
    mixed = heats[-1, 0] * np.exp(-found[-1].depth[0]) / 4
    heat = extrapolate(heats, lambda w: np.power(sizes, -float(w)), (2, 1, 3), mixed)

    def judged(estimate: Estimate) -> Estimate:
        status = Status.FEW_SIZES if len(scanned) < 3 else Status.SIZES_UNTESTED
        return unconverged(estimate, len(sizes) < 3, status, scanned)

    is_blunt = not heat.estimate.error < 0.2 * heat.estimate.value
    latent = unconverged(judged(heat.estimate), is_blunt, Status.SIZES_UNTESTED, scanned)
    return FirstOrder(
        tuple(sizes[place.first :]), place._replace(estimate=judged(place.estimate)), latent
    )


def is_continuous(
    curves: Sequence[Curves],
    crossings: Sequence[Found],
    critical: Critical,
    ratio: str,
    valleys: Sequence[Valleys],
) -> bool:
    """The crossings converge, and the curves steepen far more slowly than the volume grows."""
    if not critical.crossing.place.reliable or _is_in_a_field(curves[-1]):
        return False
    for *_, before, last in (found for _, found in valleys):
        if (
            last
            and last.depth[0] > _DEEP / 2
            and not (before and _exceeds(before.depth - last.depth, 0, -1))
        ):
            return False
    if ratio == HELICITY:
        return True
    if _is_in_a_crossover(curves[-1], crossings[-1]):
        return False
    steepest, limit = _STEEPEST * _dimensions(curves), critical.crossing.exponents["nu"]
    is_flat = (
        _exceeds(-1 / crossings[-1].versions["nu"], -steepest, 2) and limit.value * steepest > 1
    )
    return bool(is_flat and _volumes(curves)[-1] >= _FEWEST_SITES)


def _is_in_a_crossover(curves: Curves, last: Found) -> bool:
    """A magnet's critical point has `gamma / nu <= 2`. Far shells that compete can give small sizes
    more, and their crossings then seem to converge long before they do."""
    growth = last.versions.get("gamma_over_nu")
    is_magnet = isinstance(required_model(curves.run.kernel), IsMagnet)
    return is_magnet and growth is not None and _exceeds(growth, _LARGEST_GROWTH, 2)


def _is_in_a_field(curves: Curves) -> bool:
    """One that is conjugate to the order leaves no transition, however weak it is."""
    run, model = curves.run, required_model(curves.run.kernel)
    if isinstance(model, IsMagnet):
        has_moment = model.facts()["order"] in _WITH_A_MOMENT and "zeeman" in run.trace
        return has_moment and bool(np.any(curves.estimate("zeeman").value))
    names = "magnetization", "abs_magnetization"
    if not {*names} <= run.trace.keys() or "staggered_magnetization" in run.trace:
        return False
    signed, size = map(curves.estimate, names)
    k = np.argmin(size.value)
    return bool(signed.reliable[k] and abs(signed.value[k]) > 5 * signed.error[k] > 0)


def shows_none(curves: Sequence[Curves], order: Order | None) -> bool:
    """Whether the two largest sizes show one phase from end to end, and a smooth energy."""
    if order is None or not is_smooth(curves):
        return False
    small, large = curves[-2:]
    (before, after), growth = (
        (_settled(x, order.cumulant) for x in (small, large)),
        large.size / small.size,
    )
    sizes = [_settled(x, order.size) for x in (small, large)]
    with np.errstate(all="ignore"):
        fall = np.log(sizes[0].value / sizes[1].value) / np.log(growth) / _dimensions(curves)
        factor = _LEAST_LOSS ** np.log2(growth)
        loss = (2 / 3 - after.value) - factor * (2 / 3 - before.value)
        is_disordered = (loss > _CLEARLY * np.hypot(after.error, before.error)) | (fall > 0.4)
        gain = (2 / 3 - before.value) / factor - (2 / 3 - after.value)
        is_ordered = (abs(fall) < 0.02) & (gain >= -1e-6)
    return bool(is_disordered.all() or is_ordered.all() or saturates(curves, order))


def _settled(curves: Curves, name: str) -> Estimate:
    """At the simulated places; NaN where there is doubt. A frozen lattice leaves none."""
    found = curves.estimate(name)
    is_sound = has_status(found, Status.OK, Status.CONSTANT, Status.HEAVY_TAILS, Status.ROUNDING)
    # Among so many places, noise alone gives one of them such a status now and then.
    is_mild = has_status(found, Status.DRIFTING, Status.DISAGREE, Status.SHORT_WARMUP)
    is_sound |= is_mild & (is_mild.sum() == 1)
    return Estimate(np.where(is_sound, found.value, np.nan), found.error)


def is_smooth(curves: Sequence[Curves]) -> bool:
    """The specific heat does not grow, and accounts for the whole change of the energy."""
    if len(curves) < 2 or curves[-1].size < _LEAST_GROWTH * curves[-2].size:
        return False
    small, large = curves[-2:]
    if "specific_heat" not in large.names or not np.array_equal(small.places, large.places):
        return False
    before, after = (_settled(x, "specific_heat") for x in (small, large))
    room = _SAME_HEAT * after.value.max() + _CLEARLY * np.hypot(before.error, after.error)
    if not (after.value - before.value <= room).all():
        return False
    if large.axis.parameter:  # the rungs then overlap, and leave a jump no room
        return large.is_reweighted
    order = np.argsort(large.places)
    betas, energies = large.places[order], _settled(large, "energy")[order]
    with np.errstate(all="ignore"):
        slopes = after.value[order] / betas**2
    most = 1.5 * np.fmax(slopes[1:], slopes[:-1]) * np.diff(betas)
    return bool(
        (
            -np.diff(energies.value) <= most + 5 * np.hypot(energies.error[1:], energies.error[:-1])
        ).all()
    )


def saturates(curves: Sequence[Curves], order: Order | None) -> bool:
    """As in a field: the order changes by no more than its bounded fluctuations allow."""
    small, large = curves[-2:]
    if order is None or not (small.is_reweighted and large.is_reweighted):
        return False
    if np.isnan([_settled(x, order.response).value for x in (small, large)]).any():
        return False
    before, after = (x.versions(order.response, x.nodes).max(1) for x in (small, large))
    peak = large.versions(order.response, large.nodes)[0].argmax()
    power = np.log(after / before) / np.log(large.size / small.size)
    return 0 < peak < len(large.nodes) - 1 and _exceeds(-power, -_SAME_RESPONSE)
