"""What a recording holds."""

from pathlib import Path
from typing import Any

from hil import progress as tasks
from hil.jobs import contents
from hil.storage.reader import Reader


def info(path: Path) -> dict[str, Any]:
    """Read and check every CPI. Gives the JSON of `hil info`."""
    with Reader(path) as reader, tasks.counting("CPIs checked", len(reader)) as advance:
        return contents.check_every_cpi(reader, advance)
