import os
import subprocess
import sys

import pytest

from jaxmc.cli import cache
from jaxmc.cli.cache import trim


@pytest.mark.thorough
def test_a_second_command_reuses_the_programs_unless_told_not_to(tmp_path):
    def analyze(**environment):
        kept = {k: v for k, v in os.environ.items() if k != "JAX_COMPILATION_CACHE_DIR"}
        done = subprocess.run(
            [sys.executable, "-m", "jaxmc", "analyze", "-"],
            input=b"1\n3\n2\n7\n5\n",
            env={**kept, "XDG_CACHE_HOME": str(tmp_path), **environment},
            capture_output=True,
            check=True,
        )
        return done.stdout, done.stderr, {p: p.stat().st_mtime for p in tmp_path.rglob("*-cache")}

    table, errors, entries = analyze(JAX_COMPILATION_CACHE_DIR="")
    assert (errors, entries) == (b"", {})
    first = analyze()
    assert first[:2] == (table, b"")
    assert first[2]
    assert analyze() == first

    largest = max(first[2], key=lambda path: path.stat().st_size)
    largest.write_bytes(cut := largest.read_bytes()[:20])
    assert analyze()[:2] == (table, b"")
    assert largest.read_bytes() != cut


def test_only_the_oldest_entries_are_trimmed(tmp_path):
    for age, name in enumerate(["c-cache", "a-cache", "b-cache", "notes.txt"]):
        (tmp_path / name).write_bytes(bytes(10))
        os.utime(tmp_path / name, (0, 1000 - age))
    trim(tmp_path, 25)
    assert sorted(os.listdir(tmp_path)) == ["a-cache", "c-cache", "notes.txt"]


@pytest.mark.parametrize(
    ("modes", "is_foreign", "is_used"),
    [
        ((0o755, 0o755), False, True),
        ((0o700, 0o775), False, True),  # which no other user can reach
        ((0o777, 0o700), False, False),
        ((0o755, 0o775), False, False),
        ((0o700, 0o700), True, False),
    ],
)
def test_a_cache_that_others_can_write_is_not_used(
    modes, is_foreign, is_used, tmp_path, monkeypatch, capsys
):
    (folder := tmp_path / "jaxmc" / cache._processor()).mkdir(parents=True)
    for one, mode in zip((folder.parent, folder), modes, strict=True):
        one.chmod(mode)
    monkeypatch.setattr(os, "environ", {"XDG_CACHE_HOME": str(tmp_path)})
    monkeypatch.setattr(os, "getuid", lambda: folder.stat().st_uid + is_foreign)
    cache.keep_compiled_programs()
    assert os.environ.get("JAX_COMPILATION_CACHE_DIR") == (str(folder) if is_used else None)
    assert ("no cache is used" in capsys.readouterr().err) != is_used
