"""Text as people really save it: any encoding, any line ending, and a tilde in its path."""

import codecs
import re
from os import PathLike
from pathlib import Path

from hil import job_files
from hil.errors import InputError

TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".lvm")

_TELLING_BYTES = 4096  # binary samples do not go this far without a control character
_IN_TABLES = b"0123456789+-.eE,; \t\r\n"
_NUMBER = re.compile(r"([+-]?\d{1,20}(\.\d{0,20})?([eE][+-]?\d+)?)([+-][\d.eE+-]+[ij])?")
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
    """A guess, for a file whose type nobody has given. Quiet 8-bit samples can pass it."""
    head = raw[:_TELLING_BYTES]
    # A serial port's log may start with a few bytes of noise.
    if b"\n" in head and len(head.translate(None, _IN_TABLES)) < len(head) / 20:
        return True
    text = decode(head)
    if re.search(r"[\0-\x08\x0e-\x1f]", text) or sum(map(str.isascii, text)) <= len(text) / 2:
        return False
    return "\n" in text or 2 * len(re.findall(r'[\d,;\s":]', text)) > len(text)


def is_surely_text(raw: bytes) -> bool:
    """Quiet 8-bit samples can all be printable, but they make neither lines nor short numbers."""
    if not is_text(raw):
        return False
    text = decode(raw[:_TELLING_BYTES])
    words = re.findall(r'[^\s,;|:"()\[\]{}]+', text)
    in_numbers = sum(len(word) for word in words if _NUMBER.fullmatch(word))
    is_lines = text.count("\n") > 1 and bool(words)
    return is_lines or 4 * in_numbers > 3 * sum(map(len, words))
