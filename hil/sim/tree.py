"""An IIO context as data: devices, channels and attributes, and the XML that describes them."""

import errno
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from xml.etree import ElementTree

from hil.config.boards import Span
from hil.sim.chip import refusal


def _unreadable() -> str:
    raise refusal()


def _read_only(_: str) -> None:
    raise refusal(errno.EACCES)


@dataclass(frozen=True)
class Attribute:
    read: Callable[[], object] = _unreadable
    write: Callable[[str], None] = _read_only


Attributes = Mapping[str, Attribute]


def fixed(value: object) -> Attribute:
    return Attribute(lambda: value)


def stored(value: str, *choices: str) -> Attribute:
    """A setting that is kept and read back, but has no effect on the simulation."""

    def write(text: str) -> None:
        nonlocal value
        if choices and text not in (value, *choices):
            raise refusal()
        value = text

    return Attribute(lambda: value, write)


def _parse(text: str) -> float:
    try:
        value = float(text.removesuffix("dB"))
    except ValueError:
        raise refusal() from None
    if not math.isfinite(value):
        raise refusal()
    return value


def number(
    read: Callable[[], float], write: Callable[[float], None], form: str = "{:.0f}"
) -> Attribute:
    return Attribute(lambda: form.format(read()), lambda text: write(_parse(text)))


def setting(owner: object, name: str, span: Span, form: str = "{:.0f}") -> Attribute:
    """A number that `owner` keeps."""

    def write(value: float) -> None:
        if value not in span:
            raise refusal()
        setattr(owner, name, value)

    return number(lambda: getattr(owner, name), write, form)


@dataclass(frozen=True)
class Channel:
    id: str
    output: bool
    attributes: Attributes
    name: str | None = None
    scan: tuple[int, str] | None = None  # index and sample format


@dataclass(frozen=True)
class Device:
    name: str
    channels: list[Channel] = field(default_factory=list)
    attributes: Attributes = field(default_factory=dict)
    debug: Attributes = field(default_factory=dict)
    label: str | None = None

    @property
    def transmits(self) -> bool:
        """Whether its buffers carry samples out. Raises if it has no buffers."""
        for channel in self.channels:
            if channel.scan:
                return channel.output
        raise refusal()


@dataclass(frozen=True)
class Context:
    attributes: Callable[[], Mapping[str, str]]
    devices: Mapping[str, Device]  # by id

    @classmethod
    def of(
        cls, attributes: Callable[[], Mapping[str, str]], devices: Sequence[Device]
    ) -> "Context":
        return cls(attributes, {f"iio:device{i}": device for i, device in enumerate(devices)})

    def device(self, key: str) -> Device:
        for device_id, device in self.devices.items():
            if key in (device_id, device.name):
                return device
        raise refusal(errno.ENODEV)

    def attribute(self, address: list[str]) -> Attribute:
        """Look up DEV attr, DEV DEBUG attr, or DEV INPUT|OUTPUT chan attr."""
        match address:
            case [key, name]:
                table = self.device(key).attributes
            case [key, kind, name] if kind.upper() in ("DEBUG", "BUFFER"):
                table = self.device(key).debug if kind.upper() == "DEBUG" else {}
            case [key, kind, channel_id, name] if kind.upper() in ("INPUT", "OUTPUT"):
                output = kind.upper() == "OUTPUT"
                channels = {(c.id, c.output): c.attributes for c in self.device(key).channels}
                if (channel_id, output) not in channels:
                    raise refusal(errno.ENXIO)
                table = channels[channel_id, output]
            case _:
                raise refusal()
        if name not in table:
            raise refusal(errno.ENOENT)
        return table[name]

    def xml(self) -> bytes:
        add = ElementTree.SubElement
        root = ElementTree.Element("context", name="network", description="hil simulated board")
        for name, value in self.attributes().items():
            add(root, "context-attribute", name=name, value=value)
        for device_id, device in self.devices.items():
            node = add(root, "device", id=device_id, name=device.name)
            if device.label:
                node.set("label", device.label)
            for channel in device.channels:
                leaf = add(
                    node, "channel", id=channel.id, type="output" if channel.output else "input"
                )
                if channel.name:
                    leaf.set("name", channel.name)
                if channel.scan:
                    add(leaf, "scan-element", index=str(channel.scan[0]), format=channel.scan[1])
                for name in channel.attributes:
                    add(leaf, "attribute", name=name)
            for tag, table in ("attribute", device.attributes), ("debug-attribute", device.debug):
                for name in table:
                    add(node, tag, name=name)
        return (_PROLOGUE + ElementTree.tostring(root, "unicode")).encode()


# libiio validates against an inline DTD, and prints an error where there is none.
_ELEMENTS = {
    "context": ("(device|context-attribute)*", "name description"),
    "context-attribute": ("EMPTY", "name value"),
    "device": ("(channel|attribute|debug-attribute)*", "id name label"),
    "channel": ("(scan-element?,attribute*)", "id type name"),
    "scan-element": ("EMPTY", "index format"),
    "attribute": ("EMPTY", "name"),
    "debug-attribute": ("EMPTY", "name"),
}
_PROLOGUE = '<?xml version="1.0" encoding="utf-8"?><!DOCTYPE context [{}]>'.format(
    "".join(
        f"<!ELEMENT {tag} {content}><!ATTLIST {tag}"
        + "".join(f" {name} CDATA #IMPLIED" for name in names.split())
        + ">"
        for tag, (content, names) in _ELEMENTS.items()
    )
)
