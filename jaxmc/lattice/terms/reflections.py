"""The reflections of a site's value that keep some terms as they are, from which clusters follow.

A reflection is its own inverse, and keeps volumes. With it, a bond's cost is the same at both ends,
whatever the function and the sign of the coupling (Wolff, Phys. Rev. Lett. 62, 361 (1989)).
"""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
import scipy
from jax import Array

from jaxmc import variates
from jaxmc.lattice.algebra.vectors import length_and_direction, mirrored
from jaxmc.lattice.terms.forms import Expansion, Form, are_close, forms_of
from jaxmc.lattice.terms.polynomials import Polynomial
from jaxmc.lattice.terms.spaces import Continuum, Space, States, UnitVectors
from jaxmc.lattice.terms.tables import Table, picked
from jaxmc.lattice.terms.term import naming, require_arguments
from jaxmc.rng import Generator

Mirror = Callable[[Array], Array]

_SEARCH_STEPS = 2000


@dataclasses.dataclass(frozen=True)
class Swaps:
    """Of states. Each lists the index that each index goes to."""

    space: States
    swaps: tuple[tuple[int, ...], ...]

    def draw(self, rng: Generator) -> tuple[Mirror, Generator]:
        images: Any = self.space.codes[np.array(self.swaps)]
        pick, rng = variates.integers(rng, below=len(images)) if len(images) > 1 else (0, rng)
        images = jnp.asarray(images)[pick] if len(images) > 1 else images[0]
        return lambda values: picked(images, self.space.index_of(values)), rng

    def keep(self, form: Any) -> bool:
        moved = (form.entries[np.ix_(*[swap] * form.arity)] for swap in self.swaps)
        return form.is_known and all(np.array_equal(one, form.entries) for one in moved)

    def classes(self) -> np.ndarray:
        """Of `uniform_values`, which are equal for those that the swaps turn into each other."""
        pairs = [(a, b) for swap in self.swaps for a, b in enumerate(swap)]
        return _components(pairs, len(self.space))[self.space.index_of(self.space.uniform_values())]

    @property
    def is_ergodic(self) -> bool:
        return not self.classes().any()

    def saved(self) -> np.ndarray:
        return np.array(self.space.values)[list(self.swaps[0])]


@dataclasses.dataclass(frozen=True)
class Planes:
    """In a plane whose normal is drawn from the span of one of several sets of axes."""

    space: Continuum
    spans: tuple[tuple[int, ...], ...]

    def draw(self, rng: Generator) -> tuple[Mirror, Generator]:
        if not self.space.shape:
            return jnp.negative, rng
        masks = np.array([np.isin(range(self.space.width), span) for span in self.spans])
        pick, rng = variates.integers(rng, below=len(masks)) if len(masks) > 1 else (0, rng)
        noise, rng = variates.normal(rng, self.space.width)
        mask = jnp.asarray(masks)[pick]
        noise = jnp.where(mask, jnp.where(noise == 0, 1, noise), 0)
        normal = length_and_direction(noise[:, None])[1]
        return lambda values: mirrored(values, normal), rng

    def keep(self, form: Form) -> bool:
        def holds(normal: np.ndarray) -> bool:
            matrix = np.eye(len(normal)) - 2 * np.outer(normal, normal) / (normal @ normal)
            return Affine.of(self.space, matrix).keep(form)

        # A few mirrors at random come near to every rotation in the span.
        normals, axes = (
            np.random.default_rng(1).normal(size=(3, self.space.width)),
            self.space.width,
        )
        return all(
            holds(np.isin(range(axes), span) * normal)
            for span in self.spans
            for normal in normals[: len(span)]
        )

    def classes(self) -> np.ndarray:
        values = self.space.uniform_values().reshape(self.space.width, -1)
        spans = (np.flatnonzero(values[list(span)].any(0)) for span in self.spans)
        return _components([(x[0], k) for x in spans for k in x], values.shape[1])

    @property
    def is_ergodic(self) -> bool:
        return isinstance(self.space, UnitVectors) and self.space.width in map(len, self.spans)


@dataclasses.dataclass(frozen=True)
class Affine:
    """One map of continuous values."""

    space: Continuum
    forms: tuple[Form, ...]
    is_ergodic = False

    @classmethod
    def of(cls, space: Continuum, matrix: np.ndarray) -> "Affine":
        rows = [Polynomial(([k], x) for k, x in enumerate(row)) for row in matrix]
        return cls(space, tuple(forms_of(rows, space, 1)))

    def __call__(self, values: Any) -> Any:
        return self.space.joined([form(values) for form in self.forms])

    def draw(self, rng: Generator) -> tuple[Mirror, Generator]:
        return self, rng

    def keep(self, form: Form) -> bool:
        probes = self.space.probes(form.arity)
        form = form.without_its_constant() if isinstance(form, Expansion) else form
        return form.is_known and are_close(form(*probes), form(*map(self, probes)))

    def classes(self) -> np.ndarray:
        return np.arange(self.space.uniform_values().shape[-1])

    def saved(self) -> list[Any]:
        return [form.saved() for form in self.forms]


Family = Swaps | Planes | Affine


@functools.lru_cache(maxsize=256)
def keeps(family: Family, form: Form) -> bool:
    return family.keep(form)


@functools.lru_cache(maxsize=64)
def keeping(space: Space, forms: tuple[Form, ...]) -> Family | None:
    """Reflections that keep all those terms, and between them move as many values as any can."""
    if not all(form.is_known for form in forms):
        return None
    if isinstance(space, States):
        swaps = _swaps(len(space), [form.entries for form in forms])  # type: ignore[union-attr]
        return Swaps(space, swaps) if swaps else None
    assert isinstance(space, Continuum)

    def holds(family: Family) -> bool:
        return all(map(family.keep, forms))

    if holds(whole := Planes(space, (tuple(range(space.width)),))):
        return whole
    spans: list[tuple[int, ...]] = []
    for axis in (k for k in range(space.width) if holds(Planes(space, ((k,),)))):
        wider = (k for k, span in enumerate(spans) if holds(Planes(space, ((*span, axis),))))
        if (found := next(wider, None)) is None:
            spans.append((axis,))
        else:
            spans[found] += (axis,)
    if spans:
        return Planes(space, tuple(spans))
    inversion = Affine.of(space, -np.eye(space.width))
    return inversion if holds(inversion) else None


def for_clusters(space: Space, forms: tuple[Form, ...]) -> Family | None:
    """Of all pairs if there are any such, and else of the first pair that has some."""
    pairs = tuple(form for form in forms if form.arity == 2)
    tries = [pairs, *((pair,) for pair in pairs if len(pairs) > 1)] if pairs else []
    found = next(filter(None, (keeping(space, some) for some in tries)), None)
    # Where a strong anisotropy refuses most of those, it lets these through.
    if isinstance(found, Planes) and isinstance(exact := keeping(space, forms), Planes):
        return Planes(found.space, tuple(dict.fromkeys(found.spans + exact.spans)))
    return found


def stated(function: Any, space: Space, terms: Sequence[Form]) -> Swaps | Affine:
    with naming("the reflection"):
        require_arguments(function, 1)
        forms = forms_of(function, space, 1)
        if len(forms) != space.width or not all(form.is_known for form in forms):
            raise ValueError(f"it must give a value of the shape {space.shape}, and nothing traced")
        found = _as_swap(forms, space) if isinstance(space, States) else _as_affine(forms, space)
        if not any(found.keep(term) for term in terms if term.arity == 2):
            raise ValueError(
                "applied to both ends of a bond, it changes every Pair, or there is none"
            )
    return found


def _as_swap(forms: Sequence[Any], space: States) -> Swaps:
    images = np.stack([form.entries for form in forms])
    space.check(images.T, "the image of each value")
    swap = space.index_of(space.encoded(images))  # type: ignore[arg-type]
    if (swap[swap] != range(len(space))).any() or (swap == range(len(space))).all():
        raise ValueError("it must move some value, and applied twice give each value back")
    return Swaps(space, (tuple(swap.tolist()),))


def _as_affine(forms: Sequence[Form], space: Any) -> Affine:
    own = range(space.width)
    if not all(isinstance(x, Expansion) and x.polynomial.degree(own) <= 1 for x in forms):
        raise ValueError("it must be linear, but for a constant, so that it keeps volumes")
    found, (probes,) = Affine(space, tuple(forms)), space.probes(1)
    if not np.allclose(found(found(probes)), probes, atol=1e-5) or np.allclose(
        found(probes), probes
    ):
        raise ValueError("it must move some value, and applied twice give each value back")
    space.check(np.moveaxis(found(probes), -1, 0), "the image of each value")
    return found


def has_product_costs(family: Family | None, form: Form) -> bool:
    """Whether each reflection gives a bond the cost `c f(a) f(b)`."""
    if isinstance(family, Swaps) and isinstance(form, Table):
        costs = (form.entries[list(swap)] - form.entries for swap in family.swaps)
        return all(
            np.array_equal(x, x.T) and np.linalg.matrix_rank(x, 1e-6 * abs(x).max()) <= 1
            for x in costs
        )
    if not isinstance(family, Planes) or not isinstance(form, Expansion):
        return False
    return bool(form.as_dot_product) or (
        family.space.width == 1 and form.polynomial.degree(range(2)) <= 2
    )


def _components(pairs: Sequence[Any], size: int) -> np.ndarray:
    joined = np.zeros((size, size), bool)
    joined[tuple(np.transpose(pairs))] = True
    return scipy.sparse.csgraph.connected_components(joined, directed=False)[1]


def _swaps(count: int, tables: Sequence[np.ndarray]) -> tuple[tuple[int, ...], ...]:
    """For each two states that one can exchange, such an involution."""
    kinds = [[np.sort(table[k], None).tobytes() for table in tables] for k in range(count)]
    found: list[tuple[int, ...]] = []
    for a, b in itertools.combinations(range(count), 2):
        if kinds[a] == kinds[b] and not any(swap[a] == b for swap in found):
            found += filter(None, [_exchanging(a, b, kinds, tables)])
    return tuple(found)


def _exchanging(
    a: int, b: int, kinds: Sequence[Any], tables: Sequence[np.ndarray]
) -> tuple[int, ...] | None:
    """By a search that tries a mirror of the circle of states first, which moves nearly all."""
    count, steps = len(kinds), itertools.count()

    def completed(images: dict[int, int]) -> tuple[int, ...] | None:
        ends = list(images), list(images.values())
        for table in tables:
            before, after = (table[np.ix_(*[end] * table.ndim)] for end in ends)
            if not np.array_equal(before, after):
                return None
        if len(images) == count:
            return tuple(images[k] for k in range(count))
        x = next(k for k in range(count) if k not in images)
        for y in dict.fromkeys([(a + b - x) % count, *reversed(range(count))]):
            is_free = y not in images and kinds[x] == kinds[y] and next(steps) < _SEARCH_STEPS
            if is_free and (whole := completed(images | {x: y, y: x})):
                return whole
        return None

    return completed({a: b, b: a})
