"""Which files a user means, and in what order."""

import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from hil.errors import InputError
from hil.storage.outputs import DRAFT_SUFFIX

_NOT_SAMPLES = (DRAFT_SUFFIX, ".sigmf-meta", ".png", ".jpg", ".jpeg", ".md", ".pdf", ".py", ".m")
_MOST_NAMED = 4


def _natural(path: Path) -> list[tuple[str, int]]:
    """frame2 comes before frame10."""
    pairs = re.findall(r"([^0-9]*)([0-9]*)", str(path.with_suffix("")).casefold())
    return [(text, int(digits or -1)) for text, digits in pairs]


def names_of(paths: Sequence[Path]) -> str:
    names = [each.name for each in paths]
    return ", ".join(names if len(names) <= _MOST_NAMED else [*names[:2], "...", names[-1]])


def _in_folder(folder: Path, notes: list[str]) -> list[Path]:
    """Those of its commonest ending, since settings and logs often lie beside the frames."""
    groups: dict[str, list[Path]] = defaultdict(list)
    try:
        for each in sorted(folder.iterdir(), key=_natural):
            hidden = each.name.startswith(".") or each.suffix.lower() in _NOT_SAMPLES
            if each.is_file() and not hidden:
                groups[each.suffix.lower()].append(each)
        if not groups:
            raise InputError(f"{folder} has no files to import; its own folders are not searched")
        chosen = max(groups.values(), key=lambda x: (len(x), sum(p.stat().st_size for p in x)))
    except OSError as error:
        raise InputError(f"cannot read {folder}: {error.strerror}") from None
    if others := [each for group in groups.values() if group is not chosen for each in group]:
        notes.append(f"of another kind, and left out: {names_of(others)}")
    return chosen


def list_files(given: Sequence[Path], notes: list[str], *, keep_order: bool) -> list[Path]:
    """In natural order. With `keep_order`, one that a shell's wildcard did not make stands."""
    if not given:
        raise InputError("there is no file to import")
    if not keep_order or list(map(str, given)) == sorted(map(str, given)):
        given = sorted(given, key=_natural)
    paths = [path for x in given for path in (_in_folder(x, notes) if x.is_dir() else [x])]
    if len(set(paths)) < len(paths):
        raise InputError(f"a file is named twice among {names_of(paths)}")
    return paths
