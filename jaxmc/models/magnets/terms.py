"""A crystal's exchange, anisotropy and field as the terms of a `Hamiltonian`, each in meV."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxmc._checks import real_array
from jaxmc.lattice import Lattice
from jaxmc.lattice.terms.kinds import Pair, Shares, Site
from jaxmc.lattice.terms.polynomials import Polynomial
from jaxmc.models.magnets.crystal import Crystal
from jaxmc.models.magnets.layout import reach_of
from jaxmc.models.units import BOHR_MAGNETON

_ENTRIES = [np.outer(a, b) for a in np.eye(3) for b in np.eye(3)]


def exchange(crystal: Crystal, lattice: Lattice) -> Shares:
    """The isotropic part first, which clusters can follow."""
    (fits, wraps), tensors, atoms = reach_of(crystal, lattice), crystal.tensors, lattice.shape[-1]
    isotropic, parts = tensors[:, 0, 0], list[Any]()
    rest = (tensors - isotropic[:, None, None] * np.eye(3)).reshape(-1, 9).T
    for matrix, constants in [(np.eye(3), isotropic), *zip(_ENTRIES, rest, strict=True)]:
        if (kept := np.flatnonzero(constants * (fits & ~wraps))).size:
            offsets = [crystal.bonds[k] for k in kept]
            parts.append(Pair([_quadratic(-matrix, 3)], offsets, coupling=constants[kept]))
    for atom in range(atoms):
        if (own := wraps & (crystal.ends()[0] == atom)).any():
            form = _quadratic(-tensors[own].sum(0), 0).on_the_sphere(range(3))
            parts.append(Site([form], coupling=_at_atoms(np.eye(atoms)[atom])))
    return Shares(parts, [1.0] * len(parts))


def anisotropy(ions: Sequence[tuple[Any, np.ndarray]]) -> Shares:
    """`-Σ K (s · e)²` for each pair: of `K`, one or one for each atom, and each atom's `e`."""
    parts, shares = [], []
    for strength, axes in ions:
        for axis in np.unique(axes, axis=0):
            is_along, differs = (axes == axis).all(1) * 1.0, strength.size > 1
            coupling = strength * is_along if differs else _at_atoms(is_along)
            parts.append(Site([_quadratic(-np.outer(axis, axis), 0)], coupling=coupling))
            shares.append(1.0 if differs else strength.reshape(()))
    return Shares(parts, shares)


def zeeman(field: Any, direction: np.ndarray, moments: np.ndarray) -> Shares:
    form = Polynomial(([k], -BOHR_MAGNETON * moments.max() * x) for k, x in enumerate(direction))
    part = Site([form], coupling=_at_atoms(moments / moments.max()))
    return Shares([part], [real_array("field", field, scalar=True)])


def _quadratic(matrix: np.ndarray, second: int) -> Polynomial:
    """`a · matrix b`, where the components of `b` are counted from `second`."""
    return Polynomial(((k, second + j), x) for (k, j), x in np.ndenumerate(matrix))


def _at_atoms(factors: np.ndarray) -> Any:
    """A coupling that is 1 at every atom needs no lookup."""
    return 1.0 if (factors == 1).all() else factors
