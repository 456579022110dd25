"""From a user's function to a form that the library can reason about, run fast and save."""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmc._checks import array_module, is_traced
from jaxmc._xla import at_full_precision
from jaxmc.lattice.terms.polynomials import Monomial, Polynomial, polynomials_of
from jaxmc.lattice.terms.spaces import Continuum, Space, States, UnitVectors
from jaxmc.lattice.terms.sums import Piece, Total
from jaxmc.lattice.terms.tables import Table, without_rounding

_MOST_ENTRIES, _MOST_CALLS = 2**22, 2**10
_ROUNDINGS = 64


@dataclasses.dataclass(frozen=True)
class Expansion:
    """A polynomial of continuous values."""

    space: Continuum
    polynomial: Polynomial
    arity: int
    is_known = True

    def saved(self) -> Polynomial:
        return self.polynomial

    def __call__(self, *members: Any) -> Any:
        xp, like = array_module(*members), self.space.parts(members[0])[0]
        if self._is_of_a_difference:  # so that a large common value costs no digits
            members = members[0] - members[1], 0 * members[1]
        return xp.zeros_like(like) + self.polynomial(self._variables(members))

    def pieces(self, total: Total) -> list[Piece]:
        return [(1.0, total(lambda _, members: [self(*members)])[0])]

    def without_its_constant(self) -> "Expansion":
        varying = Polynomial(item for item in self.polynomial.monomials if item[0])
        return dataclasses.replace(self, polynomial=varying)

    def powers(self) -> list[Monomial]:
        """The monomials of a member's own components that it has, apart from 1."""
        return sorted({own for factors in self._factors for own in factors} - {()})

    def factors(self, slot: int, members: list[Array]) -> list[Any]:
        """Of each of `powers` of the member in that slot."""
        variables, factors = self._variables(members), self._factors[slot]
        return [factors[own](variables) if own in factors else 0.0 for own in self.powers()]

    @functools.cached_property
    def as_dot_product(self) -> tuple[float, float] | None:
        """`c` and `d`, if it is `c a·b + d`."""
        width, monomials = self.space.width, dict(self.polynomial.monomials)
        constant, factor = monomials.pop((), 0.0), monomials.get((0, width), 0.0)
        is_one = self.arity == 2 and monomials == {(k, width + k): factor for k in range(width)}
        return (factor, constant) if is_one else None

    @functools.cached_property
    def as_matrix(self) -> np.ndarray | None:
        """`K`, if it is `a · K b`."""
        width, found = self.space.width, np.zeros((self.space.width,) * 2)
        for monomial, factor in self.polynomial.monomials:
            if len(monomial) != 2 or not monomial[0] < width <= monomial[1]:
                return None
            found[monomial[0], monomial[1] - width] = factor
        return found if self.arity == 2 and self.space.shape else None

    def _variables(self, members: Sequence[Any]) -> list[Any]:
        return [part for member in members for part in self.space.parts(member)]

    @functools.cached_property
    def _factors(self) -> list[dict[Monomial, Polynomial]]:
        return [self.polynomial.by_powers_of(x) for x in _members(self.space, self.arity)]

    @functools.cached_property
    def _is_of_a_difference(self) -> bool:
        if self.arity != 2 or isinstance(self.space, UnitVectors):
            return False
        (a, b), value = self.space.probes(2), lambda *x: self.polynomial(self._variables(x))
        return bool(np.allclose(value(a, b), value(a - b, 0 * b), rtol=1e-9, atol=1e-12))


@dataclasses.dataclass(frozen=True)
class Function:
    """One entry of the result of any other function of continuous values."""

    function: Callable[..., Any]
    arity: int
    entry: int
    is_known: bool
    """False if it uses traced values."""

    def saved(self) -> Callable[..., Any]:
        return self.function

    @at_full_precision
    def __call__(self, *members: Any) -> Any:
        def one(*values: Array) -> Array:
            return _as_reals(self.function(*values))[self.entry]

        if not isinstance(members[0], np.ndarray) or not self.is_known:
            return jax.vmap(one, -1)(*members)
        with jax.core.eval_context():
            return np.asarray(jax.vmap(one, -1)(*map(jnp.asarray, members)), float)

    def pieces(self, total: Total) -> list[Piece]:
        return [(1.0, total(lambda _, members: [self(*members)])[0])]


Form = Table | Expansion | Function


def forms_of(function: Any, space: Space, arity: int) -> list[Form]:
    """One for each real number in its result. A run file holds `saved(forms)`, which gives them."""
    if isinstance(space, States):
        entries = _tabulated(function, space, arity)
        columns = [entries[..., k] for k in range(entries.shape[-1])]
        return [Table(space, x if is_traced(x) else without_rounding(x)) for x in columns]
    assert isinstance(space, Continuum)
    if isinstance(function, list | tuple) and all(isinstance(x, Polynomial) for x in function):
        return [Expansion(space, one, arity) for one in function]
    if not callable(function):
        raise TypeError(f"it needs a function, not {function!r}; tables are for States")
    return _of_continuous_values(function, space, arity)


def saved(forms: Sequence[Any]) -> Any:
    each = [form.saved() for form in forms]
    if isinstance(forms[0], Table):
        return array_module(*each).stack(each, -1)
    return each if isinstance(forms[0], Expansion) else each[0]


def are_close(first: Any, second: Any) -> bool:
    """Of a form's values at the same points, but for rounding in float32."""
    sizes = np.abs(first) + np.median(np.abs(first))
    return bool(np.all(np.abs(first - second) <= _ROUNDINGS * np.finfo("f4").eps * sizes))


def is_symmetric(form: Form, space: Space) -> bool:
    """Of a pair."""
    if isinstance(form, Table):
        found = form.entries, form.entries.T
    else:
        a, b = space.probes(2)  # type: ignore[attr-defined]
        found = form(a, b), form(b, a)
    if is_traced(found):  # as under `jax.grad`, which still knows the values
        try:
            return bool(jnp.allclose(*found, rtol=1e-4, atol=1e-4))
        except jax.errors.ConcretizationTypeError:
            return True
    return np.array_equal(*found) if isinstance(form, Table) else are_close(*found)


def _members(space: Space, arity: int) -> list[range]:
    return [range(k * space.width, (k + 1) * space.width) for k in range(arity)]


def _as_reals(result: Any) -> Any:
    xp = jnp if is_traced(result) else np
    found = xp.asarray(result)
    if found.dtype.kind not in "biufc" or found.ndim > 1:
        raise ValueError(f"its function must give a number or a vector, not {result!r}")
    return xp.hstack([found.real, found.imag] if found.dtype.kind == "c" else [found]).astype(float)


@at_full_precision
def _tabulated(function: Any, space: States, arity: int) -> Any:
    """With a last axis for the numbers in a result."""
    shape = (len(space),) * arity
    if len(space) ** arity > _MOST_ENTRIES:
        raise ValueError(f"its table would have {len(space)}^{arity} entries: use fewer members")
    if callable(function):
        with jax.ensure_compile_time_eval():
            entries = _evaluated(function, space, arity).reshape(*shape, -1)
    else:
        entries = function if is_traced(function) else np.asarray(function)
        if entries.shape[:arity] != shape or entries.dtype.kind not in "biuf":
            raise ValueError(
                f"it needs a function, or a table of real numbers of the shape {shape}"
            )
        entries = entries.astype(float).reshape(*shape, -1)
    if not is_traced(entries) and not np.isfinite(entries).all():
        *where, _ = first = np.argwhere(~np.isfinite(entries))[0]
        raise _not_finite(entries[tuple(first)], [space.values[k] for k in where])
    return entries


def _evaluated(function: Callable[..., Any], space: States, arity: int) -> Any:
    """Python's own numbers come first, since they allow `if`, `math` and `-(a == b)`."""

    def at_once() -> Any:
        members = jnp.asarray(space.values)[np.indices((len(space),) * arity).reshape(arity, -1)]
        found = jax.vmap(lambda *values: _as_reals(function(*values)))(*members)
        return jnp.asarray(found) if is_traced(found) else np.asarray(found, float)

    def at(values: Sequence[Any]) -> Any:
        try:
            return _as_reals(function(*values))
        except ZeroDivisionError:
            raise _not_finite(np.inf, values) from None

    def in_turn() -> Any:
        values = list(np.array(space.values)) if space.shape else space.values
        with np.errstate(all="ignore"):
            found = list(map(at, itertools.product(values, repeat=arity)))
        return array_module(*found).stack(found)

    first, second = (in_turn, at_once)[:: 1 if len(space) ** arity <= _MOST_CALLS else -1]
    try:
        return first()
    except (AttributeError, TypeError) as error:
        try:
            return second()
        except (AttributeError, TypeError):
            raise error from None


@at_full_precision
def _of_continuous_values(function: Callable[..., Any], space: Continuum, arity: int) -> list[Form]:
    def flat(*values: Array) -> Array:
        return jnp.asarray(_as_reals(function(*values)))

    arguments = [jax.ShapeDtypeStruct(space.shape, jnp.result_type(float))] * arity
    if (found := polynomials_of(flat, arguments)) is not None:
        for variables in _members(space, arity) if isinstance(space, UnitVectors) else ():
            found = [one.on_the_sphere(variables) for one in found]
        return [Expansion(space, one, arity) for one in found]
    traced, probes = jax.make_jaxpr(flat)(*arguments), space.probes(arity)
    is_known = not is_traced(traced.consts)
    forms: list[Form] = [
        Function(function, arity, k, is_known) for k in range(traced.out_avals[0].size)
    ]  # type: ignore[attr-defined]
    for values in (form(*probes) for form in forms if is_known):
        if not np.isfinite(values).all():
            first = np.isfinite(values).argmin()
            raise _not_finite(values[first], probes[..., first].round(3).tolist())
    return forms


def _not_finite(energy: float, values: Sequence[Any]) -> ValueError:
    advice = "; for a hard constraint, use a large number" * bool(np.isinf(energy))
    shown = ", ".join(str(np.asarray(value).tolist()) for value in values)
    return ValueError(f"its function is {'NaN' if np.isnan(energy) else energy} at {shown}{advice}")
