"""From the pairs that a file lists to a `Magnet`, and what is to be said of them."""

import itertools
import os
from collections.abc import Mapping

import numpy as np

from jaxmc._checks import Notice, real_array, warn
from jaxmc.io.exchange.tb2j import Entry, Listing, parse
from jaxmc.io.tables.source import Source
from jaxmc.lattice.geometry.cells import Bond, reverse_of
from jaxmc.models.magnets.constants import cross_tensor
from jaxmc.models.magnets.crystal import Crystal
from jaxmc.models.magnets.magnet import Magnet, magnet_of

_ROUNDED = 2e-3  # in Å or meV, of numbers with three decimals
_MISPLACED = 0.05  # Å
_NOISE, _NEARLY_EQUAL = 1e-3, 1e-2  # of the largest constant, and of a distance


def read_exchange(
    path: str | os.PathLike[str], *, cutoff: float | None = None, anisotropic: bool | None = None
) -> Magnet:
    """Read TB2J's `exchange.out`: the cell, the magnetic atoms, their moments and their exchange.

    Its convention is `H = -Σ (J s·s' + s·J_ani s' + D·(s x s'))` for unit vectors, where the sum
    takes each pair from both ends. Print the result for what was read and what was left out.

    Args:
        path: The file, which may be packed by gzip.
        cutoff: The longest bond to keep, in Å. By default all are kept.
        anisotropic: Whether to take `J_ani` and `D`. One calculation gives only some of their
            entries a meaning, so by default they are taken only if the file says that it was merged
            from several. Some versions of `TB2J_merge.py` do not say so.

    Returns:
        A `jaxmc.Magnet`, whose `model` gives a `Hamiltonian` of any size.
    """
    if cutoff is not None:
        real_array("cutoff", cutoff, above=0, scalar=True)
    source = Source(path)
    try:
        found = _magnet(parse(source.text), cutoff, anisotropic, source)
    except ValueError as error:
        raise ValueError(f"{source.label}: {error}") from None
    for note in source.notes:
        warn(f"{source.label}: {note}", Notice)
    return found


def _magnet(listing: Listing, cutoff: float | None, wanted: bool | None, source: Source) -> Magnet:
    listed = {bond: x for bond, x in listing.entries.items() if bond != reverse_of(bond)}
    lengths = {bond: _checked_length(listing, bond) for bond in listed}
    if not lengths:
        raise ValueError("it lists no pair of different atoms")
    if cutoff is not None:
        _check_cutoff(np.array(list(lengths.values())), float(cutoff), source)
    kept = {bond: x for bond, x in listed.items() if cutoff is None or lengths[bond] < cutoff}
    offered = [
        name
        for name, field in (("anisotropic exchange", "anisotropic"), ("DMI", "dmi"))
        if any(getattr(x, field) is not None and getattr(x, field).any() for x in kept.values())
    ]
    takes_all = listing.is_merged if wanted is None else wanted
    if offered and wanted is None and not takes_all:
        source.note(
            f"its {' and '.join(offered)} are left out, since they mean something only after "
            "TB2J_merge.py; if that has made this file, give --anisotropic or anisotropic=True"
        )
    crystal = _crystal(listing, _summed(listing, kept, takes_all))
    reach = max(map(lengths.__getitem__, kept))
    taken = ["isotropic exchange", *offered * takes_all]
    taken += ["single-ion anisotropy"] * bool(crystal.strengths.any())
    others = len(listing.labels) - len(crystal.labels)
    left = [f"{len(listed) - len(kept)} pairs beyond {cutoff} Å"] * (len(kept) < len(listed))
    left += [*offered * (not takes_all), *listing.unused]
    left += [f"{others} atom{'s' * (others > 1)} without exchange"] * bool(others)
    left += ["pairs of an atom with itself"] * (len(listed) < len(listing.entries))
    source_name = " ".join(filter(None, ["TB2J", listing.version])) + ", merged" * listing.is_merged
    notes = [
        f"Read from {source_name}: {', '.join(taken)}, of {len(kept)} pairs up to {reach:.3f} Å.",
        *[f"Left out: {', '.join(left)}."] * bool(left),
    ]
    if (gap := _first_missing(listing, reach, beyond=1)) is not None:
        notes.append(
            f"The shells from {gap:.3f} Å on are incomplete: a cutoff would leave them out."
        )
    if (gap := _first_missing(listing, reach, beyond=0)) is not None:
        source.warn(
            f"it lacks some pairs at {gap:.3f} Å, and may be cut short: give a smaller cutoff"
        )
    return magnet_of(crystal, notes)


def _named(listing: Listing, bond: Bond) -> str:
    names = f"{listing.labels[bond[0]]} {listing.labels[bond[1]]} {bond[2]}"
    return f"{names} in line {listing.entries[bond].line}"


def _checked_length(listing: Listing, bond: Bond) -> float:
    span = bond[2] @ listing.cell + listing.positions[bond[1]] - listing.positions[bond[0]]
    if np.abs(span - listing.entries[bond].span).max() > _MISPLACED:
        raise ValueError(
            f"the vector of the pair {_named(listing, bond)} does not fit the cell and the atoms"
        )
    if reverse_of(bond) not in listing.entries:
        raise ValueError(
            f"the reverse of the pair {_named(listing, bond)} is missing, though TB2J lists each "
            "from both ends: the file is cut short, or was edited"
        )
    return float(np.linalg.norm(span))


def _check_cutoff(lengths: np.ndarray, cutoff: float, source: Source) -> None:
    below, above = (lengths[x] for x in (lengths < cutoff - _ROUNDED, lengths > cutoff + _ROUNDED))
    inner, outer = below.max(initial=0), above.min(initial=np.inf)
    if len(below) + len(above) < len(lengths) or outer - inner < _NOISE * inner:
        inner = lengths[lengths < cutoff * (1 - _NOISE) - _ROUNDED].max(initial=0)
        outer = lengths[lengths > cutoff * (1 + _NOISE) + _ROUNDED].min(initial=cutoff + 1)
        fewer = f", or {(inner + cutoff) / 2:.3f} to leave it out" * bool(inner)
        raise ValueError(
            f"the cutoff {cutoff:g} Å lies on a shell, and could split it: give "
            f"{(cutoff + outer) / 2:.3f} to keep that shell{fewer}"
        )
    if not len(below):
        raise ValueError(f"the cutoff {cutoff:g} Å keeps no pair: the nearest is at {outer:.3f} Å")
    if outer - inner < _NEARLY_EQUAL * inner:
        source.warn(f"the cutoff splits the nearly equal shells at {inner:.3f} and {outer:.3f} Å")


def _summed(
    listing: Listing, kept: Mapping[Bond, Entry], takes_all: bool
) -> dict[Bond, np.ndarray]:
    """Each bond once, with the energy of both its ends."""

    def parts(entry: Entry) -> dict[str, np.ndarray]:
        found = {"J_iso": entry.isotropic * np.eye(3)}
        if takes_all:
            found["DMI"] = cross_tensor(np.zeros(3) if entry.dmi is None else entry.dmi)
            found["J_ani"] = np.zeros((3, 3)) if entry.anisotropic is None else entry.anisotropic
        return found

    slack, found = _ROUNDED + _NOISE * max(abs(x.isotropic) for x in kept.values()), {}
    for bond in (bond for bond in kept if bond < reverse_of(bond)):
        own, back = parts(kept[bond]), parts(listing.entries[reverse_of(bond)])
        for name in own:
            if (gap := np.abs(own[name] - back[name].T).max()) > slack:
                raise ValueError(
                    f"the pair {_named(listing, bond)} differs from its reverse in line "
                    f"{listing.entries[reverse_of(bond)].line}, by {gap:.4g} meV in {name}"
                )
        found[bond] = np.sum([own[name] + back[name].T for name in own], 0)
    return found


def _magnetic(listing: Listing) -> list[int]:
    return sorted({bond[0] for bond in listing.entries})


def _crystal(listing: Listing, tensors: Mapping[Bond, np.ndarray]) -> Crystal:
    atoms = _magnetic(listing)
    ions = np.array([listing.ions.get(atom, (0.0, 0, 0, 1)) for atom in atoms])
    return Crystal(
        listing.cell,
        listing.positions[atoms],
        tuple(listing.labels[atom] for atom in atoms),
        listing.moments[atoms],
        tuple((atoms.index(a), atoms.index(b), step) for a, b, step in tensors),
        np.array(list(tensors.values())),
        ions[:, 0],
        ions[:, 1:] / np.linalg.norm(ions[:, 1:], axis=1, keepdims=True),
    )


def _first_missing(listing: Listing, reach: float, beyond: int) -> float | None:
    """The length of the shortest pair within that reach which is not listed, if there is one.

    TB2J lists a box of cells, which its k-points set. This looks so many cells `beyond` that.
    """
    atoms, most = _magnetic(listing), np.abs([bond[2] for bond in listing.entries]).max(0)
    steps = np.array([*itertools.product(*(range(-n, n + 1) for n in most + beyond * (most > 0)))])
    points = listing.positions[atoms]
    spans = (steps @ listing.cell)[:, None, None] + (points[None] - points[:, None])
    lengths = np.linalg.norm(spans, axis=-1)
    missing = [
        lengths[k, a, b]
        for k, a, b in np.argwhere((lengths > 0) & (lengths < reach + _ROUNDED / 10))
        if (atoms[a], atoms[b], tuple(steps[k])) not in listing.entries
    ]
    return min(missing, default=None)
