"""The simulated board on a TCP port, speaking iiod's text protocol as libiio 0.x expects it."""

import errno
import os
import select
import socket
import socketserver
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from hil.errors import InputError
from hil.sim.board import Board, Receiver
from hil.sim.chip import refusal
from hil.sim.devices import radio_context
from hil.sim.tree import Context

HOST = "127.0.0.1"
MAX_LINE = 1024
MAX_VALUE = 1 << 16
MAX_QUEUE_DEPTH = 64
MAX_CLIENTS = 64
_USUAL_TIMEOUT_S = 2.5
_LONGEST_SILENCE_S = 600
_GOODBYE_S = 2.0  # how long a closed context's thread may take to notice


class _OutOfStepError(Exception):
    """The next request cannot be told from the rest of this one, so the connection must end."""


@dataclass(frozen=True)
class _Upload:
    scan_channels: list[int]
    n_bytes: int


def _integer(word: str, base: int = 10) -> int:
    try:
        value = int(word, base)
    except ValueError:
        raise refusal() from None
    if value < 0:
        raise refusal()
    return value


class _Connection(socketserver.StreamRequestHandler):
    """One client socket. libiio opens one for attributes and another for each buffer."""

    server: "IiodServer"
    disable_nagle_algorithm = True

    def handle(self) -> None:
        self._board = board = self.server.board
        self._receiver: Receiver | None = None
        self._upload: _Upload | None = None
        self._claimed = False
        with board.access():
            self._boot = board.boots
            self._context = self.server.context()
        try:
            with suppress(OSError):
                self._serve()
        finally:  # as iiod does, whether the client said goodbye or died
            with board.access():
                if board.boots == self._boot:
                    self._close_stream(transmits=False)
                    self._close_stream(transmits=True)
            if self._claimed:
                self.server.interface.release()
            self.server.report()

    def _serve(self) -> None:
        while line := self.rfile.readline(MAX_LINE):
            words = line.decode("ascii", "replace").split()
            try:
                if not line.endswith(b"\n"):
                    raise _OutOfStepError
                if words and words[0].upper() == "EXIT":
                    return
                if words:
                    self._execute(words[0].upper(), words[1:])
                    self.server.report()
            except _OutOfStepError:
                self._reply(-errno.EINVAL)
                return
            except ConnectionError:
                raise
            except OSError as error:
                self._reply(-(error.errno or errno.EIO))

    def _execute(self, command: str, arguments: list[str]) -> None:
        match command, arguments:
            case "PRINT", []:
                self._claim_the_interface()
                self._reply_with(self._context.xml())
            case "VERSION", []:
                self.wfile.write(b"0.24.hil-sim\n")
            case "TIMEOUT", [milliseconds]:
                self.server.timeout_s = min(_integer(milliseconds) or 10**9, 10**9) / 1000
                self._reply(0)
            case "READ", address:
                with self._board.access():
                    value = self._context.attribute(address).read()
                self._dawdle()
                self._reply_with(f"{value}\0".encode())
            case "WRITE", [*address, size]:
                payload = self._payload(_integer(size), MAX_VALUE)
                text = payload.decode("ascii", "replace").rstrip("\0").strip()
                with self._board.access():
                    self._context.attribute(address).write(text)
                self._dawdle()
                self._reply(len(payload))
            case "GETTRIG", [_]:
                raise refusal(errno.ENOENT)
            case "SET", [device, "BUFFERS_COUNT", count]:
                self._set_depth(self._transmits(device), _integer(count))
            case "OPEN", [device, samples, mask, *mode] if mode in ([], ["CYCLIC"]):
                self._open(
                    self._transmits(device), _integer(samples), _integer(mask, 16), bool(mode)
                )
            case "READBUF", [device, size] if not self._transmits(device):
                self._read_buffer(_integer(size))
            case "WRITEBUF", [device, size] if self._transmits(device):
                self._write_buffer(_integer(size))
            case "CLOSE", [device]:
                self._reply(0 if self._close_stream(self._transmits(device)) else -errno.EBADF)
            case _:
                raise refusal()

    def _claim_the_interface(self) -> None:
        """Over USB, one context has the interface until it is destroyed (libiio 0.24, usb.c)."""
        if self.server.usb and not self._claimed:
            self._claimed = self.server.interface.acquire(timeout=_GOODBYE_S)
            if not self._claimed:
                raise refusal(errno.EBUSY)

    def _reply(self, code: int) -> None:
        self.wfile.write(b"%d\n" % code)

    def _reply_with(self, data: bytes) -> None:
        self.wfile.write(b"%d\n%s\n" % (len(data), data))

    def _payload(self, size: int, limit: int) -> bytes:
        if size > limit or len(data := self.rfile.read(size)) < size:
            raise _OutOfStepError
        return data

    def _transmits(self, device: str) -> bool:
        return self._context.device(device).transmits

    def _dawdle(self) -> None:
        if self.server.late:
            self.server.late = False
            self._outwait_the_client()

    def _outwait_the_client(self) -> None:
        """Say nothing until it gives up: that is, until it speaks again or hangs up."""
        select.select([self.connection], [], [], _LONGEST_SILENCE_S)

    def _set_depth(self, transmits: bool, depth: int) -> None:
        board = self._board
        with board.access():
            if not 1 <= depth <= MAX_QUEUE_DEPTH:
                raise refusal()
            if board.transmitter.owners if transmits else board.receivers:
                raise refusal(errno.EBUSY)
            if not transmits:
                board.queue_depth = depth
        self._reply(0)

    def _open(self, transmits: bool, n_samples: int, mask: int, cyclic: bool) -> None:
        channels = [bit for bit in range(mask.bit_length()) if mask >> bit & 1]
        if self._upload if transmits else self._receiver:
            raise refusal(errno.EBUSY)
        if transmits:
            self._board.open_transmitter(n_samples, channels, cyclic=cyclic)
            self._upload = _Upload(channels, 2 * n_samples * len(channels))
        else:
            self._receiver = self._board.open_receiver(n_samples, channels)
        self._reply(0)

    def _close_stream(self, transmits: bool) -> bool:
        if not transmits and self._receiver:
            self._board.close_receiver(self._receiver)
            self._receiver = None
            return True
        if transmits and self._upload:
            self._board.close_transmitter()
            self._upload = None
            return True
        return False

    def _read_buffer(self, size: int) -> None:
        board = self._board
        receiver = self._receiver
        if receiver is None:
            raise refusal(errno.EBADF)
        if not 0 < size <= 2 * len(receiver.scan_channels) * receiver.queue.block_samples:
            raise refusal()
        deadline = time.monotonic() + self.server.timeout_s
        while not board.has_block(receiver):
            if time.monotonic() > deadline or select.select([self.connection], [], [], 0.002)[0]:
                self._close_stream(transmits=False)
                raise refusal(errno.ETIMEDOUT)
        with board.access():
            fault = board.faults.take()
        if fault == "stall":
            self._outwait_the_client()
            raise ConnectionAbortedError
        data = board.read(receiver, fault).astype("<i2", copy=False).data.cast("B")[:size]
        self.server.late = self.server.late or fault == "late_reply"
        half = max(size // 2, 1)
        mask = sum(1 << bit for bit in receiver.scan_channels)
        self.wfile.write(b"%d\n%08x\n" % (half if fault == "short_read" else size, mask))
        self.wfile.write(data[:half] if fault in ("short_read", "drop", "restart") else data)
        if fault == "short_read":
            self._reply(0)
        elif fault == "drop":
            self.server.hang_up()
        elif fault == "restart":
            board.reboot()

    def _write_buffer(self, size: int) -> None:
        if self._upload is None:
            raise refusal(errno.EBADF)
        channels = self._upload.scan_channels
        if not 0 < size <= self._upload.n_bytes or size % (2 * len(channels)):
            raise refusal()
        self._reply(0)
        counts = np.frombuffer(self._payload(size, size), "<i2").reshape(-1, len(channels))
        self._board.write(channels, counts)
        self._reply(size)


class IiodServer(socketserver.ThreadingTCPServer):
    """Serves one of a board's contexts on the loopback address. Port 0 takes any free port."""

    allow_reuse_address = os.name == "posix"  # elsewhere it would let two servers share a port
    daemon_threads = True

    def __init__(
        self,
        board: Board,
        port: int,
        report: Callable[[], None] = lambda: None,
        describe: Callable[[Board], Context] = radio_context,
        *,
        usb: bool = False,
    ) -> None:
        """`report` is called after each request. With `usb`, only one context can exist."""
        if board.spec.simulated_only:
            raise InputError(
                "this profile's board is no AD9361, so it cannot be served over iiod; "
                "capture from it with --uri sim:"
            )
        self.board = board
        self.report = report
        self._describe = describe
        self.usb = usb
        self.interface = threading.Lock()
        self.timeout_s = _USUAL_TIMEOUT_S  # as in iiod, the last one that any client set
        self.late = False  # whether to answer the next attribute request too late
        self._booted = board.boots, describe(board)
        self._clients: set[socket.socket] = set()
        try:
            super().__init__((HOST, port), _Connection)
        except (OSError, OverflowError) as error:
            raise InputError(
                f"cannot listen on {HOST}:{port}: {getattr(error, 'strerror', error)}; "
                "choose another port"
            ) from None
        if describe is radio_context:
            board.on_power_loss.append(self.hang_up)

    @property
    def uri(self) -> str:
        return f"ip:{HOST}:{self.server_address[1]}"

    def context(self) -> Context:
        if self._booted[0] != self.board.boots:
            self._booted = self.board.boots, self._describe(self.board)
        return self._booted[1]

    def verify_request(self, request: Any, _: Any) -> bool:
        self._clients.add(request)
        awake = self.board.up or self._describe is not radio_context
        return awake and len(self._clients) <= MAX_CLIENTS

    def shutdown_request(self, request: Any) -> None:
        self._clients.discard(request)
        super().shutdown_request(request)

    def hang_up(self) -> None:
        for client in list(self._clients):
            with suppress(OSError):
                client.shutdown(socket.SHUT_RDWR)

    def server_close(self) -> None:
        super().server_close()
        self.hang_up()
