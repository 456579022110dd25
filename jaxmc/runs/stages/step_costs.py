"""A model of what updates cost, so that a choice between them does not depend on a clock.

The unit is a nanosecond of one CPU core, and the figures are good to about a half. Only their
ratios matter. An accelerator is taken to have the same, except that it labels all clusters.
"""

from collections.abc import Sequence

import jax

from jaxmc.lattice import HeatBath, Model, Overrelaxation, SwendsenWang, Wolff
from jaxmc.lattice.contract.model import graph_of, position_shapes
from jaxmc.lattice.updates.bonds import can_be_taped
from jaxmc.lattice.updates.kernel import LatticeKernel
from jaxmc.mcmc.description import describe
from jaxmc.rng import Generator, Xoshiro

# For each site, or for each component of one.
_PACKED, _PLAIN, _REFLECTED, _REJECTED, _LABELLED, _RECORDED = 0.11, 10, 1.3, 20, 40, 0.7
_CLUSTER, _PASSED_OVER = 2500, 1  # whatever its size: once, and for each component of the lattice
_DRAWN, _FOLLOWED = 0.8, 4  # for each bond of the lattice, and of the cluster
_LARGEST_OVERHEAD = 0.4  # of the growth itself


def step_cost(kernel: LatticeKernel, rng: Generator, acceptance: float) -> float:
    """Of one chain at one beta."""
    model, components = kernel.model, _components(kernel.model)
    size, bonds = model.lattice.size, graph_of(model).coordination
    if isinstance(kernel, Wolff):
        drawn = 0 if can_be_taped(model, rng) else _DRAWN
        followed = _FOLLOWED * acceptance * (1.5 if components > 1 else 1)
        return _CLUSTER + size * (_PASSED_OVER * components + bonds * (drawn + followed))
    if isinstance(kernel, SwendsenWang):
        return size * _LABELLED
    if isinstance(kernel, Overrelaxation):
        return size * components * _REFLECTED
    has_short_cut = components in (1, 3) or (components == 2 and isinstance(rng, Xoshiro))
    if isinstance(kernel, HeatBath) and not has_short_cut:
        return size * components * _REJECTED
    return size * (_PACKED if describe(kernel).packed_words(rng) else _PLAIN)


def blend_cost(
    parts: Sequence[LatticeKernel], counts: Sequence[int], rng: Generator, share: float
) -> float:
    """The last part is the clusters. To hand them a state and take it back costs a record."""
    model, costs = parts[0].model, (step_cost(part, rng, share) for part in parts)
    turn = model.lattice.size * _components(model) * _RECORDED * (counts[-1] and any(counts[:-1]))
    return turn + sum(cost * count for cost, count in zip(costs, counts, strict=True))


def is_worth_growing(kernel: Wolff, rng: Generator, share: float) -> bool:
    """Not where its passes over the whole lattice make it slower than a plain loop in C."""
    passes = _CLUSTER + kernel.model.lattice.size * _PASSED_OVER * _components(kernel.model)
    return passes < _LARGEST_OVERHEAD * (step_cost(kernel, rng, share) - step_cost(kernel, rng, 0))


def _components(model: Model) -> int:
    return max(leaf.size for leaf in jax.tree.leaves(position_shapes(model))) // model.lattice.size
