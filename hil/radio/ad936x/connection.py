"""One libiio context, and what its errors mean."""

import errno
import logging
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

from hil.errors import RunError
from hil.radio.ad936x import libiio
from hil.radio.ad936x.libiio import LinkError

log = logging.getLogger(__name__)

TIMEOUT_S = 5.0  # libiio's own default for a network context; large blocks get longer
_SECRET = re.compile("pass|pwd|psk|secret|token", re.IGNORECASE)
_LINK_FAILURES = {
    errno.EPIPE: "the radio stopped answering",
    errno.ECONNREFUSED: f"the radio refused the connection, so {libiio.REBOOT_REMEDY}",
    errno.ECONNRESET: "the radio dropped the connection",
    errno.ETIMEDOUT: "the radio timed out",
    errno.ENODEV: "the radio was unplugged",
    errno.EBUSY: "another program is using the radio, or lost its link under a minute ago",
}
_STILL_IN_STEP = (errno.EBUSY, errno.EIO)  # each can be the board's own answer
_REFUSALS = {
    **dict.fromkeys(
        (errno.EACCES, errno.EPERM, errno.EOPNOTSUPP, errno.ENOSYS),
        "its firmware does not allow it",
    ),
    errno.EINVAL: "the radio refused the value",
    errno.ENOMEM: "the radio has no memory for a block this large; lower prt_s or pulses",
    errno.EFBIG: "the block is past this radio's largest; lower prt_s or pulses",
}


def try_each(steps: Iterable[Callable[[], object]]) -> None:
    """Take every step, whichever of them fail, and then raise the first failure."""
    failures = []
    for step in steps:
        try:
            step()
        except RunError as error:
            failures.append(error)
    if failures:
        raise failures[0]


class Connection:
    """A subclass keeps its devices in cached properties, which `close` forgets.

    Attributes:
        in_step: False once the link has failed or been closed. After a late reply every answer
            belongs to the request before, so nothing more is asked.
    """

    def __init__(self, uri: str, timeout_s: float = TIMEOUT_S) -> None:
        self.uri = uri
        self.timeout_s = timeout_s
        self._context = libiio.connect(uri)
        self.in_step = True
        try:
            self.set_timeout(timeout_s)
            # Recordings and bundles keep these, and custom firmware can publish anything.
            published = dict(self.context.attrs).items()
            self.identity: dict[str, str] = {k: v for k, v in published if not _SECRET.search(k)}
            self._check_kind()
        except BaseException:
            self.close()
            raise

    def _check_kind(self) -> None:
        """Raise RunError if something else answers at this address."""

    @property
    def context(self) -> Any:
        if self._context is None:
            raise LinkError(f"the connection to {self.uri} is closed")
        return self._context

    def close(self) -> None:
        """Let go of the board. Its devices would point at freed memory, so they go too."""
        for name in list(vars(self)):
            if isinstance(getattr(type(self), name, None), cached_property):
                delattr(self, name)
        self.in_step = False
        if self._context is not None:
            libiio.disconnect(self._context)
            self._context = None

    def set_timeout(self, seconds: float) -> None:
        """Set how long to wait. The board is given half of it, for buffers opened from now on."""
        with self.doing("set the timeout"):
            self.context.set_timeout(round(1000 * seconds))

    @contextmanager
    def doing(self, what: str, *, routine: bool = False) -> Iterator[None]:
        """Name a step for its errors and, unless it is routine, for the log."""
        self._check_in_step()
        if not routine:
            log.debug("%s: %s", self.uri, what)
        try:
            yield
        except OSError as error:
            code = error.errno or 0
            if code in _REFUSALS:
                raise RunError(f"cannot {what} on {self.uri}: {_REFUSALS[code]}") from None
            self.in_step &= code in _STILL_IN_STEP
            reason = _LINK_FAILURES.get(code, error.strerror)
            raise LinkError(f"cannot {what} on {self.uri}: {reason}") from None

    def _check_in_step(self) -> None:
        if not self.in_step:
            raise LinkError(f"the link to {self.uri} has failed")

    def device(self, name: str, kind: str) -> Any:
        if (device := self.context.find_device(name)) is None:
            raise RunError(f"{self.uri} is not {kind}: it has no device {name}")
        return device

    def read(self, owner: Any, name: str) -> str:
        """Read an attribute of a device or a channel."""
        with self.doing(f"read {name}", routine=True):
            return str(_attribute(owner, name).value).strip()

    def write(self, owner: Any, **values: object) -> None:
        """Write attributes of a device or a channel, in the order given."""
        self._check_in_step()
        for name, value in values.items():
            shown = "a file" if "\n" in str(value) else value
            with self.doing(f"set {_place(owner)} {name} to {shown}"):
                _attribute(owner, name).value = str(value)

    def set_properties(self, wrapper: Any, label: str, **values: object) -> None:
        """Set properties of one of pyadi-iio's objects, in the order given."""
        for name, value in values.items():
            with self.doing(f"set {label} {name} to {value}"):
                setattr(wrapper, name, value)

    def read_attribute(self, device: str, name: str) -> str:
        return self.read(self.context.find_device(device), name)

    def pins(self) -> dict[str, Any]:
        """Find each pin's channel by its label. pyadi-iio's class would mix up two boards' pins."""
        device = self.context.find_device("one-bit-adc-dac")
        channels = device.channels if device else ()
        return {self.read(channel, "label").lower(): channel for channel in channels}

    def wrap(self, kind: Any) -> Any:
        """Make a pyadi-iio object on this context. Given a URI, it would open a second one."""
        wrapper = kind.__new__(kind)
        wrapper._ctx = self.context
        with self.doing(f"start pyadi-iio's {kind.__name__}"):
            kind.__init__(wrapper, self.context)
        return wrapper


def _attribute(owner: Any, name: str) -> Any:
    for table in owner.attrs, getattr(owner, "debug_attrs", {}):
        if name in table:
            return table[name]
    raise RunError(f"this board's {_place(owner)} has no attribute {name}; update its firmware")


def _place(owner: Any) -> str:
    if not hasattr(owner, "output"):
        return str(owner.label or owner.name)
    return f"{_place(owner.device)} {'out' if owner.output else 'in'} {owner.id}"
