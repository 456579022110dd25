"""TB2J's files: each is held to the energy that its own convention gives."""

import gzip
import re

import numpy as np
import pytest

from jaxmc._checks import Notice
from jaxmc.io import read_exchange
from tests.models.magnets.files import CUBE, exchange_text, pairs_of, two_shells, written

OBLIQUE = np.array([[3.0, 0, 0], [0.5, 3.1, 0], [0, 0.4, 3.3]])
ATOMS = ("Mn1", (0, 0, 0), 3.0), ("Fe1", (1.4, 1.6, 1.5), -2.0)


def falling(span):
    return round(30 / np.linalg.norm(span) ** 2 - 2, 4)


def tensors(span):
    return (0.1 * span[[1, 2, 0]]).round(4), (0.03 * np.outer(span, span)).round(3)


def random_spins(shape):
    spins = np.random.default_rng(1).normal(size=(*shape, 3))
    return spins / np.linalg.norm(spins, axis=-1, keepdims=True)


def by_the_convention(spins, reach, is_whole):
    total, points = 0, np.array([x[1] for x in ATOMS])
    for a, b, step, span in pairs_of(OBLIQUE, points, reach):
        here, ahead = spins[..., a, :], np.roll(spins[..., b, :], np.negative(step), (0, 1, 2))
        dmi, matrix = tensors(span)
        total -= falling(span) * (here * ahead).sum()
        total -= is_whole * ((here @ matrix * ahead).sum() + (np.cross(here, ahead) @ dmi).sum())
    return total


@pytest.mark.parametrize(
    ("version", "merged", "options", "is_whole"),
    [
        ("0.2", True, {}, True),
        ("0.8", True, {"anisotropic": False}, False),
        ("0.8", False, {"anisotropic": True, "cutoff": 3.6}, True),
        ("0.9", True, {}, True),
    ],
)
@pytest.mark.filterwarnings("ignore:.*cannot hold the order")  # the DMI makes it a spiral
def test_the_energy_is_that_of_the_files_convention(tmp_path, version, merged, options, is_whole):
    text = exchange_text(falling, OBLIQUE, ATOMS, version=version, tensors=tensors, merged=merged)
    magnet = read_exchange(written(tmp_path, text), **options)
    spins = random_spins((3, 4, 3, 2))
    expected = by_the_convention(spins, options.get("cutoff", 4.5), is_whole)
    found = magnet.model((3, 4, 3), temperature=300).energy(spins)
    np.testing.assert_allclose(found, expected, atol=2e-3)
    assert magnet.labels == ("Mn1", "Fe1")
    np.testing.assert_allclose(magnet.moments, [3, 2])
    read, left = magnet.notes[:2]
    assert ("anisotropic exchange, DMI" in read, "DMI" in left) == (is_whole, not is_whole)
    assert ("biquadratic exchange, orbital" in left) == (version == "0.2")
    assert "1 atom without exchange" in left


def test_anisotropic_entries_of_one_calculation_are_left_out_and_named(tmp_path):
    path = written(tmp_path, exchange_text(falling, OBLIQUE, ATOMS, tensors=tensors))
    with pytest.warns(Notice, match="anisotropic exchange and DMI are left out.*TB2J_merge"):
        magnet = read_exchange(path)
    spins = random_spins((3, 4, 3, 2))
    found = magnet.model((3, 4, 3), temperature=300).energy(spins)
    np.testing.assert_allclose(found, by_the_convention(spins, 4.5, False), atol=2e-3)


def test_a_single_ion_anisotropy_is_read(tmp_path):
    ions = (
        "Single Ion Anisotropy (meV): \n(k1 is ...)\nAtom number k1 k1dir\nFe1 0.5 ( 0.0, 3.0, 4.0)"
    )
    magnet = read_exchange(written(tmp_path, exchange_text(two_shells(), version="0.9", ions=ions)))
    energy = magnet.model(3, temperature=1).energy(np.broadcast_to([0, 0, 1.0], (3, 3, 3, 1, 3)))
    np.testing.assert_allclose(energy / 27, -(6 * 10 + 12 * 2) - 0.5 * 0.8**2, rtol=1e-6)


@pytest.mark.parametrize(
    "encoded",
    [
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: gzip.compress(text.encode()),
        lambda text: re.sub(" +", "\t", text).rstrip().encode(),
    ],
)
def test_it_may_have_been_saved_otherwise(tmp_path, encoded):
    (path := tmp_path / "exchange.out").write_bytes(encoded(exchange_text(two_shells())))
    assert read_exchange(path).mean_field_temperature == pytest.approx(168 / 3 * 11.604518)


def test_a_cut_inside_a_shell_never_passes_in_silence(tmp_path):
    text = exchange_text(falling, version="0.8", tensors=tensors, merged=True)
    shell_ends = [text.rindex("]]", 0, text.index("4.243")) + 2, text.rindex("]]") + 2]
    for length in range(1, len(text), 23):
        if any(0 <= length - end <= 90 for end in shell_ends):  # where a smaller Rcut would end it
            continue
        with pytest.raises((ValueError, RuntimeWarning), match=r"exchange\.out: "):
            read_exchange(written(tmp_path, text[:length]))


def without_pairs(text, *cells):
    return "".join(x for x in re.split(f"(?={'-' * 88})", text) if not any(c in x for c in cells))


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (lambda text: "a, b\n1, 2\n", "no exchange.out of TB2J"),
        (lambda text: "", "no exchange.out of TB2J"),
        (lambda text: text[: text.index("Exchange: ")], "cut short: it has no section `Exchange:`"),
        (
            lambda text: text.replace(" 2.0000", " 2.1234")[:-4],
            "two values of J_iso: the file may be cut short",
        ),
        (lambda text: text + text, "two files were joined"),
        (lambda text: without_pairs(text, "(  1,   0,   0)"), r"reverse of .*\(-1, 0, 0\) in line"),
        (lambda text: text.replace("10.0000", "11.0000", 2), "differs from its reverse.*by 1 meV"),
        (lambda text: text.replace("10.0000", "11.0000", 1), "two values of J_iso"),
        (lambda text: text.replace("10.0000", "nan", 2), "should begin a pair"),
        (lambda text: text.replace("3.00000000", "3.30000000", 1), "does not fit the cell"),
        (lambda text: text.replace("   Fe1   Fe1", "   Fe1   Co1", 1), "names the atom Co1"),
        (lambda text: text + text[text.rindex("-" * 88) :], "repeats the pair of line"),
        (
            lambda text: re.sub(r"(10| 2)\.0000 ", " 0.0000 ", text),
            "every exchange constant is zero",
        ),
    ],
)
def test_a_damaged_file_is_refused_with_the_cause(tmp_path, edit, words):
    with pytest.raises(ValueError, match=rf"exchange\.out: .*{words}"):
        read_exchange(written(tmp_path, edit(exchange_text(two_shells()))))


def test_a_dmi_that_does_not_change_sign_with_its_bond_is_refused(tmp_path):
    text = exchange_text(falling, tensors=lambda span: (abs(span), np.eye(3)), merged=True)
    with pytest.raises(ValueError, match=r"differs from its reverse.* in DMI"):
        read_exchange(written(tmp_path, text))


def test_shells_that_lack_pairs_are_named(tmp_path):
    holed = without_pairs(exchange_text(two_shells()), "(  1,   1,   0)", "( -1,  -1,   0)")
    with pytest.warns(RuntimeWarning, match="lacks some pairs at 4.243 Å"):
        read_exchange(written(tmp_path, holed))
    assert "incomplete" not in str(read_exchange(tmp_path / "exchange.out", cutoff=4))
    beyond_the_mesh = exchange_text(two_shells(), reach=9.5)  # (3, 0, 0) is as far as (2, 2, 1)
    assert "from 9.000 Å on are incomplete" in str(
        read_exchange(written(tmp_path, beyond_the_mesh))
    )


@pytest.mark.parametrize(
    ("cutoff", "words"),
    [
        (4.243, "lies on a shell.*give 4.743 to keep that shell, or 3.6.. to leave it out"),
        (3.0, "lies on a shell"),
        (2, "keeps no pair: the nearest is at 3.000 Å"),
        (-1, "cutoff must"),
    ],
)
def test_a_cutoff_must_lie_between_shells(tmp_path, cutoff, words):
    with pytest.raises(ValueError, match=words):
        read_exchange(written(tmp_path, exchange_text(two_shells())), cutoff=cutoff)


def test_a_cutoff_between_nearly_equal_shells_is_named(tmp_path):
    path = written(tmp_path, exchange_text(two_shells(), CUBE * [1, 1, 1.005]))
    with pytest.warns(RuntimeWarning, match="splits the nearly equal shells at 3.000 and 3.015"):
        assert read_exchange(path, cutoff=3.007).dimensions == 2


def test_a_layer_across_the_face_of_its_cell_has_two_axes(tmp_path):
    atoms = ("Cr1", (0, 0, 0.2), 3.0), ("Cr2", (1.5, 1.5, 19.8), 3.0)
    text = exchange_text(two_shells(), np.diag([3.0, 3, 20]), atoms, reach=2.5, box=(1, 1, 1))
    magnet = read_exchange(written(tmp_path, text))
    model = magnet.model(4, temperature=10)
    assert (magnet.dimensions, model.lattice.shape) == (2, (4, 4, 2))
    assert np.ptp(model.lattice.positions()[..., 2]) == pytest.approx(0.4)
    assert "no T_c" in str(magnet)
