"""Figures as files, fit for a paper."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import matplotlib
from matplotlib.figure import Figure

from hil.errors import InputError
from hil.storage.outputs import check_output, drafting, make_folder

FORMATS = "png", "svg", "pdf"
_DPI = 300  # of a raster file, and of the maps within a vector one
_TRUETYPE = 42  # publishers refuse Matplotlib's usual Type 3 fonts


@dataclass(frozen=True)
class FigureFiles:
    """Each figure goes into the folder under its own name, once in each format."""

    folder: Path
    formats: Sequence[str]

    def __post_init__(self) -> None:
        if not self.formats or not set(self.formats) <= set(FORMATS):
            given = ",".join(self.formats)
            raise InputError(f"--figure-formats takes any of {', '.join(FORMATS)}, not '{given}'")

    def _paths(self, name: str) -> list[Path]:
        return [self.folder / f"{name}.{each}" for each in dict.fromkeys(self.formats)]

    def check(self, names: Iterable[str], *keep: Path, force: bool) -> None:
        """Make the folder, and refuse it if any of these figures would lose a file."""
        if any(self.folder.resolve() == each.resolve() for each in keep):
            raise InputError(
                f"this command also reads or writes {self.folder}; name another folder"
            )
        make_folder(self.folder)
        for name in names:
            for path in self._paths(name):
                check_output(path, *keep, force=force)

    def save(self, figures: Mapping[str, Figure]) -> None:
        with matplotlib.rc_context({"pdf.fonttype": _TRUETYPE}):
            for name, figure in figures.items():
                for path in self._paths(name):
                    with drafting(path) as draft:
                        figure.savefig(draft, format=path.suffix[1:], dpi=_DPI)
