"""A run as a table, as a figure's title, and in xarray and ArviZ."""

import dataclasses
import functools
import sys

import jax.numpy as jnp
import numpy as np
import pytest

import jaxmc
from jaxmc import lattice, mcmc, models
from jaxmc.mcmc.description import describe


@functools.cache
def ladder():
    kernel = jaxmc.Tempering(lattice.Metropolis(models.Ising((8, 8), beta=[0.25, 1 / 3])))
    notes = {"temperatures": [4, 3]}
    return jaxmc.sample(kernel, chains=32, steps=300, seed=1, notes=notes, observe=corner)


def corner(spins):
    return {"<corner>": spins[0, 0] * spins[0, 1], "picture": spins}


def bowl(position):
    return -(position["x"] ** 2).sum() / 2 - position["y"] ** 4


@functools.cache
def walk(beta=1.0, observe=None):
    start = {"x": jnp.zeros(2), "y": jnp.zeros(())}
    kernel = mcmc.RandomWalk(bowl, beta=beta)
    return jaxmc.sample(kernel, init=start, chains=32, steps=300, seed=1, observe=observe)


@pytest.mark.thorough
@pytest.mark.in_ci
def test_a_run_shows_a_table_for_each_beta():
    lines = repr(ladder()).splitlines()
    assert lines[0].startswith("Run of Ising model, 8x8 square lattice: 32 chains x 300 steps")
    assert [line.split(",")[0] for line in lines if line[:4] == "beta"] == [
        "beta = 0.25", "beta = 0.3333333",
    ]  # fmt: skip
    for name in ("energy", "binder", "<corner>"):
        values = [line.split()[1] for line in lines if line.startswith(name)]
        assert values == list(map(str, ladder().estimate(name)))
    assert not any(line.startswith(("magnetization", "swap_rate")) for line in lines)
    assert lines[-1].endswith("run.estimate: picture")
    assert "&lt;corner&gt;</td>" in ladder()._repr_html_()


def test_a_run_of_a_target_shows_each_entry():
    rows = {line.split()[0]: line.split()[1] for line in repr(walk()).splitlines()[3:]}
    x, y = walk().estimate("x"), walk().estimate("y")
    assert rows == {"x[0]": str(x[0]), "x[1]": str(x[1]), "y": str(y)}
    assert "resume it" in repr(dataclasses.replace(walk(), steps=0))


def test_an_estimate_shows_a_table():
    found = jaxmc.stats.estimate(np.random.default_rng(1).normal(size=(4, 1000, 2)) * [1, 0])
    heading, first, second, remedy = repr(found).splitlines()
    assert heading.split() == ["Estimate", "value", "tau_int", "ESS", "R-hat", "status"]
    assert (first.split()[:2], second.split()[-1]) == (["[0]", str(found[0])], "constant")
    assert "sample longer" in remedy
    assert repr(found[0]).splitlines()[1].split() == first.split()[1:]
    assert found._repr_html_().count("<tr>") == 3
    many = repr(jaxmc.Estimate(np.ones((100, 100)), 0.1)).splitlines()
    assert (len(many), many[-1]) == (42, "and 9,960 more, of the shape (100, 100)")


def test_a_figure_names_the_model_and_keeps_the_users_variable():
    figure = jaxmc.plot.run(ladder())
    assert figure.get_suptitle() == "Ising model, 8x8 square lattice"
    assert figure.axes[0].get_xlabel() == "temperature"
    np.testing.assert_allclose(figure.axes[0].containers[0][0].get_xdata().astype(float), [4, 3])
    assert "<corner>" in [axes.get_ylabel() for axes in figure.axes]


@pytest.mark.parametrize(
    ("model", "title"),
    [
        (
            lambda: models.Ising(lattice.Lattice.kagome((2, 3)), beta=1, coupling=-1),
            "Ising antiferromagnet, 2x3 kagome lattice",
        ),
        (
            lambda: models.ON(
                lattice.Lattice.honeycomb((2, 2), periodic=False), beta=1, components=2
            ),
            "XY model, 2x2 open honeycomb lattice",
        ),
        (lambda: models.Potts((5,), beta=1, states=4), "4-state Potts model, 5-site chain"),
        (
            lambda: models.Ising(lattice.Graph([(0, 1), (1, 2)]), beta=1),
            "Ising model, 3-site graph",
        ),
        (
            lambda: models.Gauge((2,) * 4, beta=1, n=3),
            "SU(3) gauge field, 2x2x2x2 hypercubic lattice",
        ),
    ],
)
def test_titles(model, title):
    assert describe(lattice.Metropolis(model())).title == title


def test_xarray_has_what_the_run_file_has(tmp_path):
    import xarray

    kernel = lattice.Metropolis(models.Ising((8, 8), beta=[0.25, 0.3]))
    run = jaxmc.sample(kernel, chains=32, steps=300, seed=1, out=tmp_path / "run.nc")
    found = run.to_xarray()
    with xarray.open_dataset(tmp_path / "run.nc", group="posterior") as stored:
        for name in run.trace:
            assert found[name].dims == stored[name].dims == ("chain", "draw", "beta")
            np.testing.assert_array_equal(found[name], stored[name])
        assert stored["beta"].values.tolist() == [0.25, 0.3]
    there = found.sel(beta=0.3)
    np.testing.assert_allclose(there["lp"], -0.3 * 64 * there["energy"], rtol=1e-6)
    assert there["acceptance_rate"] == run.acceptance[1]
    found.to_netcdf(tmp_path / "again.nc", engine="h5netcdf")


@pytest.mark.parametrize("beta", [1.0, (0.5, 2.0)])
def test_the_log_density_is_that_of_each_record(beta):
    found = walk(beta).to_xarray()
    expected = -(found["x"] ** 2).sum(found["x"].dims[-1]) / 2 - found["y"] ** 4
    np.testing.assert_allclose(found["lp"], expected * np.array(beta), rtol=1e-5, atol=1e-6)


def test_records_that_only_look_like_positions_get_no_log_density():
    assert "lp" not in walk(observe=lambda p: {"x": 2 * p["x"], "y": p["y"]}).to_xarray()


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_arviz_reads_it():
    import arviz

    data = walk().to_arviz()
    ess = float(arviz.ess(data, var_names=["y"], method="mean")["y"])
    assert ess == pytest.approx(float(walk().estimate("y").ess), rel=0.3)
    assert data.sample_stats["lp"].shape == (32, 300)
    data = ladder().to_arviz()
    assert "swap_rate" in data.sample_stats.data_vars
    assert "swap_rate" not in data.posterior.data_vars


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::RuntimeWarning")  # a rate is constant
@pytest.mark.parametrize("run", [walk, ladder, lambda: walk(observe=lambda p: {"z": p["y"]})])
def test_arviz_can_summarise_join_and_tabulate_the_statistics(run):
    import arviz

    data = run().to_arviz()
    assert all(x.dims[:2] == ("chain", "draw") for x in data.sample_stats.data_vars.values())
    np.testing.assert_array_equal(data.sample_stats["acceptance_rate"][1, 2], run().acceptance)
    np.testing.assert_array_equal(data.sample_stats["accepted"][1, 2], run().accepted)
    assert any("acceptance_rate" in x for x in arviz.summary(data, group="sample_stats").index)
    chains = data.sample_stats.sizes["chain"]
    assert arviz.concat(data, data, dim="chain").sample_stats.sizes["chain"] == 2 * chains
    assert len(data.to_dataframe()) == chains * run().steps


def test_weighted_records_are_kept_from_arviz():
    flat = jaxmc.Multicanonical(ladder().kernel.kernel)
    with pytest.raises(ValueError, match="need their weights"):
        dataclasses.replace(ladder(), kernel=flat).to_arviz()


def test_a_missing_package_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "xarray", None)
    with pytest.raises(ModuleNotFoundError, match="pip install xarray"):
        walk().to_xarray()
