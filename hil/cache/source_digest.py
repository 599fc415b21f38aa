"""A digest of our own source, which tells a cache whether what it holds is still right."""

import hashlib
from pathlib import Path

_PACKAGE = Path(__file__).parents[1]


def of_packages(*names: str) -> str:
    """Of every source file in these subpackages of `hil`, as they are on disk now."""
    digest = hashlib.sha256()
    for name in names:
        for path in sorted((_PACKAGE / name).rglob("[_a-z]*.py")):
            digest.update(repr((path.relative_to(_PACKAGE).parts, path.read_bytes())).encode())
    return digest.hexdigest()
