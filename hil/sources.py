"""From a URI to a source of bursts. Nothing after this knows which kind it was."""

from collections.abc import Iterator
from contextlib import contextmanager

from hil.burst import Source
from hil.config.profile import Profile
from hil.config.scene import Scene
from hil.errors import InputError
from hil.radio import libiio
from hil.radio.driver import open_radio
from hil.sim.source import SimulatedRadio
from hil.sim.truth import witness

SIMULATED = "sim:"


def check_source(uri: str, profile: Profile) -> None:
    """Refuse what cannot work, as far as can be told without contacting anything."""
    if uri == SIMULATED:
        return
    libiio.check_uri(uri)
    if profile.radio.spec.simulated_only:
        raise InputError(f"board '{profile.radio.board}' exists only in simulation; use --uri sim:")
    libiio.load()


@contextmanager
def open_source(uri: str, profile: Profile, scene: Scene, *, transmit: bool) -> Iterator[Source]:
    """`scene` is what the in-process board sees. Any other board has its own."""
    check_source(uri, profile)
    if uri == SIMULATED:
        yield SimulatedRadio(profile, scene, transmit=transmit)
    else:
        with open_radio(uri, profile, transmit=transmit) as radio:
            yield witness(radio, radio.link.read_attribute)
