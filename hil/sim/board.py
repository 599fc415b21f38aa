"""The simulated board: chips, a transmitter and receive buffers, in front of a scene.

Between buffers the scene's clock moves on by the link's transfer time, and never by the host's
clock, so a seed gives the same blocks however fast the host is. While a buffer is open, the host's
pauses pass too.
"""

import errno
import itertools
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from threading import RLock

import numpy as np
from numpy.typing import NDArray

from hil.config.array import Array
from hil.config.boards import OVERFLOW_BIT
from hil.config.profile import Profile
from hil.config.scene import Scene
from hil.sim import block_faults, tdd
from hil.sim.chip import Chip, refusal
from hil.sim.dma import BlockQueue
from hil.sim.emission import Emission
from hil.sim.exposure import Exposure
from hil.sim.faults import Injector
from hil.sim.firmware import Firmware
from hil.sim.front_end import FrontEnd
from hil.sim.multichip import Multichip
from hil.sim.tdd import Flow
from hil.sim.transmitter import Transmitter
from hil.sim.world import Look, World, ideal_look

UNDERFLOW_BIT = 0x1
BOOT_S = 0.3
_BOARD_STREAM = 3  # after the world's random streams
_LATENCY = 40  # assumed: samples from the TX buffer, through both filter chains, to the RX buffer


@dataclass
class Receiver:
    """One client's open receive buffer."""

    scan_channels: list[int]
    queue: BlockQueue[Exposure]
    opened_s: float  # on the scene's clock
    tx_sample: int  # what the transmitter was playing then
    bursts: int = 0  # triggered, and not yet read
    blocks_read: int = 0


class Board:
    def __init__(
        self,
        profile: Profile,
        scene: Scene,
        wall_clock: Callable[[], float] = time.monotonic,
        firmware: Firmware | None = None,
    ) -> None:
        self.profile = profile
        self.scene = scene
        self.firmware = firmware or Firmware.for_profile(profile)
        self.faults = Injector(scene.faults, scene.seed)
        front_end = profile.radio.spec.front_end
        self.front_end = FrontEnd(front_end) if front_end else None  # it has its own supply
        self.clock_s = 0.0
        self.last_block_s = 0.0  # when the last delivered block began
        self.boots = 0
        self._up_at = 0.0
        self.on_power_loss: list[Callable[[], None]] = []
        self._rng = np.random.default_rng([scene.seed, _BOARD_STREAM])
        self._numbers = itertools.count()
        self._lock = RLock()
        self._wall_clock = wall_clock
        self._last_seen = wall_clock()
        self._boot()

    def _boot(self) -> None:
        nominal = self.profile.radio.spec
        self.spec = spec = self.firmware.boot(nominal)
        self.n_channels = (
            self.profile.array.channels if spec.simulated_only else int(spec.channels.high)
        )
        self.chips = [
            Chip(spec, self.n_channels // spec.chips, self._rng) for _ in range(spec.chips)
        ]
        self.multichip = Multichip(self.chips, self._rng)
        self.transmitter = Transmitter(self.chips)
        self.tdd = self.firmware.engine(self.n_channels) if spec.pluto else None
        self.decimation = 1
        self._unheard_burst = False  # one was triggered while no buffer was open
        self._last_block: NDArray[np.int16] | None = None
        self.pins = {"phaser_enable": 0, "tdd_ext_sync": 0}
        self.queue_depth = 4
        self.rx_status = 0
        self.tx_status = 0
        self.receivers: list[Receiver] = []
        self.boots += 1
        self.show(self.scene)

    def show(self, scene: Scene) -> None:
        """Put the board in front of another scene."""
        profile = self.profile
        if self.n_channels != profile.array.channels:
            profile = profile.model_copy(update={"array": Array(channels=self.n_channels)})
        with self._lock:
            self.world = World(scene, profile)
            self.scene = scene

    def reboot(self) -> None:
        with self._lock:
            self._up_at = time.monotonic() + BOOT_S
            self._boot()
        for listener in self.on_power_loss:
            listener()

    @property
    def up(self) -> bool:
        return time.monotonic() >= self._up_at

    @property
    def chip(self) -> Chip:
        return self.chips[0]

    @property
    def serial(self) -> str:
        return f"sim-{self.scene.seed}"

    @property
    def quiet(self) -> bool:
        return self.transmitter.quiet and not (self.front_end and self.front_end.sending)

    @contextmanager
    def access(self) -> Iterator[None]:
        """Hold the board, after queueing what it captured since a host last spoke to it."""
        with self._lock:
            paused_s = self._wall_clock() - self._last_seen
            for receiver in self.receivers if self._flow(tdd.RX) is Flow.FREE else ():
                if receiver.queue.advance(paused_s * self.chip.rate_hz, self._exposure()):
                    self.rx_status |= OVERFLOW_BIT
            try:
                yield
            finally:
                self._last_seen = self._wall_clock()

    @property
    def overflowing(self) -> bool:
        """Whether the overflow bit is being raised at this moment."""
        if self._flow(tdd.RX) is not Flow.FREE:
            # From 0.39, a DMA that waits for its sync refuses samples, and that counts as an
            # overflow (hdl, library/axi_dmac/data_mover.v and src_fifo_inf.v).
            return bool(self.tdd and self.tdd.syncs_tx and self.receivers)
        fresh = any(not each.blocks_read for each in self.receivers)
        return fresh and self.faults.peek() == "overflow"

    def _flow(self, output: int) -> Flow:
        return self.tdd.flow(output) if self.tdd else Flow.FREE

    def trigger(self) -> None:
        if self.tdd and self.tdd.enabled:
            self.tdd.triggered = True
            self._unheard_burst = not self.receivers
            for receiver in self.receivers:
                receiver.bursts = min(receiver.bursts + 1, self.queue_depth)

    def has_block(self, receiver: Receiver) -> bool:
        if not self.tdd or (flow := self.tdd.flow(tdd.RX)) is Flow.FREE:
            return True
        running = self.tdd.triggered and bool(receiver.bursts or not self.tdd.burst_count)
        return flow is Flow.FRAMED and running

    def check_block(self, n_samples: int, scan_channels: Sequence[int], depth: int = 1) -> int:
        """The block's size in bytes, if the board can allocate it."""
        size = 2 * n_samples * len(scan_channels)
        if size <= 0 or max(scan_channels) >= 2 * self.n_channels:
            raise refusal()
        if size > self.spec.block_bytes or size * depth > self.spec.pool_bytes:
            raise refusal(errno.ENOMEM)
        return size

    def open_receiver(self, n_samples: int, scan_channels: list[int]) -> Receiver:
        with self.access():
            self.check_block(n_samples, scan_channels, self.queue_depth)
            queue: BlockQueue[Exposure] = BlockQueue(n_samples, self.queue_depth)
            # TX and RX start independently. A one-shot buffer has long since been played.
            exposure = self._exposure()
            period = round(exposure.look.emission.period)
            tx_sample = period + int(self._rng.integers(period))
            # ADI's Phaser scripts trigger first, and open their buffer while the burst runs.
            bursts = int(self._unheard_burst)
            self._unheard_burst = False
            receiver = Receiver(scan_channels, queue, self.clock_s, tx_sample, bursts)
            queue.advance(0, exposure)
            self.receivers.append(receiver)
            return receiver

    def close_receiver(self, receiver: Receiver) -> None:
        with self.access():
            self.receivers = [each for each in self.receivers if each is not receiver]
            if receiver.blocks_read:  # the next buffer opens once the last block has been sent
                self.clock_s += self._transfer_s(receiver)

    def _transfer_s(self, receiver: Receiver) -> float:
        size = 2 * receiver.queue.block_samples * len(receiver.scan_channels)
        return size / self.spec.link_bytes_per_s

    def read(self, receiver: Receiver, fault: str | None = None) -> NDArray[np.int16]:
        """The oldest block, as (sample, scan channel)."""
        length = receiver.queue.block_samples
        scans = receiver.scan_channels
        with self.access():
            if self.tdd and self.tdd.flow(tdd.RX) is Flow.FRAMED:
                counts = self._read_triggered(self.tdd, receiver, fault)
            else:
                counts = self._render(self._queued(receiver), [0], length, length, fault)
            receiver.blocks_read += 1
        counts = counts.reshape(len(counts), -1, 2)[:, :length]
        return np.stack([counts[scan // 2, :, scan % 2] for scan in scans], 1)

    def _queued(self, receiver: Receiver) -> Exposure:
        if receiver.blocks_read:  # Linux, cf_axi_adc_core.c: a refill clears the overflow bit
            self.rx_status &= ~OVERFLOW_BIT
        transfer = self._transfer_s(receiver) * self.chip.rate_hz
        start, taken, lost = receiver.queue.take(transfer, self._exposure())
        self.rx_status |= OVERFLOW_BIT if lost else 0
        start_s = receiver.opened_s + start / taken.look.rate_hz
        return taken.at(start_s, receiver.tx_sample + start)

    def _read_triggered(
        self, engine: tdd.Tdd, receiver: Receiver, fault: str | None
    ) -> NDArray[np.int16]:
        """(channel, DMA transfer, sample, I/Q)."""
        receiver.bursts = max(receiver.bursts - 1, 0)
        if receiver.blocks_read and engine.burst_count:  # its trigger waited for the last block
            self.clock_s += self._transfer_s(receiver)
        engine.excess_ticks = int(fault == "frame_length")
        tx_sample = receiver.tx_sample
        n_samples = receiver.queue.block_samples
        if engine.flow(tdd.TX) is Flow.FRAMED:
            tx_sample = -self._latency(engine)
        starts, length = engine.transfers(n_samples, 2 * n_samples * len(receiver.scan_channels))
        taken = self._exposure().at(self.clock_s, tx_sample)
        engine.excess_ticks = 0
        return self._render(taken, starts, length, starts[-1] + length, fault)

    def _latency(self, engine: tdd.Tdd) -> int:
        """It is new whenever a rate or an LO is set.

        In a logic simulation of ADI's cores it also varies by a sample between triggers: always
        with one channel, and for one of the clock's two phases with two.
        """
        varies = engine.ticks_per_sample == 1 or (self.chip.retunes + self.scene.seed) % 2
        jitter = int(self._rng.integers(2)) if varies and engine.burst_count else 0
        return _LATENCY + self.chip.retunes % 7 + engine.start_of(tdd.TX) + jitter

    def read_gates(
        self, starts: Sequence[int], length: int, span: int, fault: str | None = None
    ) -> NDArray[np.int16]:
        """(channel, gate, sample, I/Q) from a block of `span` samples that starts on a pulse."""
        with self.access():
            return self._render(self._exposure().at(self.clock_s, 0), starts, length, span, fault)

    def open_transmitter(self, n_samples: int, scan_channels: list[int], *, cyclic: bool) -> None:
        with self.access():
            self.check_block(n_samples, scan_channels)
            if self.transmitter.owners and (cyclic or self.transmitter.cyclic):
                raise refusal(errno.EBUSY)
            self.transmitter.owners += 1
            self.transmitter.cyclic = cyclic

    def write(self, scan_channels: list[int], counts: NDArray[np.int16]) -> None:
        with self.access():
            self.transmitter.upload(scan_channels, counts)
            if not self.transmitter.cyclic:
                self.tx_status |= UNDERFLOW_BIT
                for receiver in self.receivers:  # it plays once, from now
                    receiver.tx_sample = -round(receiver.queue.now)

    def close_transmitter(self) -> None:
        with self.access():
            self.transmitter.release()

    def _buffer_stopped(self) -> bool:
        """Whether the TDD engine keeps an uploaded buffer from the DAC. Tones bypass it."""
        flow = self._flow(tdd.TX)
        waiting = flow is Flow.FRAMED and not (self.tdd and self.tdd.triggered)
        return bool(self.transmitter.owners) and (flow is Flow.STOPPED or waiting)

    def _emission(self) -> tuple[Emission, float]:
        """What is on the air, and its carrier in Hz."""
        emission = self.transmitter.emission()
        engine = self.tdd
        if self._buffer_stopped():
            emission = Emission()
        elif engine and self.transmitter.owners and engine.flow(tdd.TX) is Flow.FRAMED:
            emission = emission.framed(engine.frame_samples, engine.n_frames)
        if self.profile.radio.transmitter == "own" or emission.pieces:
            return emission, self.chip.lo_hz["tx"]
        emission = ideal_look(self.profile).emission
        errors = self.scene.transmitter
        if errors.prt_error_ppm:
            period = emission.period * (1 + 1e-6 * errors.prt_error_ppm)
            emission = replace(emission, period=period, own_clock=False)
        return emission, self.profile.radio.carrier_hz + errors.frequency_offset_hz

    def _look(self) -> Look:
        chip = self.chip
        engine = self.tdd
        (emission, tx_lo_hz) = self._emission()
        sweep = None
        if self.front_end and not self.scene.cable:
            connected = engine if self.pins["phaser_enable"] else None
            sweep = self.front_end.sweep(tx_lo_hz, chip.rate_hz, connected, self.scene.phaser)
        return Look(
            number=0,
            start_s=0.0,
            rate_hz=chip.rate_hz,
            tx_lo_hz=tx_lo_hz,
            rx_lo_hz=np.repeat([each.lo_hz["rx"] for each in self.chips], chip.n_channels),
            emission=emission,
            tx_sample=0,
            carrier_leak=self.transmitter.carrier_leak(),
            skew=np.repeat([0, self.multichip.skew][: len(self.chips)], chip.n_channels),
            sweep=sweep,
        )

    def _exposure(self) -> Exposure:
        looped_back = None
        if self.chip.loopback == 1:
            looped_back = {} if self._buffer_stopped() else self.transmitter.dac()
        gains = tuple(chip.gains() for chip in self.chips)
        return Exposure(self._look(), gains, looped_back, decimation=self.decimation)

    def _render(
        self, taken: Exposure, starts: Sequence[int], length: int, span: int, fault: str | None
    ) -> NDArray[np.int16]:
        last = self._last_block
        shape = (self.n_channels, len(starts), length, 2)
        if fault == "repeated_block" and last is not None and last.shape == shape:
            return last
        self.last_block_s = taken.look.start_s
        self.clock_s = max(self.clock_s, self.last_block_s + span / taken.look.rate_hz)
        taken = replace(taken, look=replace(taken.look, number=next(self._numbers)))
        counts, gains_db = taken.develop(self.world, starts, length)
        if fault and fault in block_faults.MID_BLOCK:
            counts = block_faults.spoil(
                fault, counts, taken, starts, span, self.world, self.faults, self.chips[-1]
            )
            self.rx_status |= OVERFLOW_BIT if fault == "overflow" else 0
        for chip, used_db in zip(self.chips, gains_db, strict=False):
            chip.follow_agc(used_db)
        self._last_block = counts
        return counts
