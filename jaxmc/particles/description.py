"""What the moves of a fluid tell a run about it."""

import dataclasses
from collections.abc import Callable, Collection, Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmc._xla import lanes
from jaxmc.mcmc import Kernel
from jaxmc.mcmc.capabilities import innermost
from jaxmc.mcmc.description import Description, describe
from jaxmc.mcmc.kernel import PyTree
from jaxmc.mcmc.parameters import each_point, varied_in
from jaxmc.mcmc.scouting import Scouting
from jaxmc.methods.scheduled import Scheduled
from jaxmc.methods.tempering import Tempering
from jaxmc.particles import starts
from jaxmc.particles.derived import derived
from jaxmc.particles.fluid import Fluid, ranges_of, room_of, slots_of
from jaxmc.particles.measuring import FULL, SMALL, has_virial_pressure, probe_count, suffixes
from jaxmc.particles.potentials import LennardJones, Pair, core_of, is_shifted, is_soft
from jaxmc.rng import Generator
from jaxmc.stats import Estimate
from jaxmc.stats.result import flag, has_status
from jaxmc.stats.status import Status

_INTERNAL = ("at_", "insertion", "last_collisions", "pairs", "pair_counts", "wave_")
_FEWEST_INSERTIONS = 200
_CERTAINTY, _CONVERGENCE = 3, 2  # errors; and the least ratio of a term to the next


class FindsCoexistence:
    """A method whose results are of two phases, in place of the fluid's own."""


@dataclasses.dataclass(frozen=True)
class OfFluid(Description):
    fluid: Fluid
    changes: frozenset[str | None]
    """What its moves sample; None for a move of the user's."""

    @property
    def title(self) -> str:
        fluid = self.fluid
        if isinstance(fluid.potential, LennardJones):
            what = "Lennard-Jones particles"
        else:
            hard = "hard discs" if fluid.dimensions == 2 else "hard spheres"
            what = "particles" if is_soft(fluid.potential) else hard
        if fluid.particles:
            what = f"{' + '.join(map(str, fluid.particles))} {what}"
        if fluid.length is None:
            return f"{what} at fixed pressure"
        if "length" in getattr(varied_in(fluid), "arrays", ()):
            return what
        return f"{what} in a box of {' x '.join(f'{side:.5g}' for side in fluid.sides)}"

    @property
    def moves_in_a_step(self) -> int:
        return slots_of(self.fluid)

    def remarks(self) -> list[str]:
        potential = self.fluid.potential
        if not is_soft(potential):
            return ["The pressure is beta P, and the chemical potential beta mu."]
        how = ", and shifted" if is_shifted(potential) else ", with a tail" * potential.tail
        cutoffs = " or ".join(f"{x:g}" for x in np.unique(np.asarray(potential.cutoff)))
        if "potential.cutoff" in getattr(varied_in(self.fluid), "arrays", ()):
            cutoffs = "each cutoff"
        found = f"The potential is cut at {cutoffs}{how}."
        if has_virial_pressure(self.fluid) and self.reported():
            textbook = "takes g = 1 there" if potential.tail else "does not"
            found += f" The pressure counts the step at the cutoff; virial_pressure {textbook}."
        return [found]

    def reported(self) -> list[str]:
        if isinstance(self.kernel, FindsCoexistence):
            return []
        names = ["energy", "pressure", *["virial_pressure"] * has_virial_pressure(self.fluid)]
        names += [f"density{suffix}" for suffix in ("", *suffixes(self.fluid))]
        names += [name for name in derived(self.fluid) if name not in self.arrays()]
        return list(dict.fromkeys(names))

    def shown(self) -> list[str]:
        return [name for name in self.reported() if not self._is_given(name)]

    def _is_given(self, name: str) -> bool:
        if name.startswith("density"):
            return bool(self.fluid.particles) and self.fluid.pressure is None
        return name in ("energy", "energy_density") and not is_soft(self.fluid.potential)

    def arrays(self) -> dict[str, np.ndarray]:
        if isinstance(self.kernel, FindsCoexistence):
            return {"log_probability": np.arange(slots_of(self.fluid) + 1)}
        if (ranges := ranges_of(self.fluid)) is None:
            return {}
        places = {"pair_correlation": ranges.radii(), "structure_factor": np.array(ranges.waves)}
        return {k: at for k in derived(self.fluid) for x, at in places.items() if k.startswith(x)}

    def auxiliary_records(self, recorded: Callable[[], Collection[str]]) -> set[str]:
        return set(recorded())

    def internal_records(self, recorded: Collection[str]) -> set[str]:
        return {name for name in recorded if name.startswith(_INTERNAL) or self._is_given(name)}

    def identity(self) -> dict[str, Any]:
        potential, fluid = self.fluid.potential, self.fluid
        return {
            "class": type(potential).__name__,
            "particles": list(fluid.particles or ()),
            "aspect": list(fluid.aspect),
            "measure": list(fluid.measure),
        }

    def unsaved_parts(self) -> list[str]:
        return ["the potential"] * isinstance(self.fluid.potential, Pair)

    def shares_lookups(self, chains: int) -> bool:
        return chains >= lanes.WIDTH and not room_of(self.fluid).cells

    def check_method(self, method: Kernel) -> None:
        """The others take a record to be the same at every beta, which a pressure is not."""
        if not isinstance(method, Tempering):
            raise ValueError(
                f"{type(method).__name__} is not for particles: use Tempering, "
                "particles.Coexistence, or jaxmc.evolve with a schedule"
            )

    def check_whole(self, start: PyTree) -> None:
        fluid, parts, whole = self.fluid, innermost(self.kernel), self.kernel
        if not all(eqx.tree_equal(getattr(part, "fluid", fluid), fluid) for part in parts):
            raise ValueError("all the moves of a kernel must be of one Fluid")
        needed = {"places", "volume"} if fluid.particles else {"count"}
        if not (self._is_given("density") or None in self.changes or self.changes >= needed):
            fixed, move = (
                ("pressure", "Rescale") if fluid.particles else ("activity", "InsertDelete")
            )
            raise ValueError(f"at fixed {fixed}, use mcmc.Cycle([Displace(fluid), {move}(fluid)])")
        is_named = start is None or isinstance(start, str)
        if is_named and (reason := starts.why_not_placed(fluid)):
            raise ValueError(reason)
        if isinstance(whole, Scheduled) and _swell(each_point(fluid)):
            raise ValueError(
                "a schedule that squeezes hard cores would make them overlap: raise the pressure"
            )

    def checked(
        self, name: str, estimate: Callable[[str], Estimate], trace: Mapping[str, Any], size: int
    ) -> Estimate:
        found = jax.device_get(estimate(name))
        if self._is_given(name):
            return flag(found, has_status(found, Status.CONSTANT), Status.OK)
        if name == "pressure" and "last_collisions" in trace:
            last = jax.device_get(estimate("last_collisions"))
            is_open = abs(last.value) - _CERTAINTY * last.error > _CONVERGENCE * found.error
            found = flag(found, found.reliable & is_open, Status.WIDE_SHELL)
        if "chemical_potential" in name and name in self.kernel.derived():
            suffix = name.partition("chemical_potential")[2]
            first, second = (
                np.asarray(trace[f"insertion{power}{suffix}"], float).sum((0, 1))
                for power in ("", "_squared")
            )
            are_rare = size * probe_count(self.fluid) * first**2 <= _FEWEST_INSERTIONS * second
            is_the_cause = has_status(found, Status.HEAVY_TAILS)
            found = flag(found, are_rare | is_the_cause, Status.RARE_INSERTIONS)
        return found

    def limits(self) -> dict[str, Status]:
        return {FULL: Status.FULL, SMALL: Status.SMALL_BOX}


def _swell(fluids: list[Fluid]) -> bool:
    """Whether hard cores ever grow, beside their box, from one to the next."""
    if core_of(fluids[0].potential) is None:
        return False
    sizes = [np.asarray(core_of(x.potential)) / float(x.length or 1) for x in fluids]
    return bool((np.diff(sizes, axis=0) > 0).any())


def fluid_of(kernel: Kernel) -> Fluid | None:
    description = describe(kernel)
    return description.fluid if isinstance(description, OfFluid) else None


class AmongPhases(Scouting):
    """Scouts start as a fluid if the chains start as a crystal, and the other way round."""

    fluid: Fluid

    def has_scouts(self, start: PyTree) -> bool:
        return not starts.why_not_placed(self.fluid)

    def start(
        self, rng: Generator, start: PyTree, twin: Generator, index: Array
    ) -> tuple[PyTree, Generator]:
        if start is None or isinstance(start, str):
            return "hot" if starts.is_ordered(start) else "cold", rng
        hot, rng = starts.named_start(self.fluid, rng, "hot")
        cold, rng = starts.named_start(self.fluid, rng, "cold")
        return jax.tree.map(lambda a, b: jnp.where(index % 2, a, b), hot, cold), rng

    def is_vital(self, name: str) -> bool:
        return name.startswith(("energy", "pressure", "density"))
