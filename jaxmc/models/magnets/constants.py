"""A crystal from the constants in a paper: an exchange for each shell, in a named convention."""

import collections
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxmc._checks import one_of
from jaxmc.lattice.geometry.cells import Bond, UnitCell
from jaxmc.models.magnets.crystal import Crystal

CONVENTIONS = {
    "-sum i<j": 1.0,
    "+sum i<j": -1.0,
    "-2 sum i<j": 2.0,
    "+2 sum i<j": -2.0,
    "-sum i!=j": 2.0,
    "+sum i!=j": -2.0,
    "-1/2 sum i!=j": 1.0,
    "+1/2 sum i!=j": -1.0,
    "TB2J": 2.0,
}
"""What stands before `J S·S'` in the Hamiltonian, and the factor from it to the first."""

_MOST_SHELLS = 12


def from_shells(
    structure: Any, exchange: Any, convention: Any, moments: Any, spin: Any, dmi: Any, kind: str
) -> Crystal:
    factor = CONVENTIONS[one_of("convention", convention, CONVENTIONS)]
    vectors, positions, species, given = _atoms(structure)
    sizes = np.abs(_for_each_atom("moments", given if moments is None else moments, species, 0))
    if not sizes.any():
        raise ValueError("no atom has a moment: give moments, in Bohr magnetons")
    spins = _for_each_atom("spin", spin, species, np.nan)[sizes > 0]
    if not (spins > 0).all():
        raise ValueError("spin must be above 0 for each magnetic atom")
    positions, species, sizes = positions[sizes > 0], species[sizes > 0], sizes[sizes > 0]
    tensors: dict[Bond, np.ndarray] = collections.defaultdict(lambda: np.zeros((3, 3)))
    for bond, constant in _by_shell("exchange", exchange, vectors, positions, species):
        tensors[bond] += constant * np.eye(3)
    for bond, constant in (
        _by_shell("dmi", dmi, vectors, positions, species) if dmi is not None else ()
    ):
        span = bond[2] @ vectors + positions[bond[1]] - positions[bond[0]]
        along = (
            span
            if one_of("dmi_kind", kind, ("bloch", "neel")) == "bloch"
            else np.cross([0, 0, 1], span)
        )
        tensors[bond] += constant * cross_tensor(along / np.linalg.norm(span))
    scaled = np.array([factor * spins[a] * spins[b] * x for (a, b, _), x in tensors.items()])
    labels = tuple(f"{x}{(species[: k + 1] == x).sum()}" for k, x in enumerate(species))
    none = np.zeros(len(sizes)), np.eye(3)[[2] * len(sizes)]
    return Crystal(vectors, positions, labels, sizes, tuple(tensors), scaled, *none)


def cross_tensor(vector: Any) -> np.ndarray:
    """`J` with `s · J s' = vector · (s x s')`."""
    return np.cross(vector, np.eye(3)).astype(float)


def _atoms(structure: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray, Any]:
    """The periodic vectors, the positions, the species, and any moments."""
    if isinstance(structure, UnitCell):
        vectors, positions = (
            np.pad(x, ((0, 0), (0, max(0, 3 - len(x[0])))))
            for x in (structure.vectors, structure.basis)
        )
        if vectors.shape[1] > 3:
            raise ValueError("a crystal has at most three dimensions")
        return vectors, positions, np.array(["M"] * len(positions)), 0
    if not hasattr(structure, "get_chemical_symbols"):
        raise TypeError(
            "structure must be a jaxmc.lattice.UnitCell in Å, or an Atoms of ASE, not "
            f"{type(structure).__name__}"
        )
    vectors = np.array(structure.get_cell(), float)[np.asarray(structure.get_pbc(), bool)]
    if not len(vectors) or not vectors.any(1).all():
        raise ValueError("these Atoms do not repeat: give them a cell, and pbc=True")
    moments = np.asarray(structure.get_initial_magnetic_moments(), float)
    sizes = np.linalg.norm(moments.reshape(len(moments), -1), axis=1)
    species = np.array(structure.get_chemical_symbols())
    return vectors, np.array(structure.get_positions(), float), species, sizes


def _for_each_atom(name: str, given: Any, species: np.ndarray, absent: float) -> np.ndarray:
    if isinstance(given, Mapping):
        for one in given:
            one_of(f"species in {name}", one, dict.fromkeys(species.tolist()))
        return np.array([_numbers(name, [given[x]])[0] if x in given else absent for x in species])
    if np.shape(given) not in ((), species.shape):
        raise ValueError(
            f"{name} must be one number, one for each of the {len(species)} atoms, or a "
            f"dictionary by species, not {given!r}"
        )
    return _numbers(name, np.broadcast_to(given, species.shape))


def _numbers(name: str, given: Any) -> np.ndarray:
    found = np.atleast_1d(given)
    if (
        found.ndim > 1
        or found.dtype.kind not in "iuf"
        or not found.size
        or not np.isfinite(found).all()
    ):
        raise ValueError(f"{name} must hold finite real numbers in a flat list, not {given!r}")
    return found.astype(float)


def _by_shell(
    name: str, given: Any, vectors: np.ndarray, positions: np.ndarray, species: np.ndarray
) -> list[tuple[Bond, float]]:
    """Each bond once, with its constant."""
    lists = given if isinstance(given, Mapping) else {None: given}
    if not lists or len({x and frozenset(x) for x in lists}) < len(lists):
        raise ValueError(f"{name} must name each pair of species once")
    found = []
    for pair, constants in lists.items():
        if pair is not None and not (np.shape(pair) == (2,) and np.isin(pair, species).all()):
            known = ", ".join(dict.fromkeys(species.tolist()))
            raise ValueError(
                f"a key of {name} is two of the magnetic species {known}, not {pair!r}"
            )
        constants = _numbers(name, constants)
        shells = _shells(vectors, positions, species, pair, len(constants))
        found += [(bond, x) for shell, x in zip(shells, constants, strict=True) for bond in shell]
    return found


def _shells(
    vectors: np.ndarray, positions: np.ndarray, species: np.ndarray, pair: Any, count: int
) -> list[list[Bond]]:
    """The nearest between those two species, or between any."""
    atoms = np.flatnonzero(np.isin(species, species if pair is None else pair)).tolist()
    for tried in range(count, _MOST_SHELLS + 1):
        cell, found = UnitCell(vectors, positions[atoms], tried), collections.defaultdict(list)
        for (a, b, step), shell in zip(cell.bonds, cell.classes, strict=True):
            if pair is None or {species[atoms[a]], species[atoms[b]]} == {*pair}:
                found[shell].append((atoms[a], atoms[b], step))
        if len(found) >= count:
            return list(found.values())
    raise ValueError(f"a list of constants reaches over at most {_MOST_SHELLS} distances")
