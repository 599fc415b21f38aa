"""Reads whole, fresh blocks of samples from a radio, and reports any overflow."""

import ctypes
import math
import threading
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from hil import signals
from hil.burst import Flag
from hil.config.boards import OVERFLOW_BIT, OVERFLOW_REGISTER
from hil.config.profile import Profile
from hil.radio.ad936x import libiio
from hil.radio.ad936x.libiio import LinkError
from hil.radio.ad936x.link import Link
from hil.radio.block import Block

# Half a Pluto's usual rate, so that a slow link is not taken for a dead one.
_SLOWEST_LINK_BYTES_PER_S = 10e6
_MOST_BLOCKS = 64  # bounds the kernel's queue where blocks are tiny
_MOST_SNAPSHOTS = 3  # for one block; a host that is always too slow then has its CPIs flagged
_POLL_S = 0.05
_HEADROOM_S = 0.5  # the queue rides out a host that is busy for this long


class Blocks:
    """A radio's receive buffer. Where the TDD engine starts each block, `trigger` starts it."""

    def __init__(self, link: Link, profile: Profile, trigger: Callable[[], None] | None) -> None:
        self._link = link
        self._trigger = trigger
        self._stream = profile.radio.stream
        self._cancelled = threading.Event()
        self._samples = np.empty((profile.block_samples, profile.array.channels, 2), "<i2")
        self._block_s = self._step_s = profile.block_samples / profile.radio.sample_rate_hz
        if trigger:  # each block waits for a frame to start
            period = profile.period_samples
            self._step_s = (
                -(-profile.block_samples // period) * period / profile.radio.sample_rate_hz
            )
        self._next_s = 0.0
        link.sdr.rx_enabled_channels = list(range(profile.array.channels))
        link.sdr.rx_buffer_size = profile.block_samples
        # Spare blocks keep the radio from overflowing while the host is busy.
        room = profile.radio.spec.pool_bytes * 3 // 4 // profile.block_bytes
        depth = max(2, min(1 + math.ceil(_HEADROOM_S / self._block_s), room, _MOST_BLOCKS))
        with link.doing(f"queue {depth} blocks of {profile.block_samples} samples"):
            link.adc.set_kernel_buffers_count(depth)
        self._queue_s = depth * self._step_s
        self._fetched_s = math.inf
        wait_s = 4 * self._block_s + profile.block_bytes / _SLOWEST_LINK_BYTES_PER_S
        link.set_timeout(max(link.timeout_s, wait_s))

    def read(self) -> Block:
        """Take the next block, or raise SystemExit once another thread has called `cancel`."""
        with self._link.doing("read a block"):
            if self._trigger:
                return self._triggered(self._trigger)
            return self._streamed() if self._stream else self._snapshot()

    def _snapshot(self) -> Block:
        """Take one block through a new buffer, which can hold no stale ones.

        The overflow bit is sticky, and rises as soon as the queue is full. So it is cleared after
        the block starts, and read before the slow transfer. If the host was held up for so long
        that the queue filled, the bit says nothing of the first block, and another is taken.
        """
        for _ in range(_MOST_SNAPSHOTS):
            self.close()
            queue_full_at = time.monotonic() + self._queue_s
            started_s = self._open()
            time.sleep(self._block_s)
            if not (flags := self._overflow()) or time.monotonic() < queue_full_at:
                break
        waited_s = self._fetch()
        self.close()
        return Block(self._samples, started_s, flags, waited_s)

    def _streamed(self) -> Block:
        """Take the next block of a continuous stream.

        The kernel clears the overflow bit at each refill (Linux, axiadc_hw_submit_block), so it is
        read before as well as after.
        """
        if self._link.sdr._rxbuf is None:
            self._next_s = self._open()
        started_s = self._next_s
        self._next_s = self._next_s + self._step_s
        flags = self._overflow()
        waited_s = self._fetch()
        if flags := flags | self._overflow():
            self.close()  # the gap may lie in any block that is queued
        return Block(self._samples, started_s, flags, waited_s)

    def _triggered(self, trigger: Callable[[], None]) -> Block:
        """Take a block that the TDD engine starts.

        The overflow bit is high whenever a buffer waits for its trigger (hdl,
        library/axi_dmac/src_fifo_inf.v), so it tells nothing here. The pulses' own timing shows a
        loss instead.
        """
        stalled = self._stream and time.monotonic() > self._fetched_s + max(
            self._queue_s, _HEADROOM_S
        )
        if stalled:  # the queue has filled, and whole frames have gone by
            self.close()
        if fresh := self._link.sdr._rxbuf is None:
            self._open()
        if fresh or not self._stream:
            self._next_s = time.time()
            trigger()
        started_s = self._next_s
        self._next_s = self._next_s + self._step_s
        waited_s = self._fetch()
        self._fetched_s = time.monotonic()
        return Block(self._samples, started_s, Flag.GAP if stalled else Flag.NONE, waited_s)

    def _open(self) -> float:
        with signals.deferred():
            self._link.sdr._rx_init_channels()
        started_s = time.time()
        self._link.adc.reg_write(OVERFLOW_REGISTER, OVERFLOW_BIT)
        return started_s

    def _overflow(self) -> Flag:
        raised = self._link.adc.reg_read(OVERFLOW_REGISTER) & OVERFLOW_BIT
        return Flag.OVERFLOW if raised else Flag.NONE

    def _fetch(self) -> float:
        """Wait for a block and copy it out of libiio's buffer. Returns the wait, in seconds.

        This makes one copy, where pyadi-iio's `rx()` makes five and a conversion.
        """
        buffer = self._link.sdr._rxbuf
        iio = libiio.load()[0]
        began = time.perf_counter()
        _refill(buffer, self._cancelled)
        waited_s = time.perf_counter() - began
        start = iio._buffer_start(buffer._buffer)
        size = iio._buffer_end(buffer._buffer) - start
        if size != self._samples.nbytes:
            self._link.in_step = False
            raise LinkError(
                f"{self._link.uri} sent {size} bytes of a {self._samples.nbytes}-byte block"
            )
        ctypes.memmove(self._samples.ctypes.data, start, size)
        return waited_s

    def cancel(self) -> None:
        self._cancelled.set()

    def close(self) -> None:
        self._link.stop_receiving()


def _refill(buffer: Any, cancelled: threading.Event) -> None:
    """Refill the buffer in another thread, because Ctrl-C cannot interrupt libiio's call."""
    failures: list[OSError] = []
    done = threading.Event()

    def wait() -> None:
        try:
            buffer.refill()
        except OSError as error:
            failures.append(error)
        finally:
            done.set()

    worker = threading.Thread(target=wait, daemon=True)
    try:
        with signals.deferred():
            worker.start()
        while not done.wait(_POLL_S):
            if cancelled.is_set():
                raise SystemExit
    except BaseException:
        with signals.deferred():
            buffer.cancel()
            if worker.ident is not None:  # the signal may have come before it started
                worker.join()
        raise
    if failures:
        raise failures[0]
