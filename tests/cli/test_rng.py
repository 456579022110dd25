import numpy as np
import pytest

from jaxmc.cli import main
from jaxmc.rng import Philox, Xoshiro
from tests.helpers import command_json


@pytest.mark.thorough
def test_list_inspect_and_test(capsys, tmp_path):
    assert command_json(capsys, "rng", "list")["generators"]["philox"] == {"weakness": None}
    facts = command_json(capsys, "rng", "inspect", "randu", "--plot", tmp_path / "tuples.png")
    assert (facts["period"], facts["nu_squared"]["3"]) == (2**29, 118)
    assert (tmp_path / "tuples.png").stat().st_size > 10_000
    assert main(["rng", "test", "randu", "--samples", "65536"]) == 1
    assert "FAIL" in capsys.readouterr().out


def test_the_stream_interleaves_chains(capsysbinary):
    assert main(["rng", "stream", "philox", "--chains", "4", "--bytes", "40"]) == 0
    words = np.frombuffer(capsysbinary.readouterr().out, "<u4")
    np.testing.assert_array_equal(words[1::4], Philox(1).split(4)[1].bits(2**18)[0][:3])


def test_the_packed_stream_has_the_words_of_each_toss_together(capsysbinary):
    words = "rng stream xoshiro --chains 2 --packed 4096 --bytes 400000"
    assert main(words.split()) == 0
    found = np.frombuffer(capsysbinary.readouterr().out, "<u4")[: 2 * 4096 * 12]
    expected = [np.transpose(rng.planes(12, 4096)[0]) for rng in Xoshiro(1).split(2)]
    np.testing.assert_array_equal(found, np.ravel(expected))
