"""What is recorded of spins that are out of equilibrium: their direction, memory and domains."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import scipy
from jax import Array, lax

from jaxmc._xla import stored
from jaxmc.lattice import Lattice, Model
from jaxmc.lattice.algebra.vectors import add
from jaxmc.lattice.contract.hints import HasSpins, hints_of
from jaxmc.lattice.contract.model import position_shapes
from jaxmc.lattice.geometry.names import cells_of
from jaxmc.mcmc.kernel import PyTree

CORRELATION = "correlation"
_WIDE, _APART = 32, 4  # neighbouring lines of a wide lattice tell little that is new


def distances(model: Model) -> np.ndarray:
    """In cells, at which the correlation is measured: each some 30% beyond the one before."""
    extents = (
        [x for x in cells_of(model.lattice) if x > 1] if isinstance(model.lattice, Lattice) else []
    )
    if not extents:
        return np.zeros(0, int)
    last = min(extents) // 2
    return np.unique([0, *np.geomspace(1, last, 2 + int(3.5 * np.log(last))).round().astype(int)])


def spin_records(model: Model, position: PyTree, start: PyTree) -> dict[str, Array]:
    """Nothing for values that are no spins, such as links."""
    spins, first = _vectors(model, position), _vectors(model, start)
    if spins is None or first is None:
        return {}
    spins, first = stored([spins, first])
    mean = spins.mean(1)
    found = {"magnetization": mean[0], "overlap": (spins * first).sum(0).mean()}
    if len(mean) > 1:
        found |= {"magnetization": mean @ _up(model, len(mean)), "magnetization_vector": mean}
    if len(distances(model)):
        has_order = isinstance(model, HasSpins) and not model.why_no_order()
        found[CORRELATION] = _correlation(model, model.order_field(spins) if has_order else spins)  # type: ignore[attr-defined]
    return found


def _vectors(model: Model, position: PyTree) -> Array | None:
    """As `(components, flat sites)`."""
    shape, like = model.lattice.shape, position_shapes(model)
    if isinstance(model, HasSpins):
        position = model.spins_as_vectors(position)
    elif (
        not eqx.is_array(position)
        or like.shape[: len(shape)] != shape
        or like.ndim > len(shape) + 1
        or jnp.iscomplexobj(position)
    ):
        return None
    return position.reshape(model.lattice.size, -1).T.astype(float)


def _up(model: Model, components: int) -> Array:
    """The direction of the start "up"; or else the last axis."""
    last = jnp.zeros(components).at[-1].set(1)
    if (position := hints_of(model).pointing_up()) is None:
        return last
    mean = _vectors(model, position).mean(1)  # type: ignore[union-attr]
    return jnp.where(mean.any(), mean / jnp.linalg.norm(mean), last)


def _correlation(model: Model, field: Array) -> Array:
    """The mean over all axes, of the pairs that do not reach across a boundary."""
    field = field.reshape(len(field), *model.lattice.shape)
    axes = [1 + axis for axis, extent in enumerate(cells_of(model.lattice)) if extent > 1]

    def along(axis: int) -> Array:
        """With that axis first, each distance is one product of two flat slices."""
        across = [other for other in axes if other != axis and field.shape[other] >= _WIDE]
        lines = lax.slice_in_dim(field, 0, None, _APART, across[0]) if across else field
        extent, (flat,) = field.shape[axis], stored([jnp.moveaxis(lines, axis, 0).ravel()])
        shifts = distances(model) * (flat.size // extent)
        totals = [flat[: flat.size - shift] @ flat[shift:] for shift in shifts]
        return jnp.stack(totals) * len(field) / (flat.size - shifts).astype(flat.dtype)

    return add(map(along, axes)) / len(axes)


def domain_sizes(correlations: np.ndarray, at: np.ndarray) -> np.ndarray:
    """Where the mean of `(chains, times, distances)` has fallen to half; NaN if it does not.

    Each chain gets that, plus its own effect on it to first order, so their mean has its error.
    """
    whole = np.arange(at[-1] + 1)
    weights = np.eye(len(at))[np.minimum(whole, 1)]
    if len(at) > 2:  # thermal noise puts a cusp at 0, which a spline must not see
        degree = min(3, len(at) - 2)
        weights[1:] = scipy.interpolate.make_interp_spline(at[1:], np.eye(len(at))[1:], degree)(
            whole[1:]
        )
    weights[:, 0] -= 1 / 2
    is_below = correlations.mean(0) @ weights.T < 0
    beyond = is_below.argmax(1).clip(1)
    inner, outer = (np.einsum("ctd,td->ct", correlations, weights[k]) for k in (beyond - 1, beyond))
    with np.errstate(all="ignore"):
        drop = (inner - outer).mean(0)
        share = inner.mean(0) / drop
        sizes = beyond - 1 + share + ((1 - share) * inner + share * outer) / drop
    return np.where(is_below.any(1), sizes, np.nan)
