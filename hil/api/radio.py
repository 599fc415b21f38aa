"""A radio's cubes, with no recording."""

import itertools
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Unpack

from hil.api import arguments
from hil.api.arguments import File, cube_processing
from hil.burst import Source
from hil.config.calibration import angle_doubt
from hil.config.inheritance import Overrides
from hil.config.profile import load_profile
from hil.dsp.cube import Cube, CubeFormer
from hil.options.keywords import CubeOptions
from hil.radio.ad936x.connection import TIMEOUT_S
from hil.radio.ad936x.rig import RECONNECT_S, Address
from hil.sources import open_source

log = logging.getLogger(__name__)


class OpenRadio:
    """A radio that is running its profile. Use `hil.open_radio` to get one."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._bursts = iter(source)
        self._open = True

    def __repr__(self) -> str:
        radio = self._source.setup.radio
        state = "closed" if not self._open else "transmitting" if radio.transmit else "listening"
        return f"<radio at {radio.uri}, {state}>"

    @property
    def settings(self) -> dict[str, Any]:
        """What the board reports that it is doing, such as `carrier_hz` and `rx_gain_db`."""
        return self._source.setup.radio.model_dump(exclude_none=True)

    @property
    def sampling(self) -> dict[str, Any]:
        """The shape of a CPI and its physical scales, as docs/recording-format.md lists them."""
        return self._source.setup.sampling.model_dump()

    def cubes(self, cpis: int | None = None, **options: Unpack[CubeOptions]) -> Iterator[Cube]:
        """Each CPI as it is taken, compressed in range and with its clutter removed.

        Args:
            cpis: How many to take. With None there is no end.
            options: Such as `clutter` and `taper`, in place of the profile's.
        """
        setup = self._source.setup
        former = CubeFormer(setup, cube_processing(setup.processing, options))
        return self._cubes(former, arguments.count(cpis, "cpis"))

    def _cubes(self, former: CubeFormer, cpis: int | None) -> Iterator[Cube]:
        for _ in itertools.islice(itertools.count(), cpis):
            if not self._open:  # the driver would take it for a lost link, and transmit again
                raise ValueError("the radio is closed; take its cubes inside the `with` block")
            yield former(next(self._bursts)).cube

    def _close(self) -> None:
        self._open = False


@contextmanager
def open_radio(
    profile: File,
    uri: str,
    *,
    transmit: bool = False,
    scene: File | None = None,
    seed: int | None = None,
    calibration: File | None = None,
    set: Overrides = (),
    phaser_uri: str | None = None,
    timeout: float = TIMEOUT_S,
    reconnect: float = RECONNECT_S,
) -> Iterator[OpenRadio]:
    """Run a radio for the length of a `with` block. The arguments are those of `hil.capture`.

    The transmitter is off when the block ends, after an exception or an interrupt too.

    Example:
        >>> with hil.open_radio("pluto-2r2t", "sim:", transmit=True) as radio:
        ...     for cube in radio.cubes(2):
        ...         print(cube.cpi, cube.range_doppler().shape)
        0 (16, 256)
        1 (16, 256)
    """
    arguments.check_switch(transmit)
    chosen = load_profile(str(profile), set)
    table = arguments.calibration_in(calibration)
    if doubt := angle_doubt(chosen.radio.spec, table):
        log.warning("%s", doubt)
    with open_source(
        Address(uri, phaser_uri, timeout, reconnect),
        chosen,
        arguments.simulated_scene(uri, chosen, scene, seed),
        transmit=transmit,
        calibration=table,
    ) as source:
        radio = OpenRadio(source)
        try:
            yield radio
        finally:
            radio._close()
