"""Loading libiio, and reaching a board only at an address that the user gave."""

import errno
from types import ModuleType
from typing import Any

from hil.errors import InputError, RunError

_REMEDY = "Install libiio 0.x (Debian, Ubuntu: apt install libiio0) and 'pylibiio<1'."

REBOOT_REMEDY = "its IIO server has stopped: run 'hil board reboot --port PORT', or replug it"


class LinkError(RunError):
    """The link to the radio failed. A new connection may work."""


def load() -> tuple[ModuleType, ModuleType]:
    """Import and return the `iio` and `adi` modules."""
    try:
        import iio

        if iio.version[0] >= 1:
            raise RunError(f"libiio {iio.version[0]}.{iio.version[1]} is not supported. {_REMEDY}")
        import adi
    except (ImportError, OSError, AttributeError, TypeError):  # each is how some mismatch shows
        raise RunError(
            f"libiio is missing or does not match its Python binding. {_REMEDY} "
            "Replay and --uri sim: work without it."
        ) from None
    return iio, adi


def load_multichip() -> Any:
    """Import the `ad9361` module. Without it, pyadi-iio silently skips an FMCOMMS5's sync."""
    try:
        import ad9361
    except (ImportError, OSError, AttributeError, TypeError):
        raise RunError(
            "an FMCOMMS5's two chips cannot be synchronised without libad9361. Install it (Debian, "
            "Ubuntu: apt install libad9361-0) and pylibad9361."
        ) from None
    return ad9361


def destroy(buffer: Any, *, politely: bool) -> None:
    """Free a buffer now. Left to the garbage collector, it can outlive its context and segfault."""
    if buffer is not None and buffer._buffer is not None:
        if not politely:  # a goodbye on a dead link would wait for the timeout
            buffer.cancel()
        buffer.__del__()
        buffer._buffer = None


def disconnect(context: Any) -> None:
    """Destroy a context now, since a traceback can keep it alive, and USB allows only one."""
    context.__del__()
    context._context = None


def check_uri(uri: str) -> None:
    """Refuse what libiio would answer with a scan of the network or the USB bus."""
    scheme, colon, address = uri.partition(":")
    if scheme == "ip":
        address = address if address.count(":") > 1 else address.partition(":")[0]
    named = scheme in ("ip", "usb", "serial") and address.strip()
    if not (uri.isascii() and colon and (named or uri == "local:")):
        raise InputError(
            f"--uri '{uri}' names no radio, and hil never searches for one. Give ip:HOST, "
            "ip:HOST:PORT, usb:BUS.DEVICE.INTERFACE, or sim: for the simulated board."
        )


def connect(uri: str) -> Any:
    """Open an `iio.Context` directly, since pyadi-iio would hide the reason for a failure."""
    check_uri(uri)
    iio, _ = load()
    try:
        return iio.Context(uri)
    except OSError as error:
        reason = error.strerror if error.errno else "no such host or device"
        remedy = "Check the address, the cable and the power."
        if error.errno == errno.EBUSY:
            reason = "another program has it open"
            remedy = "Over USB only one can; stop that one."
        if error.errno == errno.ECONNREFUSED:
            remedy += f" If they are right, {REBOOT_REMEDY}."
        raise LinkError(f"cannot reach a radio at {uri}: {reason}. {remedy}") from None
