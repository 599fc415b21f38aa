"""Run one benchmark. With no name, list them.

Each compares its rivals within one run, since a machine's speed drifts from minute to minute.
"""

import argparse
import ast
import importlib
import os
import sys
from pathlib import Path

from threadpoolctl import threadpool_limits

# A Raspberry Pi's or a Mac's vectors are 128 bits wide, and most laptops' are 256.
PROCESSORS = {128: "x86-64-v2", 256: "x86-64-v3"}


def catalogue() -> dict[str, str]:
    """Each benchmark's first line. They are not imported, since some need optional packages."""
    sources = {
        x.stem: x.read_text("utf-8") for x in sorted(Path(__file__).parent.glob("[a-z]*.py"))
    }
    return {
        name: (ast.get_docstring(ast.parse(source)) or "").partition("\n")[0]
        for name, source in sources.items()
        if "\ndef main(" in source
    }


def main() -> int | None:
    known = catalogue()
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks",
        description=__doc__,
        epilog="\n".join(f"{name:14} {about}" for name, about in known.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--cores", type=int, help="the most threads that hil may use")
    parser.add_argument("--vectors", type=int, choices=PROCESSORS, help="bits, on an x86-64")
    parser.add_argument("name", nargs="?", choices=known, metavar="NAME")
    parser.add_argument("options", nargs=argparse.REMAINDER, help="its own; see NAME --help")
    given = parser.parse_args()
    if not given.name:
        parser.print_help()
        return None
    if given.cores:
        os.environ["NUMBA_NUM_THREADS"] = str(given.cores)
    if given.vectors:  # with no features named, this processor's own would be added
        os.environ |= {"NUMBA_CPU_NAME": PROCESSORS[given.vectors], "NUMBA_CPU_FEATURES": ""}
    sys.argv = [f"benchmarks {given.name}", *given.options]
    benchmark = importlib.import_module(f"benchmarks.{given.name}")
    with threadpool_limits(1):
        status: int | None = benchmark.main()
    return status


if __name__ == "__main__":
    sys.exit(main())
