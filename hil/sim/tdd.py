"""A Pluto's TDD engine: a frame counter whose three outputs start a ramp, RX and TX.

Paths are in ADI's `hdl` repository: at commit 065c8f18 for firmware 0.39, and 1978df29 for 0.38.
"""

import math
from dataclasses import dataclass
from enum import Enum, auto

from hil.config.boards import MAX_TRANSFER_BYTES

RAMP, RX, TX = range(3)


class Flow(Enum):
    """What an output does to the stream that it controls."""

    FREE = auto()
    FRAMED = auto()  # each DMA transfer waits for the start of a frame
    STOPPED = auto()


@dataclass
class Output:
    """`polarity` is the register, which reads 0 at boot (axi_tdd_regmap.sv). `idle` is the level
    on the wire, which takes the register's value only while the engine is enabled
    (axi_tdd_channel.sv)."""

    idle: int
    polarity: int = 0
    enable: int = 0
    on: int = 0  # in ticks
    off: int = 0


class Tdd:
    """`syncs_tx` is the wiring of firmware 0.39, where output 2 is the TX DMA's sync. In 0.38 it
    resets the TX unpacker instead (projects/pluto/system_bd.tcl)."""

    def __init__(self, ticks_per_sample: int, *, syncs_tx: bool) -> None:
        self.ticks_per_sample = ticks_per_sample
        self.syncs_tx = syncs_tx
        boot_levels = 0b110 if syncs_tx else 0b010
        self.outputs = [Output(boot_levels >> index & 1) for index in (RAMP, RX, TX)]
        self.enabled = False
        self.triggered = False
        self.frame_length = 0
        self.startup_delay = 0
        self.sync_external = 0
        self.burst_count = 0  # 0 never ends
        self.excess_ticks = 0  # a fault: frames are this much longer than the register says

    def enable(self, enabled: bool) -> None:
        self.enabled = enabled
        self.triggered = self.triggered and enabled
        for output in self.outputs if enabled else ():
            output.idle = output.polarity

    def pulses(self, output: int) -> bool:
        """Whether the output marks each frame."""
        line = self.outputs[output]
        return bool(self.enabled and self.frame_length and line.enable and line.on != line.off)

    def flow(self, output: int) -> Flow:
        """A DMA starts a transfer whenever its sync is high (library/axi_dmac/data_mover.v)."""
        high = self.outputs[output].idle
        if output == TX and not self.syncs_tx:
            return Flow.STOPPED if high else Flow.FREE
        if high:
            return Flow.FREE
        return Flow.FRAMED if self.pulses(output) else Flow.STOPPED

    @property
    def frame_samples(self) -> float:
        """The counter runs from 0 to `frame_length` inclusive (axi_tdd_counter.sv)."""
        return (self.frame_length + 1 + self.excess_ticks) / self.ticks_per_sample

    @property
    def n_frames(self) -> int | None:
        return self.burst_count or None

    def start_of(self, output: int) -> int:
        """Its sample in a block that the RX output started."""
        return (self.outputs[output].on - self.outputs[RX].on) // self.ticks_per_sample

    def transfers(self, n_samples: int, n_bytes: int) -> tuple[list[int], int]:
        """When each DMA transfer of a block starts, in samples, and their length.

        Linux's dma-axi-dmac.c splits a large block equally. Each part then waits for its own
        frame (library/axi_dmac/axi_dmac_regmap_request.v).
        """
        count = math.ceil(n_bytes / MAX_TRANSFER_BYTES)
        length = math.ceil(n_samples / count)
        step = (length // self.frame_samples + 1) * self.frame_samples
        return [math.ceil(index * step) for index in range(count)], length
