"""Write what editors and readers see of the options that hil/options declares.

That is the typed keywords, and the manual's tables. The flags and the validation need no such step.
"""

import argparse
import sys
from collections.abc import Iterable
from pathlib import Path

from hil.options.declaration import Declared, declared_in
from hil.options.processing import ProcessingKeys
from hil.options.sensor import SensorKeys

ROOT = Path(__file__).parents[1]
PROCESSING = declared_in(ProcessingKeys)
SENSOR = declared_in(SensorKeys)
MARK = "<!-- scripts/write_options.py writes the next table -->\n"


def typed_dict(name: str, bases: str, summary: str, options: Iterable[Declared]) -> str:
    keys = "".join(
        f"    {each.name}: {each.option.keyword or each.plain_type.__name__} | None\n"
        for each in options
    )
    return f'\n\nclass {name}({bases}, total=False):\n    """{summary}"""\n' + (
        keys and f"\n{keys}"
    )


def keywords() -> str:
    types = sorted({each.option.keyword for each in (*PROCESSING, *SENSOR)} - {""})
    cubes = [each for each in PROCESSING if each.option.shapes_cubes]
    return (
        '"""The options as typed keywords. scripts/write_options.py writes this file."""\n\n'
        f"from typing import TypedDict\n\nfrom hil.options.values import {', '.join(types)}\n"
        + typed_dict("CubeOptions", "TypedDict", "Those that shape a cube.", cubes)
        + typed_dict(
            "ProcessingOptions",
            "CubeOptions",
            "None leaves one as it is. docs/options.md describes each.",
            [each for each in PROCESSING if each not in cubes],
        )
        + typed_dict("SensorOptions", "TypedDict", "docs/options.md describes each.", SENSOR)
        + typed_dict("AllOptions", "SensorOptions, ProcessingOptions", "Both kinds.", ())
    )


def table(options: Iterable[Declared]) -> str:
    rows = ["| option | meaning | unit | default |", "|---|---|---|---|"]
    for each in options:
        choices = f" One of `{'`, `'.join(each.choices)}`." if each.choices else ""
        cells = f"`{each.name}`", each.option.help + choices, each.option.unit, each.default_words
        rows.append(f"| {' | '.join(cells)} |")
    return "\n".join(rows) + "\n"


def manual(text: str) -> str:
    first, *parts = text.split(MARK)
    for options, part in zip((PROCESSING, SENSOR), parts, strict=True):
        rest = part.partition("\n\n")[2]
        first += MARK + table(options) + (rest and f"\n{rest}")
    return first


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true", help="only say which files are out of date")
    check = parser.parse_args().check
    page = ROOT / "docs/options.md"
    wanted = {ROOT / "hil/options/keywords.py": keywords(), page: manual(page.read_text("utf-8"))}
    stale = [path for path, text in wanted.items() if path.read_text("utf-8") != text]
    for path in stale:
        print(f"{path.relative_to(ROOT)} {'is out of date' if check else 'was written'}")
        if not check:
            path.write_text(wanted[path], "utf-8")
    return int(check and bool(stale))


if __name__ == "__main__":
    sys.exit(main())
