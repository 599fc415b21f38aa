"""A Pluto's TDD engine, which starts TX, RX and a Phaser's ramps on one clock edge.

Paths are in ADI's `hdl` repository.
"""

import re
import time
from collections.abc import Collection

from hil.config.profile import Profile
from hil.radio.ad936x.connection import Connection

RAMP, RX, TX = range(3)
_LABEL = "iio-axi-tdd-0"
_PULSE_TICKS = 10  # as in ADI's examples
_FIRST_TO_SYNC_TX = (0, 39)
_IDLE = "0"
_POLL_S = 0.005


class Tdd:
    """Attributes:
    syncs_tx: True where output 2 starts the TX DMA, and so must idle high, as from firmware 0.39.
        In 0.38 it resets the TX unpacker, and must idle low (projects/pluto/system_bd.tcl).
    """

    def __init__(self, connection: Connection, firmware: str) -> None:
        self._connection = connection
        self._device = connection.context.find_device(_LABEL)
        self._outputs = [self._device.find_channel(f"channel{i}", True) for i in (RAMP, RX, TX)]
        release = re.match(r"v?(\d+)\.(\d+)", firmware)
        self.syncs_tx = not release or tuple(map(int, release.groups())) >= _FIRST_TO_SYNC_TX

    @classmethod
    def of(cls, connection: Connection, firmware: str) -> "Tdd | None":
        return cls(connection, firmware) if connection.context.find_device(_LABEL) else None

    def start(self, profile: Profile, outputs: Collection[int], trim: float = 0) -> None:
        """Arm it to mark each PRT on these outputs. `trim` samples are taken off the frame."""
        write = self._connection.write
        period = profile.period_samples
        self._disable()
        # Milliseconds may round to the wrong tick, but they tell how many a sample has.
        write(self._device, frame_length_ms=f"{1000 * period / profile.radio.sample_rate_hz:.6f}")
        ticks = max(1, round(int(self._connection.read(self._device, "frame_length_raw")) / period))
        write(
            self._device,
            # A frame lasts one tick more than its register (library/axi_tdd/axi_tdd_counter.sv).
            frame_length_raw=round((period - trim) * ticks) - 1,
            startup_delay_raw=0,
            burst_count=0 if profile.radio.stream else profile.waveform.pulses,
            sync_reset=0,
            sync_external=int(RAMP in outputs),  # a Phaser's Raspberry Pi triggers it by a wire
        )
        self._set_outputs(outputs)
        write(self._device, enable=1)

    def trigger(self) -> None:
        self._connection.write(self._device, sync_soft=1)

    def stop(self) -> None:
        """Let both streams run freely, whatever levels another program has left latched."""
        self._disable()
        self._set_outputs(())
        self._connection.write(self._device, enable=1)  # the levels reach the wires only now
        self._connection.write(self._device, enable=0)

    def _set_outputs(self, pulsed: Collection[int]) -> None:
        free = {RAMP: 0, RX: 1, TX: int(self.syncs_tx)}
        for index, output in enumerate(self._outputs):
            if index in pulsed:
                self._connection.write(output, polarity=0, on_raw=0, off_raw=_PULSE_TICKS, enable=1)
            else:
                self._connection.write(output, polarity=free[index], enable=0)

    def _disable(self) -> None:
        """It takes no timing while it is enabled, and it first finishes the burst that it is in."""
        self._connection.write(self._device, enable=0)
        deadline = time.monotonic() + self._connection.timeout_s
        while self._connection.read(self._device, "state") != _IDLE and time.monotonic() < deadline:
            time.sleep(_POLL_S)
