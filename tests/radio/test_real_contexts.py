"""The driver and the simulator against the attributes of real boards."""

from xml.etree import ElementTree

import pytest

from hil.radio.ad936x import quiet
from hil.radio.ad936x.rig import Address
from hil.sim.board import Board
from hil.sim.devices import radio_context
from hil.sim.firmware import Firmware
from hil.sim.tree import Context
from hil.sim.truth import TRUTH_DEVICE
from tests.support import scene_of, small_profile_of, take

# The dumped Pluto has firmware 0.32, so no TDD engine.
BOARDS = pytest.mark.parametrize(
    ("name", "dump"),
    [("pluto-1r1t", "pluto"), ("fmcomms3", "fmcomms2-3"), ("fmcomms5", "fmcomms5")],
)


def tree_of(root):
    """Each attribute's address, as iiod spells it, with its value; and each scan element."""
    found = {}
    for device in root.iter("device"):
        name = device.get("name")
        for tag, kind in ("attribute", ()), ("debug-attribute", ("DEBUG",)):
            found |= {
                (name, *kind, each.get("name")): each.get("value") for each in device.findall(tag)
            }
        for channel in device.findall("channel"):
            where = name, channel.get("type").upper(), channel.get("id")
            found |= {
                (*where, each.get("name")): each.get("value")
                for each in channel.findall("attribute")
            }
            for each in channel.findall("scan-element"):
                found[*where, each.get("index"), each.get("format")] = None
    return found


def real(public_data, dump):
    return tree_of(ElementTree.parse(public_data(f"board-contexts/{dump}.xml")).getroot())


@BOARDS
def test_the_simulator_invents_no_attribute(public_data, name, dump):
    profile = small_profile_of(name)
    board = Board(profile, scene_of(), firmware=Firmware.for_profile(profile, version="v0.32"))
    ours = tree_of(ElementTree.fromstring(radio_context(board).xml()))
    assert len(ours) > 70
    assert {key for key in ours if key[0] != TRUTH_DEVICE} - real(public_data, dump).keys() == set()


def test_a_simulated_pluto_boots_with_the_real_ones_values(public_data):
    profile = small_profile_of("pluto-1r1t")
    context = radio_context(Board(profile, scene_of(), firmware=Firmware(version="v0.32")))
    theirs = real(public_data, "pluto")
    different = set()
    for key in tree_of(ElementTree.fromstring(context.xml())):
        if theirs.get(key) in (None, "ERROR") or key[1] == "DEBUG":
            continue
        if str(context.attribute(list(key)).read()).strip() != theirs[key].strip():
            different.add(key[-1])
    # One board's own trim and noise, and ports that are not simulated.
    assert different == {
        "rssi",
        "xo_correction",
        "rx_path_rates",
        "tx_path_rates",
        "rf_port_select_available",
    }


@pytest.mark.libiio
@BOARDS
def test_the_driver_touches_only_what_a_real_board_has(public_data, bench, monkeypatch, name, dump):
    touched = set()
    look_up = Context.attribute

    def watched(context, address):
        touched.add((context.device(address[0]).name, *address[1:]))
        return look_up(context, address)

    monkeypatch.setattr(Context, "attribute", watched)
    profile = small_profile_of(name)
    _, served = bench(profile, version="v0.32")
    take(served, profile, 1)
    quiet.restore(Address(served.uri))
    assert len(touched) > 30
    assert touched - real(public_data, dump).keys() == set()
