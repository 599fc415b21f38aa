"""Recordings from Python."""

import operator
from collections.abc import Iterator
from typing import Any, Self, Unpack, overload

from hil.api.arguments import File, as_path, cube_processing
from hil.dsp.cube import Cube, CubeFormer
from hil.errors import InputError
from hil.options.keywords import CubeOptions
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

    def __repr__(self) -> str:
        sampling = self._reader.setup.sampling
        shape = f"{sampling.channels} channels x {sampling.pulses} pulses"
        return f"<recording {self._reader.path}: {len(self)} CPIs of {shape}>"

    def __len__(self) -> int:
        """The number of CPIs, damaged ones included."""
        return len(self._reader)

    @overload
    def __getitem__(self, index: int) -> Cube: ...
    @overload
    def __getitem__(self, index: slice) -> list[Cube]: ...
    def __getitem__(self, index: int | slice) -> Cube | list[Cube]:
        """A CPI's cube, with the recording's own taper and clutter removal.

        Raises ValueError if the CPI is damaged.
        """
        if isinstance(index, slice):
            return [self[each] for each in range(len(self))[index]]
        index = operator.index(index)
        if not -len(self) <= index < len(self):
            raise IndexError(f"CPI {index} is not among the recording's {len(self)}")
        cpi = index % len(self)
        setup = self._reader.setup
        if (burst := self._reader.read(cpi)) is None:
            raise InputError(f"CPI {cpi} of {self._reader.path} is damaged: bad checksum")
        former = CubeFormer(setup, setup.processing)
        processing = setup.processing
        learnt_from = processing.background_cpis if processing.clutter == "background" else 0
        for earlier in filter(None, map(self._reader.read, range(max(cpi - learnt_from, 0), cpi))):
            former(earlier)
        return former(burst).cube

    def __iter__(self) -> Iterator[Cube]:
        return self.cubes()

    @property
    def damaged(self) -> list[int]:
        """The CPIs that the latest pass over `cubes` skipped for failing their checksum."""
        return list(self._reader.damaged)

    @property
    def sampling(self) -> dict[str, Any]:
        """The shape of a CPI and its physical scales, as docs/recording-format.md lists them."""
        return self._reader.setup.sampling.model_dump()

    def cubes(self, **options: Unpack[CubeOptions]) -> Iterator[Cube]:
        """Each CPI in turn, compressed in range and with its clutter removed.

        Args:
            options: Such as `clutter` and `taper`, in place of the recording's own.
        """
        setup = self._reader.setup
        processing = cube_processing(setup.processing, options)
        former = CubeFormer(setup, processing)
        return (former(burst).cube for burst in self._reader)


def open_recording(path: File) -> Recording:
    """Open a file from `hil capture` or `hil import`. Raises ValueError if it is not one.

    Example:
        >>> with hil.open_recording("road.h5") as recording:
        ...     recording[0].data.shape
        (2, 16, 256)
    """
    return Recording(Reader(as_path(path)))
