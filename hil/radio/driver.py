"""A radio as a source of bursts. It transmits only when told to, and always ends quiet."""

import itertools
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np

from hil.burst import Burst, Flag, Setup, clipping
from hil.config.profile import Profile
from hil.errors import RunError
from hil.radio import signals
from hil.radio.link import Link
from hil.radio.range_zero import RangeZero


class Radio:
    def __init__(self, link: Link, profile: Profile, *, transmit: bool) -> None:
        self.link, self._profile = link, profile
        link.silence()
        link.configure(profile)
        if transmit:
            link.transmit(profile.period(), profile.radio.tx_gain_db)
        else:
            link.silence()
        settings = link.settings() | {"transmit": transmit, "range_zero": "leakage"}
        self.setup = Setup.of_radio(profile, settings)

    def __iter__(self) -> Iterator[Burst]:
        profile = self._profile
        period, n_pulses = profile.period_samples, profile.waveform.pulses
        reach = profile.first_cell + profile.gate_samples
        range_zero = RangeZero(profile.pulse(), period, n_pulses, reach)
        gates = np.add.outer(period * np.arange(n_pulses), np.arange(profile.first_cell, reach))
        for index in itertools.count():
            block, started_s, overflowed = self.link.read_block()
            found = range_zero.find(block)
            offset = found or 0
            samples = np.ascontiguousarray(block[offset + gates].transpose(2, 0, 1, 3))
            flags = clipping(samples)
            flags |= Flag.OVERFLOW if overflowed else Flag.NONE
            flags |= Flag.NO_RANGE_ZERO if found is None else Flag.NONE
            yield Burst(
                index, started_s + offset / profile.radio.sample_rate_hz, samples, flags, offset
            )


@contextmanager
def open_radio(uri: str, profile: Profile, *, transmit: bool) -> Iterator[Radio]:
    with signals.unwinding():
        link, failure = Link(uri), None
        link.check_free()  # outside the try: another program's transmission is not ours to end
        try:
            yield Radio(link, profile, transmit=transmit)
        except Exception as error:
            failure = error
            raise
        finally:
            with signals.deferred():
                if not _go_quiet(link) and transmit:
                    raise RunError(
                        f"{failure or 'the radio stopped answering'}. THE TRANSMITTER MAY STILL "
                        "BE ON: it could not be silenced, so unplug the radio's power."
                    ) from None


def _go_quiet(link: Link) -> bool:
    """Silence the board, over a new connection if the old one can no longer be trusted."""
    try:
        if link.in_step:
            with suppress(RunError):
                link.silence()
                return True
        with suppress(RunError):
            Link(link.uri).silence()
            return True
        return False
    finally:
        link.destroy_buffers()
