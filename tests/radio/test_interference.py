"""Bursts of interference are no fault of the radio, and they hide none."""

from functools import cache

import numpy as np
import pytest
from scipy import stats

import hil
from hil.burst import Flag
from hil.config.calibration import Calibration
from hil.radio.phase import phase_jumped
from hil.radio.timing import Verdict
from tests.radio.gated import counts_of, flags_of, gate_of, samples_of
from tests.support import noise, peaks, profile_of, scene_of, small_profile_of, take, wall

BOARDS = ["pluto-1r1t", "fmcomms5", "phaser"]
WIFI = [{"inr_db": 30, "duration_s": 1e-3, "duty": 0.1, "angle_deg": 10}]
LEAD = 700  # samples before a free-running block's first pulse


@cache
def clean(name, leakage_db=55, **sweep):
    """A profile, and its samples in clutter from the start of a pulse."""
    profile = small_profile_of(name)
    clutter = [{"from_m": 8 * profile.cell_m, "to_m": 120 * profile.cell_m, "cnr_db": 30}]
    scene = scene_of(clutter=clutter, leakage={"snr_db": leakage_db})
    return profile, samples_of(profile, scene, **sweep)


def struck(profile, samples, pulses, inr_db=30, seed=0):
    """With a burst over each of these pulses. A pulsed block also gets its lead."""
    rng = np.random.default_rng(seed)
    period = profile.period_samples
    lead = 0 if profile.fmcw else LEAD
    samples = np.roll(samples, lead, axis=0)
    for pulse in pulses:
        covered = samples[pulse * period : (pulse + 1) * period]
        arriving = noise(rng, period, 1) * np.exp(1j * np.arange(samples.shape[1]))
        covered += counts_of(8 * 10 ** (inr_db / 20) * arriving)
    return samples


def turned(samples, at, degrees):
    values = samples @ [1, 1j]
    values[at:] *= np.exp(1j * np.radians(degrees))
    return counts_of(values)


def without(profile, samples, before_pulse, lost):
    at = before_pulse * profile.period_samples - 2 * lost
    return np.delete(samples, slice(at, at + lost), axis=0)


@pytest.mark.parametrize("name", BOARDS)
@pytest.mark.parametrize("leakage_db", [55, 40, 30])
def test_bursts_raise_no_flag_and_leave_range_zero_alone(name, leakage_db):
    profile, samples = clean(name, leakage_db)
    rng = np.random.default_rng(1)
    for seed, count in enumerate([1, 1, 1, 1, 2, 2, 2, 3, 3, 5, 8, 10]):
        pulses = rng.choice(16, count, replace=False)
        burst, timing = gate_of(profile)(struck(profile, samples, pulses, seed=seed))
        assert (burst.flags, timing.verdict) == (Flag.NONE, Verdict.ON_TIME), pulses
        assert burst.offset == (0 if profile.fmcw else LEAD)


@pytest.mark.parametrize("name", BOARDS)
@pytest.mark.parametrize("pulses", [[2], [7], [7, 8], [3, 8, 15]], ids=str)
def test_a_fault_is_flagged_beside_a_burst_or_under_it(name, pulses):
    profile, samples = clean(name)
    for lost in 1, 30:
        spoilt = struck(profile, without(profile, samples, 8, lost), pulses)
        assert flags_of(profile, spoilt) == Flag.OVERFLOW
    jumped = turned(samples, 8 * profile.period_samples - 5, 6)
    assert flags_of(profile, struck(profile, jumped, pulses)) == Flag.PHASE_JUMP


@pytest.mark.parametrize("name", BOARDS)
def test_a_fault_that_shows_only_in_a_struck_pulse_is_flagged_if_it_stands_out(name):
    profile, samples = clean(name)
    assert flags_of(profile, struck(profile, without(profile, samples, 15, 7), [15], 15)).spoilt
    jumped = turned(samples, 15 * profile.period_samples - 5, 40)
    assert flags_of(profile, struck(profile, jumped, [15])) == Flag.PHASE_JUMP


@pytest.mark.parametrize("before_pulse", [1, 15])
def test_one_pulse_that_has_moved_in_strong_clutter_is_not_taken_for_a_burst(before_pulse):
    profile, samples = clean("pluto-1r1t", 30)
    for lost in 2, 19, 58, 94, 100:
        moved = struck(profile, without(profile, samples, before_pulse, lost), [])
        assert flags_of(profile, moved) == Flag.OVERFLOW


@pytest.mark.parametrize("leakage_db", [55, 30])
def test_pulses_that_slide_are_followed_through_bursts(leakage_db):
    profile, samples = clean("pluto-1r1t", leakage_db)
    period = profile.period_samples
    sliding = np.delete(samples, np.arange(period - 100, len(samples), period), axis=0)
    _, timing = gate_of(profile)(struck(profile, sliding, [4, 9, 10]))
    assert timing.drift == pytest.approx(-1, abs=0.05)
    assert list(timing.starts) == list(LEAD + (period - 1) * np.arange(16))
    # A pulse that cannot be seen at all cannot be vouched for.
    assert timing.verdict is (Verdict.CORRECTED if leakage_db == 55 else Verdict.DRIFTING)


def test_ramps_that_slide_are_flagged_through_bursts():
    profile, samples = clean("phaser", period=small_profile_of("phaser").period_samples + 1)
    assert flags_of(profile, struck(profile, samples, [2, 3, 7, 12], 35)) == Flag.DRIFT


@pytest.mark.parametrize("velocity_mps", [0.45, 30])
def test_a_mover_between_bursts_is_no_step_and_no_drift(velocity_mps):
    profile = small_profile_of("phaser")
    mover = {"range_m": 10, "velocity_mps": velocity_mps, "snr_db": 50, "swerling": 0}
    samples = samples_of(profile, scene_of(targets=[mover]))
    for pulses in range(4, 12), range(8, 16), [0, 2, 4, 6, 7, 8, 10, 12, 14]:
        assert not flags_of(profile, struck(profile, samples, pulses))


def test_another_radars_chirps_are_no_phase_jump():
    profile = small_profile_of("pluto-1r1t")
    radar = {"inr_db": 33, "bandwidth_hz": 6e7, "duration_s": 3e-5, "prt_s": 417e-6}
    for number in range(24):
        assert not flags_of(profile, samples_of(profile, scene_of(radars=[radar]), number))


def test_a_burst_is_not_taken_for_leakage_that_is_not_there():
    profile = profile_of("pluto-1r1t", waveform={"prt_s": 1e-3})
    samples = samples_of(profile, scene_of(leakage={"snr_db": -100}))
    samples[5000:9000] += counts_of(250 * noise(np.random.default_rng(1), 4000, 1))
    assert flags_of(profile, samples) == Flag.NO_RANGE_ZERO


def test_the_latency_under_tdd_is_taken_from_the_quiet_pulses():
    profile, samples = clean("pluto-1r1t", 30)
    check = gate_of(profile, "tdd")
    for seed in range(24):
        late = np.roll(struck(profile, samples, range(11 * bool(seed)), 35, seed), seed % 2, axis=0)
        late[:100] = seed
        late[profile.block_samples - 100 :] = seed  # or it is a repeated block
        burst, _ = check(late)
        assert (burst.offset, burst.flags) == (LEAD + seed % 2, Flag.NONE)


def test_bursts_do_not_part_a_calibrated_boards_chips():
    profile, samples = clean("fmcomms5", 22)
    check = gate_of(profile, calibration=Calibration.model_construct(latency_samples=None))
    for seed in range(4):
        pulses = [0, 2, 3, 5, 8, 9, 12, 15][:: -1 if seed else 1] if seed else []
        moved = np.roll(struck(profile, samples, pulses, 32, seed), 3 * seed, axis=0)
        assert check(moved)[0].flags == Flag.NONE


def test_an_external_transmitter_is_not_blamed_for_bursts():
    _, samples = clean("pluto-1r1t", 35)
    profile = small_profile_of("pluto-1r1t", radio={"transmitter": "external"})
    for seed in range(6):
        assert not flags_of(profile, struck(profile, samples, [0, 6, 7, 15], 33, seed))


def test_short_bursts_in_every_pulse_leave_range_zero_alone():
    profile, samples = clean("pluto-1r1t", 38)
    rng = np.random.default_rng(1)
    for _ in range(24):
        heard = struck(profile, samples, [])
        for at in rng.integers(len(heard) - 100, size=64):
            heard[at : at + 100] += counts_of(250 * noise(rng, 100, 1))
        assert gate_of(profile)(heard)[0].offset == LEAD


def test_a_missing_pulse_is_flagged_among_bursts():
    profile = small_profile_of("pluto-1r1t")
    samples = samples_of(profile, scene_of())
    period = profile.period_samples
    for pulse in range(3, 16):
        heard = samples.copy()
        heard[pulse * period :][:400] = samples[pulse * period + 1000 :][:400]
        assert flags_of(profile, struck(profile, heard, [1])) == Flag.OVERFLOW


def test_the_quiet_pulses_keep_their_precision_when_bursts_fill_most_of_a_block():
    profile, samples = clean("pluto-1r1t", 45)
    heard = struck(profile, without(profile, samples, 13, 1), range(11), 35)
    assert flags_of(profile, heard) == Flag.OVERFLOW


@pytest.mark.parametrize(
    ("scatter", "known", "swing"),
    [(0.05, 0.05, 0), (0.05, 1e-3, 0), (1e-3, 1e-3, 0.3)],
    ids=["noise", "moving clutter", "a slow echo"],
)
def test_few_quiet_pulses_far_apart_make_no_phase_jump(scatter, known, swing):
    rng = np.random.default_rng(1)
    jumps = 0
    under_a_burst = np.isin(np.arange(16), np.arange(3, 12))
    for _ in range(1000):
        leakage = 1 + np.where(under_a_burst, 1, scatter) * noise(rng, 1, 16)
        leakage += swing * np.exp(1j * (0.3 * np.arange(16) + rng.uniform(0, 2 * np.pi)))
        jumps += phase_jumped(leakage, np.where(under_a_burst, 1, known**2))
    assert jumps <= stats.binom.ppf(0.999, 1000, 1e-3)


@pytest.mark.libiio
@pytest.mark.parametrize(
    ("name", "range_zero"),
    [("pluto-1r1t", "tdd"), ("pluto-1r1t", "leakage"), ("fmcomms3", "auto"), ("phaser", "auto")],
)
def test_a_served_board_under_wifi_flags_only_its_faults(bench, name, range_zero):
    profile = profile_of(name, radio={"range_zero": range_zero}, waveform={"prt_s": 6e-4})
    board, served = bench(profile, wall(profile, snr_db=50, bursts=WIFI))
    board.faults.inject("silent-loss", after=10)
    board.faults.inject("phase-jump", after=3)
    setup, bursts = take(served, profile, 16)
    flagged = {burst.index: burst.flags for burst in bursts if burst.flags}
    assert flagged == {10: Flag.OVERFLOW, 14: Flag.PHASE_JUMP}
    assert all(burst.flags or peaks(setup, burst, 20) == {40} for burst in bursts)
    assert max(burst.samples[:, :, -64:].std(axis=2).max() for burst in bursts) > 100


@pytest.mark.slow
@pytest.mark.libiio
def test_a_served_pluto_under_wifi_finds_a_15_db_target(bench):
    car = {"range_m": 300, "velocity_mps": 20, "snr_db": 15}
    scene = scene_of(targets=[car], clutter=[{"to_m": 1400, "cnr_db": 30}], bursts=WIFI)
    _, served = bench(profile_of("pluto-1r1t"), scene)
    live = hil.capture("pluto-1r1t", served.uri, "a.h5", cpis=10, transmit=True)
    assert not any(live.flags.values())
    for detector in "m-tsa-1", "auto":
        result = hil.replay("a.h5", detector=detector)
        ranges = {d.cpi: d.range_m for d in sorted(result.detections, key=lambda d: d.margin)}
        assert len(ranges) >= 9
        assert ranges[min(ranges)] == pytest.approx(300, abs=30)
        assert all(0 < step < 60 for step in np.diff([ranges[cpi] for cpi in sorted(ranges)]))
        assert len(result.detections) <= 12
        assert "bursts of interference" in result.warnings[0]
