"""The profiles, scenes and plans that come with the package."""

import itertools
import os
from dataclasses import dataclass
from pathlib import Path

from hil.config import files
from hil.errors import InputError
from hil.formats.text import at_home
from hil.storage.outputs import check_output, drafting, make_folder

_FOLDERS = {"profile": "", "scene": "scenes", "plan": "plans"}


@dataclass(frozen=True)
class Shipped:
    kind: str
    path: Path

    @property
    def name(self) -> str:
        return self.path.stem

    def text(self) -> str:
        return self.path.read_text("utf-8")

    def summary(self) -> str:
        """The first sentence of its opening comment."""
        comment = itertools.takewhile(lambda line: line.startswith("#"), self.text().splitlines())
        return " ".join(line.lstrip("# ") for line in comment).partition(". ")[0].rstrip(".")

    def copy_to(self, name: str | Path | None, *, force: bool) -> Path:
        """To a file, into a folder, or else into the working folder."""
        out = at_home(name or ".")
        if str(name).endswith(("/", os.sep)):
            make_folder(out)
        target = out / self.path.name if out.is_dir() else out
        check_output(target, self.path, force=force)
        with drafting(target) as draft:
            draft.write_bytes(self.path.read_bytes())
        return target


def list_shipped() -> list[Shipped]:
    return [
        Shipped(kind, path)
        for kind, folder in _FOLDERS.items()
        for path in sorted((files.SHIPPED / folder).glob("*.toml"))
    ]


def find_shipped(name: str) -> Shipped:
    """By NAME or KIND/NAME. A profile comes before a scene of the same name."""
    kind, _, stem = name.strip().lower().removesuffix(".toml").rpartition("/")
    every = list_shipped()
    for each in every:
        if each.name == stem and kind.removesuffix("s") in ("", each.kind):
            return each
    names = ", ".join(dict.fromkeys(each.name for each in every))
    raise InputError(f"nothing called '{name}' is shipped; choose from {names}")
