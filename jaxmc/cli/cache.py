"""Compiled programs, kept from one command to the next."""

import contextlib
import hashlib
import os
import platform
import re
import stat
from pathlib import Path

from jaxmc.cli.output.report import say

_MOST_BYTES = 2**28


def keep_compiled_programs() -> None:
    """Call before JAX is imported. The user's `JAX_COMPILATION_CACHE_DIR`, even empty, stands."""
    if "JAX_COMPILATION_CACHE_DIR" in os.environ:
        return
    with contextlib.suppress(OSError, RuntimeError):  # without a home, commands are just slower
        root = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jaxmc"
        root.mkdir(0o700, parents=True, exist_ok=True)
        folder = root / _processor()
        if not _prepared_in_private(folder):  # JAX runs what it finds there
            say("warning", f"no cache is used, since others can write in {root}: delete it")
        elif os.access(folder, os.W_OK):
            trim(folder, _MOST_BYTES)
            os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
            os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")


def _prepared_in_private(folder: Path) -> bool:
    """Make it; False if another user could write in it, or in the one above it."""
    if not _is_ours(folder.parent, stat.S_IWGRP | stat.S_IWOTH):
        return False
    folder.mkdir(0o700, exist_ok=True)
    is_hidden = _is_ours(folder.parent, stat.S_IXGRP | stat.S_IXOTH)
    return _is_ours(folder, 0 if is_hidden else stat.S_IWGRP | stat.S_IWOTH)


def _is_ours(folder: Path, forbidden_modes: int) -> bool:
    if not hasattr(os, "getuid"):  # Windows has neither owners nor modes of this kind
        return True
    owners = {folder.stat().st_uid, folder.lstat().st_uid}
    return owners == {os.getuid()} and not folder.stat().st_mode & forbidden_modes


def trim(folder: Path, most_bytes: int) -> None:
    """Keep the newest of JAX's entries that fit."""
    entries = [(path.stat(), path) for path in folder.glob("*-cache")]
    for status, path in sorted(entries, key=lambda entry: -entry[0].st_mtime):
        most_bytes -= status.st_size
        if most_bytes < 0:
            path.unlink()


def drop_unreadable(warning: str) -> bool:
    """Whether JAX warns of a damaged entry in the cache, which it would never replace."""
    found = re.match(r"Error reading persistent compilation cache entry for '([\w.<>-]+)'", warning)
    folder = os.environ.get("JAX_COMPILATION_CACHE_DIR")
    if not found or not folder:
        return False
    with contextlib.suppress(OSError):
        for path in Path(folder).glob(f"{found[1]}-*cache"):
            path.unlink(missing_ok=True)
    return True


def _processor() -> str:
    """Nodes of a cluster share a home, but cannot run code built for each other's instructions."""
    features = platform.node()
    with contextlib.suppress(OSError, StopIteration), open("/proc/cpuinfo") as lines:
        features = next(line for line in lines if line.startswith(("flags", "Features")))
    return hashlib.sha256(features.encode()).hexdigest()[:12]
