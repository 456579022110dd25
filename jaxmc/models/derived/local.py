"""The energy of a site given its neighbours, and the exact draws and reflections that it allows."""

import collections
import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxmc import variates
from jaxmc._xla import by_component, stored
from jaxmc.lattice import Lattice
from jaxmc.lattice.algebra import vector_spins
from jaxmc.lattice.algebra.vectors import add, dot
from jaxmc.lattice.terms import bilinear
from jaxmc.lattice.terms.dipoles import Dipoles
from jaxmc.lattice.terms.forms import Expansion
from jaxmc.lattice.terms.polynomials import Monomial
from jaxmc.lattice.terms.spaces import Continuum, States, UnitVectors
from jaxmc.lattice.terms.sums import Around, combined
from jaxmc.lattice.terms.tables import MOST_SELECTS
from jaxmc.lattice.terms.term import Term
from jaxmc.models.derived.system import System
from jaxmc.rng import Generator

_POLYNOMIALS = Expansion | Dipoles


class Local(NamedTuple):
    """`-field·s`, plus each of the `higher` monomials times its factor, plus the `others`."""

    field: Array | None
    higher: dict[Monomial, Any]
    others: Sequence[Term]
    around: Around


def environment(system: System, around: Around) -> Local | Array:
    """For vectors that only a field acts on, it is that field, as for `ON`."""
    space, own = system.space, around.neighbours.own
    expanded = [term for term in system.terms if isinstance(term.form, _POLYNOMIALS)]
    others = [term for term in system.terms if not isinstance(term.form, _POLYNOMIALS)]
    if not (expanded or isinstance(space, Continuum)):
        return Local(None, {}, others, around)
    fields, factors = [], collections.defaultdict(list)
    if summed := [term for term in expanded if bilinear.is_summed(term, system.graph)]:
        fields.append(bilinear.field(system.graph, summed, around.neighbours))
    for term in (term for term in expanded if not bilinear.is_summed(term, system.graph)):
        form: Any = term.form
        if getattr(form, "as_dot_product", None):
            scaled = functools.partial(jnp.multiply, -form.as_dot_product[0] * term.strength)
            pull = partners(term, around)
            fields.append(by_component(scaled, pull) if space.shape else scaled(pull))
        elif form.powers():
            for power, x in zip(form.powers(), term.factors(around), strict=True):
                factors[power].append(term.strength * x)
    higher = {power: add(each) for power, each in factors.items()}
    linear = [higher.pop((k,), 0.0) for k in range(space.width)]
    if not fields or len(higher) < len(factors):
        fields.append(space.joined([jnp.broadcast_to(-x, own.shape[-1:]) for x in linear]))
    if isinstance(space, UnitVectors) and not (higher or others):
        return stored([by_component(lambda *parts: add(parts), *fields)])[0]
    return Local(add(fields), higher, others, around)


def partners(term: Term, around: Around) -> Array:
    """The weighted sum of the values at the other ends of a pair's bonds."""
    own, where = around.neighbours.own, term.where
    if (
        isinstance(around.graph, Lattice)
        and own.ndim > 1
        and where.exists.all()
        and not term.is_weighted
    ):
        seen = around.seen()
        others = [seen[offsets[1 - slot]] for slot, offsets, *_ in around.across(where, None)]
        return by_component(lambda *parts: add(parts), *others)
    return term.around(around, own)(lambda slot, members: [members[1 - slot]])[0]


def energy(system: System, values: Array, local: Local | Array) -> Array:
    if not isinstance(local, Local):
        return -dot(values, local)
    found = [
        x.strength * combined(x.form.pieces(x.around(local.around, values))) for x in local.others
    ]
    space = system.space
    if local.field is not None:
        # From the present value, or a large one would leave float32 no digits for the change.
        both = values, local.around.neighbours.own
        new, old = (space.parts(space.decoded(x).astype(local.field.dtype)) for x in both)
        steps = [a - b for a, b in zip(new, old, strict=True)]
        found += [-step * pull for step, pull in zip(steps, space.parts(local.field), strict=True)]
        found += [x * _rise(power, new, old, steps) for power, x in local.higher.items()]
    return add(found)


def _rise(power: Monomial, new: list[Array], old: list[Array], steps: list[Array]) -> Array:
    """Of a monomial, one factor after another."""
    return add(
        math.prod([*(new[j] for j in power[:k]), *(old[j] for j in power[k + 1 :])], start=steps[i])
        for k, i in enumerate(power)
    )


def is_anisotropic(system: System) -> bool:
    """Whether it is of unit vectors that only a field acts on, apart from terms of one site."""
    if not isinstance(system.space, UnitVectors) or system.sample is not None:
        return False
    joining = (term.form for term in system.terms if term.where.arity > 1)
    is_linear = all(
        isinstance(form, Expansion) and all(len(x) == 1 for x in form.powers()) for form in joining
    )
    return is_linear and why_no_conditional(system) is not None


def why_no_conditional(system: System) -> str | None:
    if isinstance(system.space, States):
        return None
    is_vector = isinstance(system.space, UnitVectors)
    for term in system.terms:
        powers = term.form.powers() if isinstance(term.form, _POLYNOMIALS) else None
        allowed = (len(x) == 1 or (not is_vector and x == x[:1] * 2) for x in powers or ())
        if powers is None or not all(allowed):
            kind = "linear in a spin" if is_vector else "Gaussian in each component"
            return f"the term {term.recorded_as!r} is not {kind}: use Metropolis"
    squares = {x for term in system.terms for x in term.form.powers() if len(x) > 1}  # type: ignore[union-attr]
    if not is_vector and len(squares) < system.space.width:
        return "no term is quadratic in a value, so its distribution is not Gaussian"
    return None


def conditional(
    system: System, beta: Array, rng: Generator, values: Array, local: Any
) -> tuple[Array, Any, Generator]:
    space = system.space
    if isinstance(space, UnitVectors):
        return vector_spins.conditional(beta, rng, values, local)
    if isinstance(space, States):
        u, rng = rng.uniform(values.shape)
        index = _drawn_state(system, space, beta, u, local)
        codes = jnp.where(index, space.codes[1], space.codes[0]) if len(space) == 2 else index
        return codes.astype(values.dtype), True, rng
    noise, rng = variates.normal(rng, values.shape)
    stiffness = _stiffness(system, local)
    return local.field / stiffness + noise / jnp.sqrt(beta * stiffness), True, rng


def _drawn_state(system: System, space: States, beta: Array, u: Array, local: Local) -> Array:
    def cost(code: Any) -> Array:
        return beta * energy(system, jnp.full(u.shape, code), local)

    if len(space) > MOST_SELECTS:
        costs = jax.lax.map(cost, space.codes)
        sums = jnp.cumsum(jnp.exp(costs.min(0, keepdims=True) - costs), 0)
        return (sums[:-1] < (u * sums[-1])[None]).sum(0)
    each = list(map(cost, space.codes))
    least = functools.reduce(jnp.minimum, each)
    *running, total = itertools.accumulate(jnp.exp(least - one) for one in each)
    return add((one < u * total).astype(jnp.int32) for one in running)


def reflected(system: System, values: Array, local: Any) -> Array:
    if isinstance(system.space, UnitVectors):
        return vector_spins.overrelaxed(values, local)
    return 2 * local.field / _stiffness(system, local) - values


def _stiffness(system: System, local: Any) -> Array:
    space: Any = system.space
    each = (2 * local.higher[k, k] for k in range(space.width))
    return space.joined([jnp.broadcast_to(x, local.field.shape[-1:]) for x in each])
