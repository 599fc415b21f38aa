"""The doctor under Wi-Fi."""

import re

import numpy as np
import pytest

from hil.bench.band_survey import other_carriers
from hil.bench.doctor import examine
from hil.bench.sounding import sound
from hil.radio.ad936x.rig import Address
from hil.sim.chip import Chip
from tests.support import profile_of, scene_of, simulate, small_profile_of, wall

needs_libiio = pytest.mark.libiio
EVERYWHERE = {"inr_db": 30, "duration_s": 1e-3, "duty": 0.1}
CHANNEL_9 = EVERYWHERE | {"carrier_hz": 2.452e9, "bandwidth_hz": 20e6}


def slow(name, **radio):
    """At a low rate, so that listening for a second costs little."""
    if name == "phaser":
        return small_profile_of(name)
    waveform = {"bandwidth_hz": 0.8e6, "duration_s": 256e-6, "prt_s": 1.3e-3}
    return profile_of(name, radio={"sample_rate_hz": 1e6} | radio, waveform=waveform)


def examined(bench, profile, *bursts, transmit=True, seed=0):
    board, served = bench(profile, wall(profile, snr_db=35, bursts=bursts, seed=seed))
    findings = examine(Address(served.uri, served.phaser_uri), profile, transmit=transmit)
    return board, {each.check: each for each in findings}


@pytest.mark.slow
@needs_libiio
@pytest.mark.parametrize("name", ["pluto-1r1t", "fmcomms5", "phaser"])
def test_wifi_is_called_interference_and_nothing_else_is_blamed(bench, name):
    _, found = examined(bench, slow(name), EVERYWHERE)
    assert list(found)[-1] == "band"
    doubted = {check for check in found if found[check].status != "ok"}
    assert doubted - {"link", "calibration"} == {"band"}
    measured = re.match(r"interference (\d+)% of the time, (\d+) dB", found["band"].detail)
    assert int(measured[1]) == pytest.approx(10, abs=4.6)  # 3.3 deviations of 50 bursts
    assert int(measured[2]) == pytest.approx(30, abs=1)
    assert float(found["noise"].detail[:3]) == pytest.approx(8 / np.sqrt(2), abs=0.3)
    assert float(found["leakage"].detail[:4]) == pytest.approx(55, abs=1)
    assert "carrier_hz=" not in found["band"].remedy


@needs_libiio
def test_a_quieter_carrier_is_found_by_listening_and_the_settings_are_put_back(bench, monkeypatch):
    tuned = []
    tune = Chip.tune
    monkeypatch.setattr(Chip, "tune", lambda *given: (tuned.append(given[2]), tune(*given)))
    monkeypatch.setattr("hil.sim.board.Board.open_transmitter", None)
    never_silent = CHANNEL_9 | {"carrier_hz": 2.432e9, "duty": 1 - 1e-9}
    board, found = examined(bench, slow("pluto-1r1t"), CHANNEL_9, never_silent, transmit=False)
    named_hz = float(re.search(r"--set radio.carrier_hz=(\S+)\.$", found["band"].remedy)[1])
    assert 2.4625e9 <= named_hz <= 2.4735e9
    assert 2.41e9 <= min(tuned) < 2.442e9
    assert board.chip.lo_hz == {"rx": 2.45e9, "tx": 2.45e9}
    assert board.quiet


@needs_libiio
def test_a_carrier_that_was_quiet_only_for_a_glance_is_not_named(bench):
    _, found = examined(
        bench, slow("pluto-1r1t"), EVERYWHERE | {"duration_s": 4e-3}, seed=1, transmit=False
    )
    assert found["band"].remedy.startswith("No quieter carrier")


@needs_libiio
def test_two_chips_are_not_retuned_since_that_would_void_their_calibration(bench):
    board, found = examined(bench, slow("fmcomms5"), CHANNEL_9, transmit=False)
    assert "voids this board's calibration" in found["band"].remedy
    retunes = board.chip.retunes
    assert retunes == examined(bench, slow("fmcomms5"), transmit=False)[0].chip.retunes


@needs_libiio
def test_wifi_on_another_channel_is_not_reported(bench):
    _, found = examined(bench, slow("pluto-1r1t"), CHANNEL_9 | {"carrier_hz": 2.412e9})
    assert found["band"].status == "ok"


@pytest.mark.parametrize(
    ("name", "carrier_hz", "lowest_hz", "highest_hz"),
    [
        ("pluto-1r1t", 2.45e9, 2410e6, 2473e6),
        ("pluto-2r2t", 2.45e9, 2414e6, 2469e6),
        ("pluto-ad9364", 5.8e9, 5735e6, 5865e6),
        ("pluto-1r1t", 1.2e9, 1160e6, 1240e6),
        ("pluto-1r1t", 3.79e9, 3750e6, 3796e6),
    ],
)
def test_other_carriers_keep_to_the_ism_band_or_else_stay_near(
    name, carrier_hz, lowest_hz, highest_hz
):
    carriers = other_carriers(profile_of(name, radio={"carrier_hz": carrier_hz}))
    assert (min(carriers), max(carriers)) == (lowest_hz, highest_hz)


def test_a_band_that_the_signal_fills_has_no_other_carrier():
    assert other_carriers(profile_of("pluto-1r1t", radio={"carrier_hz": 434e6})) == []


def test_a_sounding_leaves_out_a_cpi_that_one_burst_covers():
    profile = small_profile_of("pluto-2r2t")
    setup, bursts = simulate(profile, scene_of(), 3)
    covered = simulate(profile, scene_of(jammers=[{"angle_deg": 0, "jnr_db": 30}]), 1)[1]
    found = sound(profile, setup, bursts + covered, range(2))
    assert found.snr_db == pytest.approx([55, 55], abs=0.5)
