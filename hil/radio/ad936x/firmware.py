"""A Pluto's bootloader variables, read and changed over its console."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

from hil.config.profile import Profile
from hil.errors import RunError
from hil.radio.ad936x.console import Console

Variables = Mapping[str, str | None]  # None where one is not set


def is_stock_pluto(model: str | None, version: str | None) -> bool:
    """Whether both are as ADI ships them. Clones borrow the name, with any revision letter."""
    named = re.search(r"PlutoSDR Rev\.[A-D] \(Z7010-", model or "")
    return bool(named and re.fullmatch(r"v0\.\d\d", version or ""))


@dataclass(frozen=True)
class Identity:
    model: str | None
    serial: str | None
    firmware: str | None
    chip: str | None
    channels: int

    @property
    def revision(self) -> str | None:
        found = re.search(r"Rev\.([A-Z])", self.model or "")
        return found[1] if found else None

    @property
    def clone(self) -> bool:
        return "pluto" not in (self.model or "pluto").lower()

    def check_can_become(self, profile: Profile) -> None:
        # Only a Pluto's firmware, which its clones share, publishes its version in libiio.ini.
        if self.model and not self.firmware:
            raise RunError(f"this is a {self.model}, not a Pluto; nothing was changed")
        # ADI's bootloader overrules the variables on these revisions. Any other board is tried.
        single = is_stock_pluto(self.model, self.firmware) and self.revision in ("A", "B")
        if single and self.channels < profile.radio.spec.channels.high:
            raise RunError(
                f"this Pluto is revision {self.revision}, which has no second channel; nothing "
                "was changed. Use --profile pluto-1r1t."
            )


def identify(console: Console) -> Identity:
    facts = dict(line.partition("=")[::2] for line in console.run("cat", "/etc/libiio.ini")[1])
    # The variables say what was asked for; only the receive stream says what came of it.
    _, listing = console.run("ls", unquoted="/sys/bus/iio/devices/*/scan_elements")
    streams = set(re.findall(r"in_voltage\d+_en", " ".join(listing)))
    keys = "hw_model", "hw_serial", "fw_version", "ad9361-phy,model"
    model, serial, firmware, chip = (facts.get(key) or None for key in keys)
    return Identity(model, serial, firmware, chip, len(streams) // 2)


def read_variables(console: Console, names: list[str]) -> Variables:
    """Read the variables one at a time, since the whole list would show the Wi-Fi password."""
    values: dict[str, str | None] = {}
    for name in names:
        status, lines = console.run("fw_printenv", name)
        found = [line.removeprefix(f"{name}=") for line in lines if line.startswith(f"{name}=")]
        if not found and (not status or not any("not defined" in line for line in lines)):
            raise RunError(f"fw_printenv {name} failed on the board: {' '.join(lines):.200}")
        values[name] = found[0] if found else None
    return values


def write_variables(console: Console, values: Variables) -> None:
    for name, value in values.items():
        status, lines = console.run("fw_setenv", name, *([value] if value else []))
        if status or read_variables(console, [name])[name] != (value or None):
            raise RunError(f"the board did not keep {name}: {' '.join(lines) or 'no reason given'}")
