"""python -m benchmarks [NAME...] [--repeats N] [--quick] [--against COMMIT]"""

import argparse
import os
import platform
import tempfile
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

QUICK = ("cases", "trees", "pooled", "wide", "latency", "relay", "startup")
BENCHMARKS = (
    *QUICK,
    "crossover",
    "growth",
    "rounds",
    "analyses",
    "models",
    "memory",
    "agents",
    "simulator",
    "faults",
    "convex",
    "constrained",
    "verdicts",
    "valleys",
    "maros",
    "splitting",
    "economies",
    "against_r",
)


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks")
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(BENCHMARKS)} (default: all)")
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--quick", action="store_true", help=f"one turn each of {', '.join(QUICK)}")
    parser.add_argument("--against", metavar="COMMIT", help="instead, race the checkout against an earlier commit")
    options = parser.parse_args()
    if unknown := set(options.names) - set(BENCHMARKS):
        parser.error(f"unknown benchmark {', '.join(unknown)}")
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # An installed package has its bytecode.
    packages = ", ".join(f"{name} {version(name)}" for name in ("abnet", "numpy", "fastapi", "uvicorn", "uvloop"))
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}, {packages}; seed 0")
    if options.against:
        with tempfile.TemporaryDirectory() as folder:
            repeats = 3 if options.quick else options.repeats
            import_module("benchmarks.against").race(options.against, Path(folder), repeats)
        return
    for name in options.names or (QUICK if options.quick else BENCHMARKS):
        print(f"\n{name}", flush=True)
        with tempfile.TemporaryDirectory() as folder:
            import_module(f"benchmarks.{name}").run(Path(folder), 1 if options.quick else options.repeats)


if __name__ == "__main__":
    main()
