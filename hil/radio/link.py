"""One connection to a two-channel AD9361 through pyadi-iio, with its traps kept in here."""

import errno
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.config.boards import OVERFLOW_BIT, OVERFLOW_REGISTER, TX_GAIN_DB
from hil.config.profile import Profile
from hil.errors import RunError
from hil.radio import libiio, signals

_DEVICES = ("ad9361-phy", "cf-ad9361-lpc", "cf-ad9361-dds-core-lpc")
_TRACKERS = ("quadrature_tracking_en", "rf_dc_offset_tracking_en", "bb_dc_offset_tracking_en")
_SLOWEST_LINK_BYTES_PER_S = 10e6
_USUAL_BLOCKS, _MOST_BLOCKS = 4, 64
_HEADROOM_S = 0.5
_MEANINGS = {
    errno.EPIPE: "the radio stopped answering",
    errno.ECONNREFUSED: "the radio stopped answering",
    errno.ECONNRESET: "the radio dropped the connection",
    errno.ETIMEDOUT: "the radio timed out",
    errno.ENODEV: "the radio was unplugged",
    errno.EBUSY: "another program is using the radio, or lost its link under a minute ago",
    errno.EINVAL: "the radio refused the value",
    errno.ENOMEM: "the radio has no memory for a block this large; lower prt_s or pulses",
}


def _destroy(buffer: Any) -> None:
    """Free a buffer now. Left to the garbage collector, it can outlive its context and segfault."""
    if buffer is not None:
        buffer.__del__()
        buffer._buffer = None


class Link:
    def __init__(self, uri: str) -> None:
        self.uri = uri
        self._context = libiio.connect(uri)
        missing = [name for name in _DEVICES if self._context.find_device(name) is None]
        if missing:
            raise RunError(f"{uri} is not an AD936x radio: it has no device {missing[0]}")
        self._sdr = libiio.load()[1].ad9361(self._context)
        self._phy, self._adc, self._dac = self._sdr._ctrl, self._sdr._rxadc, self._sdr._txdac
        self.n_channels = sum(channel.scan_element for channel in self._adc.channels) // 2
        # After a late reply every answer belongs to the request before, so none can be trusted.
        self.in_step = True

    @contextmanager
    def _doing(self, what: str) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.in_step = False
            reason = _MEANINGS.get(error.errno or 0, error.strerror)
            raise RunError(f"cannot {what} on {self.uri}: {reason}") from None

    def _set(self, name: str, value: object) -> None:
        with self._doing(f"set {name} to {value}"):
            setattr(self._sdr, name, value)

    def _tx_lo_powerdown(self) -> Any:
        return self._phy.find_channel("altvoltage1", True).attrs["powerdown"]

    def read_attribute(self, device: str, name: str) -> str:
        with self._doing(f"read {name}"):
            return str(self._context.find_device(device).attrs[name].value)

    def check_free(self) -> None:
        """Fail, changing nothing that matters, if another program has a buffer open."""
        with self._doing("start"):
            for stream in self._dac, self._adc:
                stream.set_kernel_buffers_count(_USUAL_BLOCKS)

    def silence(self) -> None:
        """Closing the buffer alone is not silence: the DDS tones take over, and the LO leaks."""
        with self._doing("silence the transmitter"):
            for channel in range(self.n_channels):
                setattr(self._sdr, f"tx_hardwaregain_chan{channel}", TX_GAIN_DB.low)
            self._sdr.dds_scales = [0.0] * (4 * self.n_channels)
            self.destroy_buffers()
            self._tx_lo_powerdown().value = "1"

    def destroy_buffers(self) -> None:
        _destroy(self._sdr._rxbuf)
        _destroy(self._sdr._txbuf)
        self._sdr.rx_destroy_buffer()
        self._sdr.tx_destroy_buffer()

    def configure(self, profile: Profile) -> None:
        """Apply all of the profile but its transmission. Call `silence` first."""
        radio = profile.radio
        if self.n_channels != profile.array.channels:
            raise RunError(
                f"{self.uri} has {self.n_channels} receive channel(s), but the profile needs "
                f"{profile.array.channels}. A Pluto must be rev C or D and set to 2r2t mode."
            )
        self._set("loopback", 0)  # mode 2 would retransmit whatever is received
        with self._doing("power the TX LO"):  # it must run to be tuned; the attenuator is shut
            self._tx_lo_powerdown().value = "0"
        self._set("sample_rate", round(radio.sample_rate_hz))  # pyadi takes only a plain int
        for side in ("rx", "tx"):
            self._set(f"{side}_lo", round(radio.carrier_hz))
            self._set(f"{side}_rf_bandwidth", round(radio.rf_bandwidth_hz))
        for channel in range(self.n_channels):
            self._set(f"gain_control_mode_chan{channel}", "manual")  # or pyadi drops the gain
            self._set(f"rx_hardwaregain_chan{channel}", float(radio.rx_gain_db))
            with self._doing("stop the trackers"):  # they would move phase and DC within a CPI
                for tracker in _TRACKERS:
                    self._phy.find_channel(f"voltage{channel}").attrs[tracker].value = "0"

        self._block_s = profile.block_samples / radio.sample_rate_hz
        self._sdr.rx_enabled_channels = list(range(self.n_channels))
        self._sdr.rx_buffer_size = profile.block_samples
        # Spare blocks keep the radio from overflowing before `read_block` has read the flag.
        room = radio.spec.pool_bytes * 3 // 4 // profile.block_bytes
        depth = max(2, min(1 + int(np.ceil(_HEADROOM_S / self._block_s)), room, _MOST_BLOCKS))
        with self._doing("size the receive queue"):
            self._adc.set_kernel_buffers_count(depth)
            # The board gets half of the timeout, and only buffers opened afterwards get any.
            wait_s = 4 * self._block_s + profile.block_bytes / _SLOWEST_LINK_BYTES_PER_S
            self._context.set_timeout(round(1000 * max(5.0, wait_s)))

    def transmit(self, period: NDArray[np.complex64], gain_db: float) -> None:
        """Repeat `period`, in DAC counts, from the first channel."""
        self._sdr.tx_enabled_channels = [0]  # before any upload: pyadi never disables a channel
        self._sdr.tx_cyclic_buffer = True
        with self._doing("upload the waveform"), signals.deferred():
            self._sdr.tx(period)
        self._set("tx_hardwaregain_chan0", float(gain_db))

    def settings(self) -> dict[str, Any]:
        """What the board says it is doing, which can differ from what it was asked."""
        sdr, channels = self._sdr, range(self.n_channels)
        with self._doing("read the settings back"):
            return {
                "uri": self.uri,
                "context": dict(self._context.attrs),
                "sample_rate_hz": sdr.sample_rate,
                "rx_lo_hz": sdr.rx_lo,
                "tx_lo_hz": sdr.tx_lo,
                "rx_rf_bandwidth_hz": sdr.rx_rf_bandwidth,
                "tx_rf_bandwidth_hz": sdr.tx_rf_bandwidth,
                "gain_control_mode": [getattr(sdr, f"gain_control_mode_chan{i}") for i in channels],
                "rx_gain_db": [getattr(sdr, f"rx_hardwaregain_chan{i}") for i in channels],
                "tx_gain_db": [getattr(sdr, f"tx_hardwaregain_chan{i}") for i in channels],
            }

    def read_block(self) -> tuple[NDArray[np.int16], float, bool]:
        """A fresh (sample, channel, I/Q) block, its Unix time, and whether samples were lost.

        A new buffer holds no stale blocks. The overflow flag is sticky, and rises as soon as the
        queue is full, so it is cleared after the block starts and read before the slow transfer.
        """
        sdr = self._sdr
        try:
            with self._doing("read a block"):
                with signals.deferred():
                    sdr._rx_init_channels()
                started_s = time.time()
                self._adc.reg_write(OVERFLOW_REGISTER, OVERFLOW_BIT)
                time.sleep(self._block_s)
                overflowed = bool(self._adc.reg_read(OVERFLOW_REGISTER) & OVERFLOW_BIT)
                _refill(sdr._rxbuf)
                data = sdr._rxbuf.read()
        finally:
            with signals.deferred():
                _destroy(sdr._rxbuf)
                sdr.rx_destroy_buffer()
        expected = 4 * self.n_channels * sdr.rx_buffer_size
        if len(data) != expected:
            raise RunError(f"{self.uri} sent {len(data)} bytes of a {expected}-byte block")
        return np.frombuffer(data, "<i2").reshape(-1, self.n_channels, 2), started_s, overflowed


def _refill(buffer: Any) -> None:
    """Wait in another thread: inside libiio's call, Ctrl-C would wait for the timeout."""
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
        done.wait()
    except BaseException:
        with signals.deferred():
            buffer.cancel()
            worker.join()
        raise
    if failures:
        raise failures[0]
