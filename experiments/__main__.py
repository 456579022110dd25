"""`python -m experiments` lists the experiments; name some, or `all`, to run them."""

import argparse
import functools
import multiprocessing
import pkgutil
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import experiments
from experiments import runner

_SUPPORT = {"__main__", "problems", "report", "runner"}


def main() -> int:
    names = [m.name for m in pkgutil.iter_modules(experiments.__path__) if m.name not in _SUPPORT]
    parser = argparse.ArgumentParser(prog="python -m experiments", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME")
    parser.add_argument("--full", action="store_true", help="the full size, not the quick one")
    parser.add_argument("--figures", type=Path, default=Path("figures"), help="where to draw")
    parser.add_argument("--jobs", type=int, default=1, help="how many to run at once")
    options = parser.parse_args()
    if unknown := set(options.names) - {*names, "all"}:
        parser.error(f"unknown experiment {unknown.pop()!r}: choose from all, {', '.join(names)}")
    if not options.names:
        print("\n".join(map(runner.title, names)))
        return 0

    chosen = names if "all" in options.names else options.names
    options.figures.mkdir(parents=True, exist_ok=True)
    settings = {"full": options.full, "figures": options.figures}
    if options.jobs > 1:
        # JAX's threads do not survive a fork.
        with ProcessPoolExecutor(options.jobs, multiprocessing.get_context("spawn")) as pool:
            failures = list(
                pool.map(functools.partial(runner.run_in_one_piece, **settings), chosen)
            )
    else:
        failures = [runner.run(name, **settings) for name in chosen]
    if failed := [name for name, count in zip(chosen, failures, strict=True) if count]:
        print(f"\nFAILED: {', '.join(failed)}")
    return bool(failed)


if __name__ == "__main__":
    raise SystemExit(main())
