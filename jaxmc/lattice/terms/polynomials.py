"""Polynomials in the components of a term's members, and how a function is found to be one.

The function is traced, and its operations are carried out on polynomials. So the answer holds for
all values, which no test at some points could show.
"""

import collections
import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import jax
import numpy as np

from jaxmc._checks import is_traced
from jaxmc._saving import Saved

Monomial = tuple[int, ...]
"""The variables that it multiplies, in order. They count the components of one member after
another."""

_MOST_MONOMIALS = 512
_MOST_OFFSET = 16  # beyond it, multiplying out `(x - offset)²` would cost float32 too many digits
_REARRANGING = {
    *("broadcast_in_dim", "concatenate", "copy", "copy_p", "expand_dims", "reshape", "rev"),
    *("slice", "split", "squeeze", "stack", "tile", "transpose", "unstack"),
}


class _Other(Exception):
    """The function is no polynomial, or is better left as it was written."""


@dataclasses.dataclass(frozen=True, init=False)
class Polynomial(Saved):
    """Not public, but a run file holds it in place of a function."""

    monomials: tuple[tuple[Monomial, float], ...]

    def __init__(self, monomials: Iterable[tuple[Iterable[int], float]]) -> None:
        sums: dict[Monomial, float] = collections.defaultdict(float)
        for variables, coefficient in monomials:
            sums[tuple(sorted(map(int, variables)))] += float(coefficient)
        vars(self)["monomials"] = tuple(sorted(item for item in sums.items() if item[1]))

    def __call__(self, variables: Sequence[Any]) -> Any:
        return sum(
            math.prod((variables[k] for k in monomial), start=factor)
            for monomial, factor in self.monomials
        )

    def degree(self, variables: range) -> int:
        return max((sum(k in variables for k in x) for x, _ in self.monomials), default=0)

    def by_powers_of(self, variables: range) -> dict[Monomial, "Polynomial"]:
        """The factor of each monomial of those variables, which are there counted from 0."""
        found = collections.defaultdict(list)
        for monomial, factor in self.monomials:
            own = tuple(k - variables.start for k in monomial if k in variables)
            found[own].append(([k for k in monomial if k not in variables], factor))
        return {own: Polynomial(rest) for own, rest in found.items()}

    def on_the_sphere(self, variables: range) -> "Polynomial":
        """Of a lower degree in those variables, if the sum of their squares being 1 allows it."""
        last, found = variables[-1], self
        while any(x.count(last) > 1 for x, _ in found.monomials):
            new = []
            for monomial, factor in found.monomials:
                if monomial.count(last) < 2:
                    new.append((monomial, factor))
                    continue
                rest = monomial[: monomial.index(last)] + monomial[monomial.index(last) + 2 :]
                new += [(rest, factor), *(((*rest, k, k), -factor) for k in variables[:-1])]
            if len(new) > _MOST_MONOMIALS:
                return self
            found = Polynomial(new)
        return found if found.degree(variables) < self.degree(variables) else self

    def __add__(self, other: Any) -> "Polynomial":
        return Polynomial(self.monomials + _lifted(other).monomials)

    def __mul__(self, other: Any) -> "Polynomial":
        factors = self.monomials, _lifted(other).monomials
        if math.prod(map(len, factors)) > 8 * _MOST_MONOMIALS:
            raise _Other
        if all(x and x[-1][0] for x in factors) and any(map(_is_far_off_centre, factors)):
            raise _Other
        return Polynomial((a + b, x * y) for (a, x), (b, y) in itertools.product(*factors))

    __radd__, __rmul__ = __add__, __mul__


def _lifted(value: Any) -> Polynomial:
    return value if isinstance(value, Polynomial) else Polynomial([((), value)])


def _is_far_off_centre(monomials: Sequence[tuple[Monomial, float]]) -> bool:
    others = max(abs(factor) for monomial, factor in monomials if monomial)
    return abs(dict(monomials).get((), 0)) > _MOST_OFFSET * others


def polynomials_of(
    function: Callable[..., Any], arguments: Sequence[jax.ShapeDtypeStruct]
) -> list[Polynomial] | None:
    """One for each entry of its result."""
    traced, counter = jax.make_jaxpr(function)(*arguments), itertools.count()
    variables = [
        np.array([Polynomial([([next(counter)], 1)]) for _ in range(x.size)]).reshape(x.shape)
        for x in arguments
    ]
    try:
        with jax.core.eval_context():
            (result,) = _interpreted(traced, variables)
    except _Other:
        return None
    found = list(map(_lifted, np.ravel(result)))
    sizes = [[factor for _, factor in one.monomials] for one in found]
    return found if all(len(x) <= _MOST_MONOMIALS and np.isfinite(x).all() for x in sizes) else None


def _interpreted(closed: Any, arguments: Sequence[np.ndarray]) -> list[np.ndarray]:
    jaxpr, constants = getattr(closed, "jaxpr", closed), getattr(closed, "consts", [])
    known = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*constants, *arguments], strict=True))

    def read(variable: Any) -> np.ndarray:
        value = variable.val if hasattr(variable, "val") else known[variable]
        if is_traced(value):
            raise _Other
        return np.asarray(value, None if _is_open(value) else variable.aval.dtype)

    for step in jaxpr.eqns:
        inputs, name = list(map(read, step.invars)), step.primitive.name
        if name in ("jit", "pjit"):
            outputs = _interpreted(step.params["jaxpr"], inputs)
        elif any("jaxpr" in key or key == "branches" for key in step.params):
            raise _Other
        elif not any(map(_is_open, inputs)):
            outputs = _bound(step, inputs)
        elif name in _REARRANGING or (
            name in ("gather", "dynamic_slice") and _are_known(inputs[1:])
        ):
            outputs = _rearranged(step, inputs, len(inputs) if name in _REARRANGING else 1)
        else:
            outputs = [np.asarray(_arithmetic(name, step.params, inputs), object)]
        known |= zip(step.outvars, outputs, strict=True)
    return list(map(read, jaxpr.outvars))


def _is_open(value: Any) -> bool:
    return getattr(value, "dtype", None) == np.dtype(object)


def _are_known(values: Sequence[np.ndarray]) -> bool:
    return not any(map(_is_open, values))


def _bound(step: Any, inputs: Sequence[np.ndarray]) -> list[np.ndarray]:
    found = step.primitive.bind(*inputs, **step.params)
    return list(map(np.asarray, found if step.primitive.multiple_results else [found]))


def _rearranged(step: Any, inputs: Sequence[np.ndarray], moved: int) -> list[np.ndarray]:
    """The operation itself shows where it puts the entries of the first inputs."""
    entries = np.concatenate([x.astype(object).ravel() for x in inputs[:moved]])
    ends = np.cumsum([x.size for x in inputs[:moved]])
    dtype = step.invars[0].aval.dtype
    numbers = [
        np.arange(end - x.size, end, dtype=dtype).reshape(x.shape)
        for x, end in zip(inputs, ends, strict=False)
    ]
    places = _bound(step, [*numbers, *inputs[moved:]])
    if not all(np.isfinite(x).all() for x in places):
        raise _Other
    return [np.asarray(entries[x.astype(int)], object) for x in places]


def _arithmetic(name: str, options: Any, inputs: Sequence[np.ndarray]) -> Any:
    if any(x.dtype.kind == "c" for x in inputs):
        raise _Other
    x, y = inputs[0].astype(object), inputs[-1].astype(object)
    is_by_constant = not _is_open(inputs[-1])
    if name in ("add", "add_any", "sub"):
        return np.add(x, np.multiply(y, -1 if name == "sub" else 1))
    if name in ("mul", "square"):
        return x * y
    if name == "neg":
        return x * -1
    if name == "div" and is_by_constant and inputs[1].all():
        return np.multiply(x, 1 / y)
    power: Any = options["y"] if name == "integer_pow" else None
    if name == "pow" and is_by_constant and y.size == 1:
        power = y.item()
    if power in range(17):
        return functools.reduce(np.multiply, [x] * int(power), np.ones(x.shape, object))
    if name == "reduce_sum":
        return x.sum(tuple(options["axes"]))
    if name == "dot_general" and not any(map(len, options["dimension_numbers"][1])):
        return np.tensordot(x, y, options["dimension_numbers"][0])
    if name == "convert_element_type" and np.dtype(options["new_dtype"]) in ("f4", "f8"):
        return x
    raise _Other
