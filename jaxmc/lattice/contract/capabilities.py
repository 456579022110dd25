"""What a model may offer beyond `Model`. It subclasses each of these that it does offer."""

import abc
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

from jax import Array
from jax.typing import ArrayLike

from jaxmc.lattice.contract.inheritance import definer
from jaxmc.mcmc.kernel import PyTree
from jaxmc.rng import Generator


class _ByName(abc.ABC):  # noqa: B024
    """As in `collections.abc`, a class that defines the member counts as a subclass."""

    @classmethod
    def __subclasshook__(cls, other: type) -> Any:
        name = _MEMBERS.get(cls)
        return True if name and definer(other, name) is not object else NotImplemented


class HasConditional(_ByName):
    """For `HeatBath`. Defining the method is enough."""

    @abc.abstractmethod
    def conditional(
        self, rng: Generator, values: Array, environment: PyTree
    ) -> tuple[Array, ArrayLike, Generator]:
        """Draw each site afresh, with the weight `exp(-beta local_energy)`.

        Args:
            rng: The generator to draw from.
            values: Those of some sites, which lie along the last axis.
            environment: What the method `environment` gave for those sites.

        Returns:
            The new values, which sites were drawn (True for all), and the next generator. A site
            that is not drawn keeps its value, and the chance of that must not depend on the value.
        """


class HasReflection(_ByName):
    """For `Overrelaxation`. Defining the method is enough."""

    @abc.abstractmethod
    def reflect(self, values: Array, environment: PyTree) -> Array:
        """Other values with the same `local_energy`, by a map that keeps volumes.

        Args:
            values: Those of some sites, which lie along the last axis.
            environment: What the method `environment` gave for those sites.

        Returns:
            The new values.
        """


class HasVectorSpins(_ByName):
    """Not public. The environment is a vector, and `local_energy` is minus its dot product."""

    components: int


_MEMBERS: dict[type, str] = {
    HasConditional: "conditional",
    HasReflection: "reflect",
    HasVectorSpins: "components",
}


class Embedding(NamedTuple):
    """A group of symmetries of `H` that can also move a cluster of sites alone.

    Attributes:
        cost: `cost(k, here, ahead)` is, for the bond from each site along `stencil[k]`, the rise in
            its energy if one end alone is moved. Only costs above zero count. `here` and `ahead`
            are the values at the two ends, with all sites in flat order along the last axis. On a
            `Graph`, `k` is 0 and that axis runs over the edges.
        move: `move(values, numbers)` applies to each site the symmetry with its number. The number
            0 is the identity.
        symmetries: How many there are, the identity among them.
        is_ergodic: Whether such moves reach every value. If not, they need a local update beside
            them, and a run without one is marked unreliable.
    """

    cost: Callable[[int, Array, Array], Array]
    move: Callable[[Array, Array], Array]
    symmetries: int = 2
    is_ergodic: bool = False


class HasEmbedding(abc.ABC):
    """For `SwendsenWang` and `Wolff`."""

    @abc.abstractmethod
    def embedding(self, rng: Generator) -> tuple[Embedding, Generator]:
        """The symmetries for one update, which may be drawn at random.

        Raise `NotImplementedError`, with the reason, for parameters that allow none.

        Args:
            rng: The generator to draw from.

        Returns:
            An `Embedding`, and the next generator.
        """


class HasPhases(abc.ABC):
    """For the test of the start, which cannot know of a phase that no chain or scout finds."""

    @abc.abstractmethod
    def phases(self) -> Sequence[PyTree]:
        """A configuration in each phase that the model may have. A scout starts from each."""


class View(Protocol):
    """A chain's values as they are stored. Terms take and give sites along the last axis."""

    def position(self) -> PyTree:
        """The whole configuration, which costs a rearrangement."""

    def site_sum(self, term: Callable[[Array], Array]) -> Array:
        """A sum over all sites.

        Args:
            term: From the values of some sites to a term for each.

        Returns:
            The sum of those terms.
        """

    def bond_sum(self, term: Callable[[Array, PyTree], Array]) -> Array:
        """The sum over bonds, each once, if `term(values, environment)` sums each site's bonds.

        A bond must count alike from both ends, and a term of the site alone has no place here.

        Args:
            term: From the values and the environment of some sites to the sum over each one's
                bonds.

        Returns:
            The sum over all bonds.
        """


class HasMeasurements(abc.ABC):
    """For records that are cheaper than `energy` and `observe`, which need a whole position."""

    @abc.abstractmethod
    def measure_view(self, view: View) -> dict[str, Array]:
        """What to record.

        Args:
            view: The `View` of one chain.

        Returns:
            The observables by name. An entry `energy`, which is `H` per site, spares a call of
            `energy`.
        """
