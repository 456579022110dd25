"""An output is replaced whole, or not at all."""

import errno
import os
import sys
import threading

import numpy as np
import pytest

from jaxmc.cli import main
from jaxmc.io.run_files import atomic

EARLIER = '"value","error","tau_int","ess","rhat","reliable","status"'


@pytest.fixture
def analyze(tmp_path):
    np.savetxt(tmp_path / "data", np.random.default_rng(1).normal(size=500))
    return lambda *words: main(["analyze", str(tmp_path / "data"), *map(str, words)])


@pytest.mark.parametrize(("flag", "name"), [("--csv", "all.csv"), ("--plot", "all.svg")])
def test_a_failed_write_keeps_the_earlier_file(analyze, flag, name, tmp_path, monkeypatch, capsys):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    (path := tmp_path / name).write_text(EARLIER)
    monkeypatch.setattr(os, "fsync", full)
    assert analyze(flag, path) == 2
    assert f"{path}: cannot write" in capsys.readouterr().err
    assert (path.read_text(), sorted(os.listdir(tmp_path))) == (EARLIER, [name, "data"])


def test_links_modes_and_pipes_stay_what_they_are(analyze, tmp_path):
    (target := tmp_path / "target.csv").touch(0o600)
    (link := tmp_path / "link.csv").symlink_to(target)
    assert analyze("--csv", link) == 0
    assert (link.is_symlink(), target.stat().st_mode & 0o777) == (True, 0o600)
    os.mkfifo(pipe := tmp_path / "pipe")
    writer = threading.Thread(target=analyze, args=("--csv", pipe))
    writer.start()
    assert pipe.read_bytes() == target.read_bytes() != b""
    writer.join()


def test_without_fcntl_a_file_is_written_and_no_lock_is_left(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "fcntl", None)
    monkeypatch.delattr(os, "O_DIRECTORY")
    with (
        pytest.warns(RuntimeWarning, match="no POSIX locks"),
        atomic.locked(path := tmp_path / "a"),
    ):
        for _ in range(3):
            atomic.replace(path, lambda file: file.write(b"new"), lambda file: file.write(b"new"))
    with atomic.unchanging(path) as file:
        assert (file.read(), os.listdir(tmp_path)) == (b"new", ["a"])
