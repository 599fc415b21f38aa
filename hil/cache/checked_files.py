"""Cache entries that are either right or absent. Losing one costs only time."""

import hashlib
import uuid
from contextlib import suppress
from pathlib import Path


def _checksum(label: str, content: bytes) -> bytes:
    return hashlib.sha256(label.encode() + b"\0" + content).hexdigest().encode()


def read(path: Path, label: str) -> bytes | None:
    """What `write` stored with this label, or None if it is missing, damaged or another's."""
    try:
        checksum, _, content = path.read_bytes().partition(b"\n")
    except OSError:
        return None
    return content if checksum == _checksum(label, content) else None


def write(path: Path, label: str, content: bytes) -> None:
    """`label` says what the content was made from. Where it cannot be written, nothing is."""
    draft = path.with_suffix(f".{uuid.uuid4().hex}")  # other processes must never see half of it
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            draft.write_bytes(_checksum(label, content) + b"\n" + content)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
