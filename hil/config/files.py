"""Finding and reading the TOML files that people write, however their editor saved them."""

import codecs
import re
import tomllib
from os import PathLike
from pathlib import Path
from typing import Any

from hil import job_files
from hil.errors import InputError

MAX_BYTES = 1 << 20
_TELLING_BYTES = 4096  # binary samples do not go this far without a control character
_IN_TABLES = b"0123456789+-.eE,; \t\r\n"

_PACKAGE = Path(__file__).parents[1]
# Inside the package in a wheel, beside it in a checkout.
SHIPPED = _PACKAGE / "firmware_configs"
if not SHIPPED.is_dir():
    SHIPPED = _PACKAGE.parent / "firmware_configs"

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def at_home(name: str | PathLike[str]) -> Path:
    """The path with its tilde expanded, which a shell leaves alone in --out=~/study."""
    try:
        return Path(name).expanduser()
    except RuntimeError:  # no such user, so the tilde is part of the name
        return Path(name)


def shipped(name: str | Path, folder: Path, kind: str, choices: str = "") -> Path:
    """The shipped file of that name, whatever the working folder holds.

    `choices` says what else the user could have given.
    """
    known = {each.stem: each for each in sorted(folder.glob("*.toml"))}
    try:
        return known[str(name).strip().lower()]
    except KeyError:
        raise InputError(f"no {kind} '{name}': give {choices}one of {', '.join(known)}") from None


def locate(name_or_file: str | Path, folder: Path, kind: str) -> Path:
    """The file that the user typed if there is one, otherwise the shipped file of that name."""
    path = at_home(name_or_file)
    if path.exists() and not path.is_dir():
        return path
    return shipped(name_or_file, folder, kind, "a TOML file or ")


def beside(path: Path, name: str) -> Path:
    """A file that the one at `path` names, with either kind of slash."""
    return (path.parent / at_home(name.replace("\\", "/"))).absolute()


def near(path: Path, key: str, name: object, folder: Path, kind: str) -> Path:
    """What a key of the file at `path` names: a file beside that one, or else a shipped one.

    The working folder is never searched, since a stray profile there could have any TX gain.
    """
    if not isinstance(name, str):
        raise InputError(f"{path}: {key} must be a name or a file, in quotes")
    if (file := beside(path, name)).is_file():
        return file
    return shipped(name, folder, kind, f"as {key} a TOML file, by its path from {path}, or ")


def read_bytes(path: Path, most: int, kind: str) -> bytes:
    try:
        with path.open("rb") as file:
            raw = file.read(most + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from None
    if len(raw) > most:
        raise InputError(f"{path} is past the limit of {most >> 20} MiB for {kind}")
    job_files.will_read(path)
    return raw


def encoding_of(head: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if head.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and head[:2].count(0) == 1:
        return "utf-16-be" if head[0] == 0 else "utf-16-le"
    return encoding


def tidy(text: str) -> str:
    """Without what word processors and old editors put in."""
    return text.replace("\N{NO-BREAK SPACE}", " ").replace("\N{MINUS SIGN}", "-").rstrip("\x1a")


def decode(raw: bytes) -> str:
    # A legacy code page is harmless in a comment, and is refused later in a value.
    text = raw.decode(encoding_of(raw), errors="replace")
    return tidy(text.replace("\r\n", "\n").replace("\r", "\n"))


def is_text(raw: bytes) -> bool:
    """Quiet 8-bit samples can all be printable, but they have neither lines nor numbers."""
    head = raw[:_TELLING_BYTES]
    # A serial port's log may start with a few bytes of noise.
    if b"\n" in head and len(head.translate(None, _IN_TABLES)) < len(head) / 20:
        return True
    text = decode(head)
    if re.search(r"[\0-\x08\x0e-\x1f]", text) or sum(map(str.isascii, text)) <= len(text) / 2:
        return False
    return "\n" in text or 2 * len(re.findall(r'[\d,;\s":]', text)) > len(text)


def _lower_keys(value: Any, path: Path) -> Any:
    if isinstance(value, list):
        return [_lower_keys(each, path) for each in value]
    if isinstance(value, str) and "\N{REPLACEMENT CHARACTER}" in value:
        raise InputError(f"{path}: the text {value!a:.60} is not Unicode; save the file as UTF-8")
    if not isinstance(value, dict):
        return value
    table: dict[str, Any] = {}
    for key, each in value.items():
        if key.lower() in table:
            raise InputError(f"{path}: {key.lower()} is given twice, in different letter case")
        table[key.lower()] = _lower_keys(each, path)
    return table


def read_toml(path: Path, newest_format: int) -> dict[str, Any]:
    """The file's table, with keys in lower case."""
    raw = read_bytes(path, MAX_BYTES, "a settings file")
    try:
        table: dict[str, Any] = _lower_keys(tomllib.loads(decode(raw)), path)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None
    if not table:
        raise InputError(f"{path} is empty")
    version = table.get("format", 1)
    if isinstance(version, int) and version > newest_format:
        raise InputError(
            f"{path} has format {version}, but this release reads up to {newest_format}; "
            "upgrade sdr-hil"
        )
    return table
