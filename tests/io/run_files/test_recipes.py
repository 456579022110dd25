import jax

from jaxmc import lattice, mcmc, models
from jaxmc.cli.options import catalogue
from jaxmc.io.run_files import recipes
from jaxmc.rng.catalogue import GENERATORS


def test_every_built_in_kernel_and_generator_is_rebuilt_from_its_recipe():
    geometry = {"shape": (4, 4), "lattice": "hypercubic", "periodic": True, "tempering": False}
    kernels = [
        catalogue.build_kernel(catalogue.describe(model, update, [0.3, 0.7], {}, **geometry))
        for model, entry in catalogue.MODELS.items()
        for update in entry.updates
    ]
    bonds = models.Ising(lattice.Lattice.honeycomb((2, 2)), beta=1, coupling=[1, 2, -1], field=0.1)
    special = lattice.Metropolis(bonds, rule=mcmc.VanBeijerenSchulman(0.1), order="random")
    for kernel in (*kernels, mcmc.Mixture([special, special], [1, 2])):
        rebuilt = recipes.build(recipes.recipe(kernel))
        assert jax.tree.structure(rebuilt) == jax.tree.structure(kernel)
        assert recipes.recipe(rebuilt) == recipes.recipe(kernel)
    for make in GENERATORS.values():
        original = make(12345679)
        assert jax.tree.structure(recipes.build(recipes.recipe(original))) == jax.tree.structure(
            original
        )
