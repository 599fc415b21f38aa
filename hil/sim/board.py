"""The simulated board: a chip, a transmitter and receive buffers, in front of a scene.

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

from hil.config.boards import ADC_FULL_SCALE, OVERFLOW_BIT
from hil.config.profile import Profile
from hil.config.scene import Scene
from hil.sim.chip import Chip, Gains, refusal
from hil.sim.dma import BlockQueue
from hil.sim.emission import Samples
from hil.sim.transmitter import Transmitter
from hil.sim.world import Look, World

UNDERFLOW_BIT = 0x1
_BOARD_STREAM = 3  # after the world's random streams


@dataclass(frozen=True)
class _Settings:
    """What a block is taken with."""

    look: Look
    gains: Gains
    looped_back: dict[int, Samples] | None


@dataclass
class Receiver:
    """One client's open receive buffer."""

    scan_channels: list[int]
    queue: BlockQueue[_Settings]
    opened_s: float  # on the scene's clock
    tx_sample: int  # what the transmitter was playing then


class Board:
    def __init__(
        self, profile: Profile, scene: Scene, wall_clock: Callable[[], float] = time.monotonic
    ) -> None:
        self.spec, self.n_channels = profile.radio.spec, profile.array.channels
        self.world = World(scene, profile)
        self._rng = np.random.default_rng([scene.seed, _BOARD_STREAM])
        self.chip = Chip(self.spec, self.n_channels, self._rng)
        self.transmitter = Transmitter(self.chip)
        self.queue_depth = 4
        self.rx_status = self.tx_status = 0
        self.clock_s = 0.0
        self.last_block_s = 0.0  # when the last delivered block began
        self.receivers: list[Receiver] = []
        self._numbers = itertools.count()
        self._lock, self._wall_clock = RLock(), wall_clock
        self._last_seen = wall_clock()

    @contextmanager
    def access(self) -> Iterator[None]:
        """Hold the board, after queueing what it captured since a host last spoke to it."""
        with self._lock:
            paused_s = self._wall_clock() - self._last_seen
            for receiver in self.receivers:
                if receiver.queue.advance(paused_s * self.chip.rate_hz, self._settings()):
                    self.rx_status |= OVERFLOW_BIT
            try:
                yield
            finally:
                self._last_seen = self._wall_clock()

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
            queue: BlockQueue[_Settings] = BlockQueue(n_samples, self.queue_depth)
            # TX and RX start independently. A one-shot buffer has long since been played.
            period = self.transmitter.emission().period
            tx_sample = period + int(self._rng.integers(period))
            receiver = Receiver(scan_channels, queue, self.clock_s, tx_sample)
            queue.advance(0, self._settings())
            self.receivers.append(receiver)
            return receiver

    def close_receiver(self, receiver: Receiver) -> None:
        with self.access():
            self.receivers = [each for each in self.receivers if each is not receiver]

    def read(self, receiver: Receiver) -> NDArray[np.int16]:
        """The oldest queued block, as (sample, scan channel)."""
        length = receiver.queue.block_samples
        with self.access():
            transfer_s = 2 * length * len(receiver.scan_channels) / self.spec.link_bytes_per_s
            start, taken, lost = receiver.queue.take(
                transfer_s * self.chip.rate_hz, self._settings()
            )
            self.rx_status |= OVERFLOW_BIT if lost else 0
            start_s = receiver.opened_s + start / taken.look.rate_hz
            tx_sample = receiver.tx_sample + start
            counts = self._render(taken, start_s, tx_sample, [0], length)
            self.clock_s = max(self.clock_s, start_s + length / taken.look.rate_hz)
        return np.stack([counts[scan // 2, 0, :, scan % 2] for scan in receiver.scan_channels], 1)

    def read_gates(self, starts: Sequence[int], length: int, span: int) -> NDArray[np.int16]:
        """(channel, gate, sample, I/Q) from a block of `span` samples that starts on a pulse."""
        with self.access():
            counts = self._render(self._settings(), self.clock_s, 0, starts, length)
            self.clock_s += span / self.chip.rate_hz
            return counts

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

    def _settings(self) -> _Settings:
        chip, transmitter = self.chip, self.transmitter
        look = Look(
            number=0,
            start_s=0.0,
            rate_hz=chip.rate_hz,
            tx_lo_hz=chip.lo_hz["tx"],
            rx_lo_hz=chip.lo_hz["rx"],
            emission=transmitter.emission(),
            tx_sample=0,
            carrier_leak=transmitter.carrier_leak(),
        )
        return _Settings(look, chip.gains(), transmitter.dac() if chip.loopback == 1 else None)

    def _render(
        self, taken: _Settings, start_s: float, tx_sample: int, starts: Sequence[int], length: int
    ) -> NDArray[np.int16]:
        self.last_block_s = start_s
        if taken.looped_back is not None:
            instants = tx_sample + np.add.outer(starts, np.arange(length))
            counts = np.zeros((self.n_channels, *instants.shape, 2), np.int16)
            for channel, wave in taken.looped_back.items():
                played = ADC_FULL_SCALE * wave.take(instants % len(wave))
                counts[channel] = np.stack([played.real, played.imag], -1)
            return counts
        look = replace(taken.look, number=next(self._numbers), start_s=start_s, tx_sample=tx_sample)
        counts, gains_db = taken.gains.digitise(self.world.receive(look, starts, length))
        for channel, mode in enumerate(self.chip.gain_modes):
            if mode != "manual":
                self.chip.rx_gains_db[channel] = gains_db[channel]
        return counts
