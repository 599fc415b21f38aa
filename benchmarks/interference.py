"""Count the flags that a served board raises under Wi-Fi: on sound CPIs, and on faulty ones."""

import argparse
import itertools
from collections import Counter

from hil.config.profile import load_profile
from hil.config.scene import scene_for
from hil.radio.ad936x.driver import open_radio
from hil.radio.ad936x.rig import Address
from hil.sim.board import Board
from hil.sim.servers import serving

WIFI = {"inr_db": 30, "duration_s": 1e-3, "duty": 0.1}
FAULTS = "silent_loss", "phase_jump"
SOUND_BETWEEN = 4  # CPIs before each fault


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("profile")
    parser.add_argument("--set", action="append", default=[], metavar="TABLE.KEY=VALUE")
    parser.add_argument("--faults", type=int, default=20, help="four sound CPIs precede each")
    options = parser.parse_args()
    profile = load_profile(options.profile, options.set)
    board = Board(profile, scene_for(profile).changed({"bursts": [WIFI]}, "the script"))
    kinds: list[str] = []
    for fault in itertools.islice(itertools.cycle(FAULTS), options.faults):
        board.faults.inject(fault, after=SOUND_BETWEEN)
        kinds += ["sound"] * SOUND_BETWEEN + [fault]
    with serving(board) as served:
        address = Address(served.uri, served.phaser_uri, timeout_s=60)
        with open_radio(address, profile, transmit=True) as radio:
            flagged = Counter(
                kind for kind, burst in zip(kinds, radio, strict=False) if burst.flags
            )
    for kind, count in Counter(kinds).items():
        print(f"{kind}: {flagged[kind]} of {count} CPIs flagged")
