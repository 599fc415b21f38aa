"""What the driver finds in the samples themselves, when the radio reports nothing wrong."""

import itertools
import signal
import threading

import numpy as np
import pytest

from hil import signals
from hil.burst import Flag
from hil.radio.ad936x import blocks
from hil.radio.ad936x.driver import open_radio
from hil.radio.ad936x.rig import Address
from hil.radio.ad936x.tdd import Tdd
from tests.radio.gated import flags_of, samples_of
from tests.support import (
    hil,
    hil_json,
    peaks,
    scene_of,
    small_profile,
    small_profile_of,
    take,
    wall,
    write_profile,
)

needs_libiio = pytest.mark.libiio
CLUTTER = [{"to_m": 40, "cnr_db": 30}]


@pytest.mark.parametrize("name", ["pluto-1r1t", "pluto-2r2t", "phaser"])
def test_a_loss_of_any_size_between_any_two_pulses_is_flagged(name):
    profile = small_profile_of(name)
    period = profile.period_samples
    lead = 0 if profile.fmcw else 700
    samples = np.roll(samples_of(profile, scene_of(clutter=CLUTTER)), lead, axis=0)
    assert not flags_of(profile, samples)
    for pulse, lost in itertools.product([0, 7, 14], [1, 2, 24, 300, period - 1, 3 * period + 48]):
        at = (pulse + 1) * period - 5 + lead
        assert flags_of(profile, np.delete(samples, slice(at, at + lost), axis=0)).spoilt, (
            at,
            lost,
        )


@pytest.mark.parametrize("name", ["pluto-2r2t", "phaser"])
@pytest.mark.parametrize(
    "keys",
    [
        {"leakage": {"snr_db": 15}},
        {"leakage": {"snr_db": 55, "fluctuation_db": -15}},
        {"jammers": [{"angle_deg": 20, "jnr_db": 30}]},
        {"clutter": [{"to_m": 40, "cnr_db": 30, "velocity_mps": 1, "spread_mps": 0.1}]},
        {"targets": [{"range_m": 10, "velocity_mps": 0.45, "snr_db": 50, "swerling": 0}]},
        {"targets": [{"range_m": 14, "velocity_mps": 30, "snr_db": 55}]},
    ],
    ids=["weak", "fluctuating", "jammed", "rain", "slow mover", "fading mover"],
)
def test_a_hard_scene_is_not_taken_for_bad_timing(name, keys):
    profile = small_profile_of(name)
    for number in range(8):
        flags = flags_of(profile, samples_of(profile, scene_of(**keys), number))
        assert not flags & (Flag.OVERFLOW | Flag.DRIFT | Flag.REPEATED)


@pytest.mark.parametrize("drift", [-2, -0.5, 0.5, 1])
@pytest.mark.parametrize("cluttered", [False, True])
def test_ramps_that_slide_are_flagged(drift, cluttered):
    profile = small_profile_of("phaser")
    scene = scene_of(clutter=CLUTTER) if cluttered else wall(profile)
    samples = samples_of(profile, scene, period=profile.period_samples + drift)
    assert flags_of(profile, samples) == Flag.DRIFT


@needs_libiio
@pytest.mark.parametrize("name", ["pluto-1r1t", "pluto-2r2t", "phaser"])
def test_one_wrong_frame_is_corrected_or_flagged_and_tdd_stays(bench, name):
    profile = small_profile_of(name)
    board, served = bench(profile, wall(profile))
    board.faults.inject("frame-length", after=2)
    setup, bursts = take(served, profile, 4)
    expected = Flag.DRIFT if profile.fmcw else Flag.NONE
    assert [burst.flags for burst in bursts] == [Flag.NONE, Flag.NONE, expected, Flag.NONE]
    assert all(peaks(setup, burst, 20) == {40} for burst in bursts)
    assert setup.radio.range_zero != "leakage"


@pytest.mark.slow
@needs_libiio
@pytest.mark.parametrize("name", ["pluto-1r1t", "pluto-2r2t", "phaser"])
@pytest.mark.parametrize("excess", [1, -1])
def test_a_frame_that_is_always_wrong_is_named_and_got_round(bench, tmp_path, name, excess):
    profile = small_profile_of(name)
    board, served = bench(profile, wall(profile))
    engine = type(board.tdd)
    frame = property(lambda self: engine.frame_samples.fget(self) + excess / self.ticks_per_sample)
    board.tdd.__class__ = type("Wrong", (engine,), {"frame_samples": frame})
    flags = ["--profile", write_profile(tmp_path, profile), "--uri", served.uri, "--transmit"]
    flags += ["--phaser-uri", served.phaser_uri] if served.phaser_uri else []
    result = hil_json("capture", *flags, "--out", tmp_path / "a.h5", "--cpis", 6, "--no-detect")
    assert any("TDD timing does not hold" in each for each in result["warnings"])
    # A frame that is too short loses every other pulse, which two blocks cannot tell from a gap.
    assert sum(result["flags"].values()) == (2 if excess < 0 and not profile.fmcw else 0)
    checks = {each["check"]: each for each in hil_json("doctor", *flags)["checks"]}
    assert checks["timing"]["status"] == "warn"


@needs_libiio
def test_triggers_that_start_nothing_end_in_free_running(bench, monkeypatch):
    profile = small_profile()
    _, served = bench(profile, wall(profile))
    monkeypatch.setattr(Tdd, "trigger", lambda _: None)
    with open_radio(Address(served.uri, timeout_s=0.2), profile, transmit=True) as radio:
        burst = next(iter(radio))
    assert "its triggers start no block" in radio.notes[0]
    assert peaks(radio.setup, burst, 20) == {40}


@needs_libiio
@pytest.mark.parametrize(("hz", "ppm"), [(49_000, -20), (-1234, 0), (0, 300), (-200_000, 81.6)])
def test_an_external_transmitters_errors_are_measured_and_named(bench, tmp_path, hz, ppm):
    profile = small_profile(radio={"transmitter": "external"})
    errors = {"frequency_offset_hz": hz, "prt_error_ppm": ppm}
    _, served = bench(profile, scene_of(transmitter=errors, clutter=[{"to_m": 900, "cnr_db": 30}]))
    with open_radio(served.uri, profile, transmit=False) as radio:
        assert [burst.flags for burst in itertools.islice(radio, 3)] == [Flag.DRIFT] * 3
    assert radio.gate.offsets.frequency_hz == pytest.approx(hz, abs=20)
    assert radio.gate.offsets.prt_ppm == pytest.approx(ppm, abs=2)
    flags = "--profile", write_profile(tmp_path, profile), "--uri", served.uri
    failed = hil_json("doctor", *flags, status=1)["checks"][-1]
    assert "frequency offset of" in failed["detail"]
    assert "reference clock" in failed["remedy"]


@needs_libiio
def test_a_capture_that_only_records_still_warns(bench, tmp_path):
    _, served = bench(scene=scene_of(faults={"overflow": 1}), version="v0.38")
    flags = "--profile", write_profile(tmp_path, small_profile()), "--uri", served.uri, "--transmit"
    result = hil("capture", *flags, "--out", tmp_path / "a.h5", "--cpis", 3, "--no-detect")
    assert "in 3 of 3 CPIs, the radio dropped samples" in result.stderr


def test_ctrl_c_just_before_the_refill_thread_starts_is_only_an_interrupt(monkeypatch):
    class Buffer:
        cancel = refill = staticmethod(lambda: None)

    deferred = signals.deferred

    def interrupted_once():
        monkeypatch.setattr(signals, "deferred", deferred)
        signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(signals, "deferred", interrupted_once)
    with pytest.raises(KeyboardInterrupt):
        blocks._refill(Buffer(), threading.Event())
