"""Which files a user means, and in what order."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from hil.errors import InputError
from hil.storage.importers import file_numbers
from hil.storage.outputs import DRAFT_SUFFIX

_PICTURES = (".png", ".jpg", ".jpeg", ".gif", ".bmp", ".fig", ".mp4", ".avi", ".mov", ".mkv")
_NOT_SAMPLES = (DRAFT_SUFFIX, ".sigmf-meta", ".md", ".pdf", ".py", ".m", *_PICTURES)
_ARCHIVES = (".zip", ".7z", ".rar", ".tar", ".tgz")  # often what the frames were unpacked from
_MOST_NAMED = 4


def _ending(path: Path) -> str:
    """A number, as in adc.001, counts the files and says nothing of their kind."""
    return "" if path.suffix[1:].isdigit() else path.suffix.lower()


def _stems(paths: Sequence[Path]) -> list[str]:
    return [str(path).casefold().removesuffix(_ending(path)) for path in paths]


def _in_natural_order(paths: Sequence[Path]) -> list[Path]:
    """frame2 comes before frame10, and t_0.25 before t_0.5."""
    keys = file_numbers.sort_keys(_stems(paths))
    return [path for _, path in sorted(zip(keys, paths, strict=True))]


def missing_after(paths: Sequence[Path], notes: list[str]) -> list[int]:
    """How many files the numbers in the names skip after each file."""
    steps = file_numbers.steps_between(_stems(paths))
    if steps is None:
        notes.append(
            "the numbers in the files' names rise unevenly, so some files may be missing; they "
            "were joined as if none were"
        )
        return [0] * len(paths)
    missing = [*(step - 1 for step in steps), 0]
    if before := [path for path, count in zip(paths, missing, strict=True) if count]:
        notes.append(
            f"by the numbers in the names, {sum(missing)} file(s) are missing, after "
            f"{names_of(before)}"
        )
    return missing


def names_of(paths: Sequence[Path]) -> str:
    names = [each.name for each in paths]
    return ", ".join(names if len(names) <= _MOST_NAMED else [*names[:2], "...", names[-1]])


def _in_folder(folder: Path, notes: list[str]) -> list[Path]:
    """Those of one ending. Small logs may outnumber the frames, and another file outweigh them."""
    groups: dict[str, list[Path]] = defaultdict(list)
    try:
        for each in sorted(folder.iterdir()):
            hidden = each.name.startswith(".") or each.suffix.lower() in _NOT_SAMPLES
            if each.is_file() and not hidden:
                groups[_ending(each)].append(each)
        if not groups:
            raise InputError(f"{folder} has no files to import; its own folders are not searched")
        unpacked = [group for ending, group in groups.items() if ending not in _ARCHIVES]
        chosen = max(
            unpacked or groups.values(), key=lambda x: len(x) * sum(p.stat().st_size for p in x)
        )
    except OSError as error:
        raise InputError(f"cannot read {folder}: {error.strerror}") from None
    if others := [each for group in groups.values() if group is not chosen for each in group]:
        notes.append(f"of another kind, and left out: {names_of(others)}")
    return _in_natural_order(chosen)


def list_files(given: Sequence[Path], notes: list[str], *, keep_order: bool) -> list[Path]:
    """In natural order. With `keep_order`, one that a shell's wildcard did not make stands."""
    if not given:
        raise InputError("there is no file to import")
    if not keep_order or list(map(str, given)) == sorted(map(str, given)):
        given = _in_natural_order(given)
    paths = [path for x in given for path in (_in_folder(x, notes) if x.is_dir() else [x])]
    if len(set(paths)) < len(paths):
        raise InputError(f"a file is named twice among {names_of(paths)}")
    return paths
