"""One libiio context, and what its errors mean."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from hil.errors import RunError
from hil.radio import libiio
from hil.radio.libiio import LinkError

TIMEOUT_S = 5.0
_LINK_FAILURES = {
    errno.EPIPE: "the radio stopped answering",
    errno.ECONNREFUSED: "the radio stopped answering",
    errno.ECONNRESET: "the radio dropped the connection",
    errno.ETIMEDOUT: "the radio timed out",
    errno.ENODEV: "the radio was unplugged",
    errno.EBUSY: "another program is using the radio, or lost its link under a minute ago",
}
_REFUSALS = {
    errno.EINVAL: "the radio refused the value",
    errno.ENOMEM: "the radio has no memory for a block this large; lower prt_s or pulses",
}


class Connection:
    def __init__(self, uri: str, timeout_s: float = TIMEOUT_S) -> None:
        self.uri, self.timeout_s = uri, timeout_s
        self.context = libiio.connect(uri)
        # After a late reply every answer belongs to the request before, so none can be trusted.
        self.in_step = True
        self.set_timeout(timeout_s)

    def set_timeout(self, seconds: float) -> None:
        """The board gets half of it, and only buffers opened afterwards get any."""
        with self.doing("set the timeout"):
            self.context.set_timeout(round(1000 * seconds))

    @contextmanager
    def doing(self, what: str) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            code = error.errno or 0
            if code in _REFUSALS:
                raise RunError(f"cannot {what} on {self.uri}: {_REFUSALS[code]}") from None
            self.in_step = False
            reason = _LINK_FAILURES.get(code, error.strerror)
            raise LinkError(f"cannot {what} on {self.uri}: {reason}") from None

    def device(self, name: str, kind: str) -> Any:
        if (device := self.context.find_device(name)) is None:
            raise RunError(f"{self.uri} is not {kind}: it has no device {name}")
        return device

    def read_attribute(self, device: str, name: str) -> str:
        with self.doing(f"read {name}"):
            return str(self.context.find_device(device).attrs[name].value)

    def pins(self) -> dict[str, Any]:
        """Each pin's level attribute, by label. pyadi-iio's class would mix up two boards' pins."""
        device = self.context.find_device("one-bit-adc-dac")
        with self.doing("find the pins"):
            return {
                channel.attrs["label"].value.lower(): channel.attrs["raw"]
                for channel in (device.channels if device else ())
            }

    def wrap(self, kind: Any) -> Any:
        """A pyadi-iio object on this context. Given a URI, it would open another."""
        wrapper = kind.__new__(kind)
        wrapper._ctx = self.context
        with self.doing("start"):
            kind.__init__(wrapper, self.context)
        return wrapper
