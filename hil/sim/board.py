"""The simulated board: chips, a transmitter and receive buffers, in front of a scene.

The scene's clock stands still between buffers, so a seed gives the same blocks however fast the
host is. While a buffer is open, the link's transfer time and the host's pauses both pass.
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
from hil.sim import tdd
from hil.sim.chip import Chip, refusal
from hil.sim.dma import BlockQueue
from hil.sim.exposure import Exposure
from hil.sim.faults import Injector
from hil.sim.firmware import Firmware
from hil.sim.front_end import FrontEnd
from hil.sim.multichip import Multichip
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
        self.profile, self.scene = profile, scene
        self.firmware = firmware or Firmware.for_profile(profile)
        self.faults = Injector(scene.faults, scene.seed)
        front_end = profile.radio.spec.front_end
        self.front_end = FrontEnd(front_end) if front_end else None  # it has its own supply
        self.clock_s = 0.0
        self.last_block_s = 0.0  # when the last delivered block began
        self.boots, self._up_at = 0, 0.0
        self.on_power_loss: list[Callable[[], None]] = []
        self._rng = np.random.default_rng([scene.seed, _BOARD_STREAM])
        self._numbers = itertools.count()
        self._lock, self._wall_clock = RLock(), wall_clock
        self._last_seen = wall_clock()
        self._boot()

    def _boot(self) -> None:
        nominal = self.profile.radio.spec
        self.spec = spec = self.firmware.boot(nominal)
        self.n_channels = int(spec.channels.nearest(self.profile.array.channels))
        self.chips = [
            Chip(spec, self.n_channels // spec.chips, self._rng) for _ in range(spec.chips)
        ]
        self.multichip = Multichip(self.chips, self._rng)
        self.transmitter = Transmitter(self.chips)
        self.tdd = tdd.Tdd(self.n_channels) if spec.pluto and self.firmware.has_tdd else None
        self.pins = {"phaser_enable": 0, "tdd_ext_sync": 0}
        self.queue_depth = 4
        self.rx_status = self.tx_status = 0
        self.receivers: list[Receiver] = []
        self.boots += 1
        self.show(self.scene)

    def show(self, scene: Scene) -> None:
        """Put the board in front of another scene."""
        profile = self.profile
        if self.n_channels != profile.array.channels:
            profile = profile.model_copy(update={"array": Array(channels=self.n_channels)})
        with self._lock:
            self.world, self.scene = World(scene, profile), scene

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
            for receiver in [] if self._gated else self.receivers:
                if receiver.queue.advance(paused_s * self.chip.rate_hz, self._exposure()):
                    self.rx_status |= OVERFLOW_BIT
            try:
                yield
            finally:
                self._last_seen = self._wall_clock()

    @property
    def losing_samples(self) -> bool:
        """Whether a block that no one has read yet is meeting an overflow."""
        fresh = not self._gated and any(not each.blocks_read for each in self.receivers)
        return fresh and self.faults.peek() == "overflow"

    @property
    def _gated(self) -> tdd.Tdd | None:
        """The TDD engine, while blocks wait for it."""
        return self.tdd if self.tdd and self.tdd.pulses(tdd.RX) else None

    def trigger(self) -> None:
        if self.tdd and self.tdd.enabled:
            self.tdd.triggered = True
            for receiver in self.receivers:
                receiver.bursts = min(receiver.bursts + 1, self.queue_depth)

    def has_block(self, receiver: Receiver) -> bool:
        engine = self._gated
        return not engine or bool(receiver.bursts if engine.burst_count else engine.triggered)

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
            period = exposure.look.emission.period
            tx_sample = period + int(self._rng.integers(period))
            receiver = Receiver(scan_channels, queue, self.clock_s, tx_sample)
            queue.advance(0, exposure)
            self.receivers.append(receiver)
            return receiver

    def close_receiver(self, receiver: Receiver) -> None:
        with self.access():
            self.receivers = [each for each in self.receivers if each is not receiver]

    def read(self, receiver: Receiver, fault: str | None = None) -> NDArray[np.int16]:
        """The oldest block, as (sample, scan channel)."""
        length = receiver.queue.block_samples
        with self.access():
            taken = self._triggered(receiver) if self._gated else self._queued(receiver)
            counts = self._render(taken, [0], length, length, fault)
            receiver.blocks_read += 1
        return np.stack([counts[scan // 2, 0, :, scan % 2] for scan in receiver.scan_channels], 1)

    def _queued(self, receiver: Receiver) -> Exposure:
        size = 2 * receiver.queue.block_samples * len(receiver.scan_channels)
        transfer = size / self.spec.link_bytes_per_s * self.chip.rate_hz
        start, taken, lost = receiver.queue.take(transfer, self._exposure())
        self.rx_status |= OVERFLOW_BIT if lost else 0
        start_s = receiver.opened_s + start / taken.look.rate_hz
        return taken.at(start_s, receiver.tx_sample + start)

    def _triggered(self, receiver: Receiver) -> Exposure:
        receiver.bursts = max(receiver.bursts - 1, 0)
        exposure, engine = self._exposure(), self.tdd
        if not (engine and engine.pulses(tdd.TX)):
            return exposure.at(self.clock_s, receiver.tx_sample)
        # The latency is new whenever a rate or an LO is set.
        latency = _LATENCY + self.chip.retunes % 7 + engine.start_of(tdd.TX)
        return exposure.at(self.clock_s, -latency)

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

    def _look(self) -> Look:
        chip, engine, emission = self.chip, self.tdd, self.transmitter.emission()
        tx_lo_hz: float = chip.lo_hz["tx"]
        if engine and engine.pulses(tdd.TX):
            emission = emission.framed(engine.frame_samples, engine.n_frames)
        if self.profile.radio.transmitter == "external" and not emission.pieces:
            emission, tx_lo_hz = ideal_look(self.profile).emission, self.profile.radio.carrier_hz
        sweep = None
        if self.front_end and not self.scene.cable:
            connected = engine if self.pins["phaser_enable"] else None
            sweep = self.front_end.sweep(tx_lo_hz, chip.rate_hz, connected)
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
        looped_back = self.transmitter.dac() if self.chip.loopback == 1 else None
        return Exposure(self._look(), tuple(chip.gains() for chip in self.chips), looped_back)

    def _render(
        self, taken: Exposure, starts: Sequence[int], length: int, span: int, fault: str | None
    ) -> NDArray[np.int16]:
        self.last_block_s = taken.look.start_s
        self.clock_s = max(self.clock_s, self.last_block_s + span / taken.look.rate_hz)
        taken = replace(taken, look=replace(taken.look, number=next(self._numbers)))
        counts, gains_db = taken.develop(self.world, starts, length)
        if fault:
            counts = self._spoil(counts, taken, starts, span, fault)
        for chip, used_db in zip(self.chips, gains_db, strict=False):
            chip.follow_agc(used_db)
        return counts

    def _spoil(
        self,
        counts: NDArray[np.int16],
        taken: Exposure,
        starts: Sequence[int],
        span: int,
        fault: str,
    ) -> NDArray[np.int16]:
        """From some moment on, the block is taken differently."""
        rng, moment = self.faults.rng, self.faults.moment(span)
        instants = np.add.outer(starts, np.arange(counts.shape[2]))
        affected = instants >= moment
        if fault == "overflow":
            self.rx_status |= OVERFLOW_BIT
            lost = int(rng.integers(1, span))
            starts = [start + lost for start in starts]
        elif fault == "clipping":
            affected &= instants < moment + span // 4
            taken = replace(taken, overload=True)
        elif fault == "phase_jump":
            self.chips[-1].lo_phase += np.radians(rng.uniform(30, 330))
            taken = replace(taken, gains=(*taken.gains[:-1], self.chips[-1].gains()))
        else:
            return counts
        spoilt, _ = taken.develop(self.world, starts, counts.shape[2])
        return np.where(affected[..., None], spoilt, counts)
