"""Run files as a release wrote them, each beside the same run taken further by that release.

`python -m tests.runs.released ARCHIVE` writes them with whichever jaxmc it imports. An archive is
written once, when its format is released, and never again.
"""

import sys
import tarfile
import tempfile
import warnings
from pathlib import Path

import jaxmc
from tests.runs.kernels import KERNELS, OTHER_MODELS

SAVED, RESUMED = 3, 7
"""Few steps, since rounding on another processor would in time tip a continuous chain."""

_PLAIN = {"chains": 2, "warmup": 3, "seed": 1}
_FIELD = OTHER_MODELS["packed Ising in a field"]
RUNS = {
    **{name: (kernel, {**_PLAIN, "init": start}) for name, (kernel, start) in KERNELS.items()},
    **{name: (kernel, {**_PLAIN, "init": "hot"}) for name, kernel in OTHER_MODELS.items()},
    "bins": (_FIELD, {**_PLAIN, "bins": 2}),
    "default warm-up": (_FIELD, {**_PLAIN, "warmup": None}),
    "stopped in the warm-up": (_FIELD, {**_PLAIN, "warmup": None, "max_seconds": 1e-9}),
}


def write_archive(path):
    with tempfile.TemporaryDirectory() as folder, tarfile.open(path, "w:xz") as archive:
        for name, (kernel, options) in RUNS.items():
            saved, resumed = (Path(folder, f"{name}{end}") for end in (".nc", ".resumed.nc"))
            jaxmc.sample(kernel, steps=SAVED, out=saved, **options)
            jaxmc.sample(kernel, steps=RESUMED, out=resumed, **{**options, "max_seconds": None})
            for file in (saved, resumed):
                entry = tarfile.TarInfo(file.name)
                entry.size = file.stat().st_size
                with file.open("rb") as contents:
                    archive.addfile(entry, contents)


if __name__ == "__main__":
    warnings.simplefilter("ignore", RuntimeWarning)
    write_archive(sys.argv[1])
