"""Recordings from Python."""

from collections.abc import Iterator
from os import PathLike
from pathlib import Path
from typing import Any, Self

from hil.cubes.cube import Cube, CubeFormer
from hil.storage.reader import Reader


class Recording:
    """An open recording. Use `hil.open_recording` to get one."""

    def __init__(self, reader: Reader) -> None:
        self._reader = reader

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._reader.close()

    def __len__(self) -> int:
        """The number of CPIs, damaged ones included."""
        return len(self._reader)

    @property
    def damaged(self) -> list[int]:
        """The CPIs that the latest pass over `cubes` skipped for failing their checksum."""
        return list(self._reader.damaged)

    @property
    def sampling(self) -> dict[str, Any]:
        """The shape of a CPI and its physical scales, as docs/recording-format.md lists them."""
        return self._reader.setup.sampling.model_dump()

    def cubes(self, *, clutter: str | None = None, taper: str | None = None) -> Iterator[Cube]:
        """Each CPI in turn, compressed in range and with its clutter removed.

        Args:
            clutter: mean, background, notch or none. The default is the recording's own.
            taper: hann, hamming, blackman or none, likewise.
        """
        setup = self._reader.setup
        processing = setup.processing.changed({"clutter": clutter, "taper": taper}, "cubes")
        former = CubeFormer(setup, processing)
        return (former(burst).cube for burst in self._reader)


def open_recording(path: str | PathLike[str]) -> Recording:
    """Open a file from `hil capture` or `hil import`. Raises ValueError if it is not one."""
    return Recording(Reader(Path(path)))
