"""A term of a Hamiltonian, checked and laid out on its lattice."""

import contextlib
import functools
import inspect
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmc._checks import SEVERAL_VALUES, real_array
from jaxmc.lattice.contract.neighbours import take
from jaxmc.lattice.geometry.base import Geometry
from jaxmc.lattice.geometry.graph import Graph
from jaxmc.lattice.geometry.grid import has_basis
from jaxmc.lattice.geometry.shifts import is_nearby, take_nearby
from jaxmc.lattice.terms.forms import Form, forms_of, is_symmetric, saved
from jaxmc.lattice.terms.kinds import Group, Kind, Pair, Site
from jaxmc.lattice.terms.placing import Placement, place
from jaxmc.lattice.terms.spaces import Space
from jaxmc.lattice.terms.sums import Around, Total

_MOST_SHIFTS = 8  # each of which is written out in the program


class Term(eqx.Module):
    """Its energy is `strength` times its total, which is the sum of `weights` times `form`.

    One with a `share` is a part of the user's term, whose total is the sum of share times total.
    """

    name: str = eqx.field(static=True)
    form: Form = eqx.field(static=True, repr=False)
    where: Placement = eqx.field(static=True, repr=False)
    coupling: Array
    share: Array | None = None

    @classmethod
    def of(cls, name: str, given: Kind, space: Space, geometry: Geometry, occupied: Any) -> "Term":
        if not isinstance(given, Site | Pair | Group):
            raise TypeError(
                f"the term {name!r} must be a terms.Site, Pair, Group or Dipolar, not {given!r}"
            )
        with naming(f"the term {name!r}"):
            where, coupling = (
                place(given, geometry, occupied),
                real_array("coupling", given.coupling),
            )
            where.count_samples(coupling.shape)
            require_arguments(given.function, where.arity)
            form, *others = forms_of(given.function, space, where.arity)
            if others:
                raise ValueError(
                    f"its function must give one real number, and gives {1 + len(others)}: sum "
                    f"over components, as in `a @ b`, or take a real part; {SEVERAL_VALUES}"
                )
            if where.is_native and where.arity == 2 and not is_symmetric(form, space):
                raise ValueError(
                    "its function is not symmetric, and these bonds have no direction: give them "
                    f"one by listing their {'sites' if isinstance(geometry, Graph) else 'offsets'}"
                )
        return cls(name, form, where, coupling)

    @property
    def arity(self) -> int:
        return self.where.arity

    @property
    def is_long_ranged(self) -> bool:
        return False

    @property
    def samples(self) -> int | None:
        return self.where.count_samples(self.coupling.shape)

    @property
    def strength(self) -> Any:
        whole = 1.0 if self.coupling.ndim else self.coupling
        return whole if self.share is None else whole * self.share

    @property
    def recorded_as(self) -> str:
        return self.name.partition("#")[0]

    def part(self, number: int, form: Form, share: Array) -> "Term":
        return Term(f"{self.name}#{number}", form, self.where, self.coupling, share)

    @property
    def is_weighted(self) -> bool:
        return bool(self.coupling.ndim) or self._graphs_weights is not None

    @property
    def _graphs_weights(self) -> np.ndarray | None:
        is_on_edges = self.where.is_native and self.arity == 2
        return getattr(self.where.geometry, "weights", None) if is_on_edges else None

    def weights(self) -> Array | None:
        """As `(sets, places)`."""
        own = self.where.spread(self.coupling) if self.coupling.ndim else None
        if self._graphs_weights is None:
            return own
        return jnp.asarray(self._graphs_weights, float)[None] * (1 if own is None else own)

    def of_sample(self, sample: Array) -> "Term":
        if self.samples is None:
            return self
        return Term(self.name, self.form, self.where, self.coupling[sample], self.share)

    def around(self, around: Around, own: Array) -> Total:
        return functools.partial(around.total, self.where, self.weights(), own)

    def factors(self, around: Around) -> list[Any]:
        """Of each of the `powers` of a form that is a polynomial."""
        return self.around(around, around.neighbours.own)(self.form.factors)  # type: ignore[union-attr]

    def members(self, values: Array) -> list[Array]:
        """Of all instances in a row, from the values of all sites in order."""

        if len(self.where.motifs) > _MOST_SHIFTS:
            return [take(values, sets.ravel()) for sets in self.where.members]

        def at(sites: np.ndarray) -> Array:
            is_shift = self.where.listed is None and is_nearby(sites)
            return take_nearby(values, sites) if is_shift else take(values, sites)

        return [jnp.concatenate(list(map(at, sets)), -1) for sets in self.where.members]

    def weighted(self, energies: Array) -> Array:
        """From a number for each instance in a row."""
        weights = self.weights()
        energies = energies if weights is None else weights.ravel() * energies
        exists = self.where.exists.ravel()
        return energies if exists.all() else jnp.where(exists, energies, 0)

    def each(self, values: Array) -> Array:
        """Numbers that add up to its total, from the values of all sites in order."""
        return self.weighted(self.form(*self.members(values)))

    def as_given(self) -> Kind:
        """With its form in place of its function, where a run file can hold that."""
        where, function = self.where, saved([self.form])
        if where.is_native:
            return (Site if self.arity == 1 else Pair)(function, coupling=self.coupling)
        if where.listed is not None:
            return Group(function, sites=where.listed, coupling=self.coupling)
        offsets = np.array([motif.offsets for motif in where.motifs])
        if has_basis(where.geometry):  # type: ignore[arg-type]
            offsets[..., -1] += np.array([motif.sites for motif in where.motifs])
        return Group(function, offsets, coupling=self.coupling)


def whole_totals(terms: Sequence[Term], totals: Mapping[str, Any]) -> dict[str, Any]:
    """Of the user's terms, from those of their parts."""
    found: dict[str, Any] = {}
    for term in terms:
        own, name = totals[term.name], term.recorded_as
        found[name] = own if term.share is None else found.get(name, 0) + term.share * own
    return found


@contextlib.contextmanager
def naming(what: str) -> Iterator[None]:
    """Errors in here say `what` they are about. The user's own lines stay in their tracebacks."""
    try:
        yield
    except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
        raise TypeError(
            f"{what}: a function of continuous values must use jax.numpy, and jnp.where in place "
            f"of `if` ({str(error).splitlines()[0].rstrip('.')})"
        ) from error
    except (ArithmeticError, IndexError, TypeError, ValueError) as error:
        kind = TypeError if isinstance(error, TypeError) else ValueError
        raise kind(f"{what}: {error}") from error


def require_arguments(function: Any, count: int) -> None:
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):  # a table, or a function that does not tell
        return
    try:
        signature.bind(*range(count))
    except TypeError:
        values = "one value" if count == 1 else f"the values of {count} sites"
        raise TypeError(f"its function must take {values}, and takes {signature}") from None
