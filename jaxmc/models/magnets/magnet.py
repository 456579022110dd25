"""`Magnet`: a real crystal with its exchange, from which models of any size are made."""

import functools
import json
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jaxmc._checks import is_traced, real_array
from jaxmc.lattice.terms.kinds import Dipolar
from jaxmc.mcmc.parameters import given_betas
from jaxmc.models.hamiltonian import Hamiltonian
from jaxmc.models.magnet_model import NO_TRANSITION, MagnetModel
from jaxmc.models.magnets import constants, layout, ordering, terms
from jaxmc.models.magnets.crystal import Crystal, without_idle_parts
from jaxmc.models.units import BOLTZMANN, DIPOLAR


class Magnet:
    """Classical spins on a real crystal, in kelvin, meV and tesla. `model` lays it out.

    `jaxmc.io.read_exchange` returns one. For the constants in a paper, make it yourself. Print it
    for the order that its exchange favours, and its mean-field temperature.

    Args:
        structure: A `lattice.UnitCell` in Å, whose bonds are not used; or an `Atoms` of ASE.
        exchange: `J` in meV for each shell of neighbours, from the nearest on. For several species,
            it may be a dictionary with such a list for each pair, such as `("Fe", "Gd")`.
        convention: What stands before `J S·S'` in the paper's Hamiltonian: "-sum i<j", "+sum i<j",
            "-2 sum i<j" or "+2 sum i<j", which count each pair once; "-sum i!=j", "+sum i!=j",
            "-1/2 sum i!=j" or "+1/2 sum i!=j", which count it from both ends; or "TB2J".
        moments: In Bohr magnetons: one, one for each atom, or a dictionary by species. By default
            the initial ones of the `Atoms`. Atoms without a moment are left out.
        spin: The length of the paper's `S`, likewise. It is 1 for unit vectors.
        dmi: As `exchange`, the size of `D` in `D·(S x S')`, which has the same convention.
        dmi_kind: "bloch", where `D` points along the bond from `S` to `S'`; or "neel", where it is
            `z` crossed with that direction.

    >>> from jaxmc.lattice import UnitCell
    >>> bcc = UnitCell(2.866 * np.eye(3), [[0, 0, 0], [1.433, 1.433, 1.433]])
    >>> iron = Magnet(bcc, [18.7, 9.9], convention="-sum i!=j", moments=2.3)
    >>> iron.order, round(iron.mean_field_temperature)
    ('ferromagnet', 1617)
    """

    _crystal: Crystal
    boltzmann: float = BOLTZMANN
    """In meV/K. Where a function takes betas, those are `1 / (boltzmann * temperature)`."""
    notes: list[str]
    """What was read from a file, and what was left out."""

    def __init__(
        self,
        structure: Any,
        exchange: Any,
        *,
        convention: str,
        moments: Any = None,
        spin: Any = 1,
        dmi: Any = None,
        dmi_kind: str = "bloch",
    ) -> None:
        found = constants.from_shells(structure, exchange, convention, moments, spin, dmi, dmi_kind)
        self._crystal, self.notes = without_idle_parts(found), []

    @property
    def labels(self) -> tuple[str, ...]:
        """Of the magnetic atoms of a cell, which are the sublattices."""
        return self._crystal.labels

    @property
    def moments(self) -> NDArray[np.float64]:
        """Of each of those, in Bohr magnetons."""
        return self._crystal.moments.copy()

    @property
    def dimensions(self) -> int:
        """The axes of its cell along which bonds lead on: 2 for a layer."""
        return len(self._crystal.vectors)

    @functools.cached_property
    def _ordering(self) -> ordering.Ordering:
        return ordering.of_the_infinite(self._crystal)

    @property
    def order(self) -> str:
        """What its exchange favours, such as "ferromagnet", "G-type antiferromagnet" or "spiral".

        It is "frustrated magnet" if many waves are alike.
        """
        return ordering.name_of(self._crystal, self._ordering)

    @property
    def wavevector(self) -> NDArray[np.float64]:
        """Of that order, in reciprocal vectors: 1/2 reverses the spins from cell to cell."""
        return self._ordering.waves[0].turns.copy()

    @property
    def mean_field_temperature(self) -> float:
        """In kelvin, from the exchange alone. The true transition lies lower."""
        return self._ordering.waves[0].eigenvalue / (3 * BOLTZMANN)

    def model(
        self,
        shape: int | Sequence[int],
        *,
        temperature: ArrayLike | None = None,
        beta: ArrayLike | None = None,
        field: float | None = None,
        direction: ArrayLike = (0, 0, 1),
        anisotropy: ArrayLike | None = None,
        easy_axis: ArrayLike = (0, 0, 1),
        dipolar: Any = False,
        periodic: bool | Sequence[bool] = True,
        occupied: ArrayLike | None = None,
        measure: str | Sequence[str] = (),
    ) -> Hamiltonian:
        """Its `Hamiltonian` on a lattice, with the order and the cold start that suit its exchange.

        A run records `energy` in meV for one spin, and its terms `exchange`, `single_ion`, `zeeman`
        and `dipolar`. `abs_magnetization` is the order parameter, which is 1 in perfect order. In
        Bohr magnetons for one atom, it records `magnetization_vector`, its length `moment`,
        `moment_along_field`, each `sublattice_magnetization`, and their lengths
        `sublattice_moments`.

        Args:
            shape: The cells along each axis, or one number for all.
            temperature: In kelvin: one, or a list to sample them all in one ensemble.
            beta: Instead of `temperature`, `1 / kT` in 1/meV.
            field: In tesla. It acts on each atom's own moment.
            direction: Of the field, and of the start "up".
            anisotropy: `K` in meV, for `-K (s·e)²`: one, or one for each atom of the cell. It gives
                an easy axis if it is positive, and else an easy plane.
            easy_axis: `e`: one, or one for each atom of the cell.
            dipolar: Whether the moments act on each other as dipoles; or for a crystal, the shape
                of the `sample`, as `terms.Dipolar` takes it.
            periodic: Whether the boundaries wrap round: one flag, or one for each axis.
            occupied: A mask of the sites that hold a spin, as `(*shape, atoms)`.
            measure: The names of further observables to record, such as "skyrmion_charge".

        Returns:
            A `Hamiltonian` of unit vectors, whose position is `(*shape, atoms, 3)`.
        """
        crystal, atoms = self._crystal, len(self.labels)
        is_given = temperature is not None or beta is None
        betas = given_betas(beta, temperature, BOLTZMANN) if is_given else beta
        lattice = layout.lattice_of(crystal, shape, periodic)
        axes = _directions("easy_axis", easy_axis, atoms)
        (along,) = _directions("direction", direction, 1)
        ions: list[Any] = [(crystal.strengths, crystal.axes)] * bool(crystal.strengths.any())
        if anisotropy is not None:
            if np.shape(anisotropy) not in ((), (atoms,)):
                raise ValueError(f"anisotropy must be one number, or one for each of {self.labels}")
            ions.append((real_array("anisotropy", anisotropy), axes))
        named: dict[str, Any] = {"exchange": terms.exchange(crystal, lattice)}
        if ions:
            named["single_ion"] = terms.anisotropy(ions)
        if field is not None:
            if np.ndim(field):
                raise ValueError("field is one number: see direction, and for several, jaxmc.over")
            named["zeeman"] = terms.zeeman(field, along, crystal.moments)
        if dipolar is not False:
            sample = None if dipolar is True else dipolar
            named["dipolar"] = Dipolar(
                moments=DIPOLAR**0.5 * crystal.moments, sample=sample
            )  # in meV
        favoured = [own for _, own in ions] + [along] * (field is not None)
        order, phases = layout.order_and_phases(crystal, self._ordering, lattice, favoured)
        is_held = dipolar is not False or is_traced((field, anisotropy)) or bool(field)
        return MagnetModel(
            lattice,
            beta=betas,
            terms=named,
            order=order,
            phases=phases,
            occupied=occupied,
            measure=measure,
            facts=json.dumps(self._facts() | {"direction": along.tolist()}),
            can_order=is_held or ordering.can_order(crystal, self._ordering, ions),
        )

    def _facts(self) -> dict[str, Any]:
        species = dict.fromkeys(label.rstrip("0123456789") for label in self.labels)
        wave, is_selected = self._ordering.waves[0], self._ordering.is_selected
        return {
            "name": "Magnet" if [*species] == ["M"] else f"{'-'.join(species)} magnet",
            "labels": self.labels,
            "moments": self.moments.tolist(),
            "order": self.order,
            "wavevector": wave.turns.tolist() if is_selected else None,
            "phases": np.angle(wave.patterns[0], deg=True).round(3).tolist()
            if is_selected
            else None,
            "mean_field_temperature": self.mean_field_temperature,
            "notes": [*self.notes, *self._of_its_order()],
        }

    def _of_its_order(self) -> list[str]:
        mean_field = f"The mean-field temperature is {self.mean_field_temperature:.4g} K."
        return [*ordering.in_words(self._crystal, self._ordering), mean_field]

    def __repr__(self) -> str:
        crystal, kind = self._crystal, ("Chain", "Layer", "Crystal")[self.dimensions - 1]
        counts = np.bincount(np.ravel(crystal.ends()[:2]), minlength=len(self.labels))
        atoms = zip(self.labels, self.moments, counts, strict=True)
        head = f"{kind} of " + ", ".join(f"{x} ({m:.3g} muB, {n} neighbours)" for x, m, n in atoms)
        is_free = not ordering.can_order(
            crystal, self._ordering, [(crystal.strengths, crystal.axes)]
        )
        return "\n".join([head, *self.notes, *self._of_its_order(), *[NO_TRANSITION] * is_free])


def magnet_of(crystal: Crystal, notes: Sequence[str]) -> Magnet:
    """For the reader of a file."""
    found = object.__new__(Magnet)
    found._crystal, found.notes = without_idle_parts(crystal), list(notes)
    return found


def _directions(name: str, given: Any, count: int) -> np.ndarray:
    """That many unit vectors."""
    found = np.asarray(given)
    is_sound = found.shape in ((3,), (count, 3)) and found.dtype.kind in "iuf"
    if not is_sound or not (np.isfinite(found).all() and found.any(-1).all()):
        each = ", or one for each atom of the cell" * (count > 1)
        raise ValueError(
            f"{name} must be a vector of three numbers, not all 0{each}, not {given!r}"
        )
    return np.broadcast_to(found / np.linalg.norm(found, axis=-1, keepdims=True), (count, 3))
