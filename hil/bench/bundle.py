"""One zip file with all that it takes to diagnose a board from afar.

It is meant to be sent, so it holds no password, and no path of the user's.
"""

import json
import logging
import platform
import re
import tempfile
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from importlib import metadata
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from hil._version import __version__
from hil.burst import Burst, Source
from hil.config.profile import Profile
from hil.errors import RunError
from hil.radio.ad936x import libiio
from hil.radio.ad936x.connection import Connection
from hil.radio.ad936x.driver import Radio
from hil.storage.outputs import drafting
from hil.storage.writer import create_recording

_PACKAGES = ("h5py", "numba", "numpy", "pyadi-iio", "pylibad9361", "pylibiio", "pyserial", "scipy")
_RAW_PRTS = 3  # enough to show where the pulses lie, and how far apart
_MOST_RAW_SAMPLES = 1 << 20  # keeps a bundle small enough to send by mail
# From a root, a drive or a tilde that starts a word, to the last slash. A folder may have blanks.
_FOLDERS = re.compile(r"(?<![^\s'\"(])(?:[A-Za-z]:|~\w*)?[\\/](?:[^\n]*[\\/])?")
_READABLE_DEBUG = re.compile("adi,|loopback")  # reading some of the others starts a test


class Bundle:
    """Collects its files in a folder. Use `bundling` to get one."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def add_json(self, name: str, contents: object) -> None:
        text = json.dumps(_without_folders(contents), indent=1)
        (self._folder / name).write_text(text, encoding="utf-8")

    def add_context(self, name: str, connection: Connection) -> None:
        """Save every attribute's value. Call it before anything is changed."""
        tree = ElementTree.ElementTree(_context(connection))
        ElementTree.indent(tree)
        tree.write(self._folder / name, encoding="utf-8", xml_declaration=True)

    def add_capture(
        self, name: str, profile: Profile, source: Source, bursts: Sequence[Burst]
    ) -> None:
        """Save the CPIs, and the uncut start of the last block, which shows what gating cut."""
        setup = replace(source.setup, provenance=_without_folders(source.setup.provenance))
        with create_recording(self._folder / f"{name}.h5", setup, len(bursts)) as writer:
            for burst in bursts:
                writer.append(burst)
        if isinstance(source, Radio) and source.last_block:
            count = min(_RAW_PRTS * profile.period_samples, _MOST_RAW_SAMPLES)
            np.save(self._folder / f"{name}-raw.npy", source.last_block.samples[:count])


def _without_folders(value: Any) -> Any:
    """The same JSON value, in which each absolute path has become its last name."""
    if isinstance(value, Mapping):
        return {key: _without_folders(each) for key, each in value.items()}
    if isinstance(value, list):
        return [_without_folders(each) for each in value]
    return _FOLDERS.sub("", value) if isinstance(value, str) else value


@contextmanager
def bundling(path: Path) -> Iterator[Bundle]:
    """Collect a bundle, and write it however the block ends, since it is meant for failures."""
    logger = logging.getLogger("hil.radio")
    with tempfile.TemporaryDirectory() as folder:
        handler = logging.FileHandler(Path(folder, "commands.log"), encoding="utf-8")
        level = logger.level
        handler.setFormatter(logging.Formatter("%(relativeCreated)9.0f ms  %(message)s"))
        logger.addHandler(handler)
        logger.setLevel(logging.DEBUG)
        try:
            bundle = Bundle(Path(folder))
            bundle.add_json("versions.json", _versions())
            yield bundle
        finally:
            logger.removeHandler(handler)
            logger.setLevel(level)
            handler.close()
            with (
                drafting(path) as draft,
                zipfile.ZipFile(draft, "w", zipfile.ZIP_DEFLATED) as archive,
            ):
                for file in sorted(Path(folder).iterdir()):
                    archive.write(file, file.name)


def installed_version(package: str) -> str | None:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return None


def _versions() -> dict[str, str | None]:
    library = None
    with suppress(RunError):
        library = ".".join(map(str, libiio.load()[0].version))
    return {
        "sdr-hil": __version__,
        "python": platform.python_version(),
        "platform": platform.platform(),
        "libiio": library,
        **{package: installed_version(package) for package in _PACKAGES},
    }


def _context(connection: Connection) -> ElementTree.Element:
    def add_attributes(parent: ElementTree.Element, tag: str, attributes: dict[str, Any]) -> None:
        for name, attribute in attributes.items():
            try:
                value = attribute.value
            except OSError as error:  # some can never be read
                value = f"ERROR {error.errno}"
            ElementTree.SubElement(parent, tag, name=name, value=_as_xml(value))

    root = ElementTree.Element("context")
    for name, value in connection.identity.items():
        ElementTree.SubElement(root, "context-attribute", name=name, value=_as_xml(value))
    for device in connection.context.devices:
        node = ElementTree.SubElement(
            root, "device", id=device.id, name=device.label or device.name or ""
        )
        for channel in device.channels:
            kind = "output" if channel.output else "input"
            leaf = ElementTree.SubElement(node, "channel", id=channel.id, type=kind)
            add_attributes(leaf, "attribute", channel.attrs)
        add_attributes(node, "attribute", device.attrs)
        debug = {k: v for k, v in device.debug_attrs.items() if _READABLE_DEBUG.match(k)}
        add_attributes(node, "debug-attribute", debug)
    return root


def _as_xml(text: str) -> str:
    """Make text safe for XML, which cannot hold most control characters even when escaped."""
    return "".join(c if c.isprintable() or c == "\n" else "?" for c in text)
