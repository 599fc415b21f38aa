"""From a URI to a source of bursts. Nothing after this knows which kind it was."""

from collections.abc import Iterator
from contextlib import contextmanager

from hil.burst import Transceiver
from hil.config.calibration import Calibration
from hil.config.profile import Profile
from hil.config.scene import Scene
from hil.errors import InputError
from hil.radio.ad936x import libiio
from hil.radio.ad936x.driver import open_radio
from hil.radio.ad936x.rig import Address
from hil.sim.source import SimulatedRadio
from hil.sim.truth import TruthReader

SIMULATED = "sim:"


def check_source(address: Address, profile: Profile, *, transmit: bool) -> None:
    """Refuse what cannot work, as far as can be told without contacting anything."""
    radio = profile.radio
    if transmit and radio.transmitter == "external":
        raise InputError('this profile has transmitter = "external", so hil must not transmit')
    if address.uri == SIMULATED:
        return
    libiio.check_uri(address.uri)
    if radio.spec.simulated_only:
        raise InputError(f"board '{radio.board}' exists only in simulation; use --uri sim:")
    if radio.spec.front_end and not address.phaser_uri:
        raise InputError(
            "a Phaser has two addresses: give its Pluto's as --uri, and its Raspberry Pi's as "
            "--phaser-uri"
        )
    if address.phaser_uri:
        libiio.check_uri(address.phaser_uri)
        if not radio.spec.front_end:
            raise InputError(f"--phaser-uri does not apply to board '{radio.board}'")
    libiio.load()
    if radio.spec.chips > 1:
        libiio.load_multichip()


@contextmanager
def open_source(
    address: Address,
    profile: Profile,
    scene: Scene,
    *,
    transmit: bool,
    calibration: Calibration | None = None,
    parting: bool = True,
) -> Iterator[Transceiver]:
    """Open a radio, or the in-process board. Only that board sees `scene`."""
    check_source(address, profile, transmit=transmit)
    if address.uri == SIMULATED:
        yield SimulatedRadio(profile, scene, transmit=transmit, calibration=calibration)
        return
    with open_radio(
        address, profile, transmit=transmit, calibration=calibration, parting=parting
    ) as radio:
        if truth := TruthReader.of(radio.setup):
            radio.setup = truth.setup
            radio.annotate = truth
        yield radio
