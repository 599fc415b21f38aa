"""The tracker alone, on detections that are drawn directly."""

import pickle
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from benchmarks.scenes.synthetic_detections import (
    ALIAS_MPS,
    CELL_M,
    CELLS,
    CPI_S,
    SAMPLING,
    SPACE,
    Drawn,
    Sensor,
    tracks_of,
)
from hil.config.processing import Processing
from hil.config.scene import Target
from hil.config.tracking import TrackRules
from hil.tracking import filters
from hil.tracking.association import LINK
from hil.tracking.fits import FIT, gate
from hil.tracking.motion import CELL, DOPPLER, FILTER, MODELS, STATES, motion_over, predict
from hil.tracking.session import Tracking
from hil.tracking.space import Space

WEAVING = Target(range_m=20, velocity_mps=2, weave_m=3, angle_deg=20, snr_db=0)  # up to 0.75 g


def errors(track, target):
    """RMS, in range, velocity and angle."""
    states = [(each, target.after(each.time_s)) for each in track.points]
    keys = "range_m", "velocity_mps", "angle_deg"
    misses = [[getattr(p, key) - getattr(true, key) for key in keys] for p, true in states]
    return np.sqrt(np.mean(np.square(misses), axis=0))


def without(scans, target, cpis):
    """The scans, but the target is not seen in these CPIs."""
    for cpi, time_s, found in scans:
        away = [x for x in found if abs(x.mid_cell * CELL_M - target.range_at(time_s)) > 0.5]
        yield cpi, time_s, away if cpi in cpis else found


@pytest.mark.parametrize(
    ("sensor", "most_mps"),
    [
        (Sensor(), 0.07),
        (Sensor(pd=0.6, false_rate=8, margin=2.5, aliased=True), 0.15),
        (Sensor(pd=0.3, false_rate=0.1, margin=2, aliased=True), 0.2),
        (Sensor(pd=0.7, false_rate=5, margin=3, coherent=False), 0.4),
    ],
    ids=["bright", "dim among false plots", "seldom seen", "no Doppler"],
)
@pytest.mark.parametrize("seed", range(3))
def test_a_weaving_target_is_one_track(sensor, most_mps, seed):
    (track,) = tracks_of(sensor.scans([WEAVING], 200, seed))
    assert len(track.points) > 180
    assert np.all(errors(track, WEAVING) < [0.08, most_mps, 2.5])
    assert track.hits == sum(not each.coasted for each in track.points)
    assert [track.points[end].coasted for end in (0, -1)] == [False, False]


def test_crossing_targets_keep_their_ids():
    starts = (20, 2), (40, -1), (22, 1.5)
    targets = [Target(range_m=r, velocity_mps=v, snr_db=0) for r, v in starts]
    tracks = tracks_of(Sensor().scans(targets, 200, 0))
    assert len(tracks) == 3
    for target in targets:
        (own,) = (each for each in tracks if errors(each, target)[0] < 0.05)
        assert len(own.points) > 190


@pytest.mark.parametrize("revisit", [1, 4])
def test_range_rate_resolves_an_aliased_velocity_at_any_duty(revisit):
    target = Target(range_m=3, velocity_mps=0.7 * ALIAS_MPS, snr_db=0)
    scans = list(Sensor(revisit=revisit, aliased=True, false_rate=0.5).scans([target], 25, 1))
    assert max(x.velocity_mps for *_, found in scans for x in found) <= ALIAS_MPS / 2
    (track,) = tracks_of(scans)
    assert errors(track, target)[1] < 0.1


@pytest.mark.parametrize(("gap", "count"), [(10, 1), (20, 1), (70, 2)])
def test_a_track_coasts_across_a_short_gap_and_ends_at_a_long_one(gap, count):
    target = Target(range_m=20, velocity_mps=2, snr_db=0)
    unseen = range(40, 40 + gap)
    tracks = tracks_of(without(Sensor(pd=1).scans([target], 150, 0), target, unseen))
    assert len(tracks) == count
    cpis = [each.cpi for track in tracks for each in track.points]
    assert cpis == [cpi for cpi in range(150) if count == 1 or cpi not in unseen]
    assert max(errors(each, target)[0] for each in tracks) < 0.1


def test_cpis_that_were_never_tested_are_no_misses():
    scans = [x for x in Sensor().scans([WEAVING], 100, 0) if not 40 <= x[0] < 48]
    (track,) = tracks_of(scans)
    assert [each.cpi for each in track.points if 38 < each.cpi < 49] == [39, 48]


def test_noise_gives_no_more_false_tracks_than_were_allowed():
    scans = list(Sensor(false_rate=8).scans([], 2000, 0))
    for limit in 0.5, 30:
        assert len(tracks_of(scans, false_tracks=limit)) <= stats.poisson.ppf(0.99, 2 * limit)


@pytest.mark.parametrize("mps", [0, 30])
def test_a_track_needs_the_score_that_the_false_tracks_and_its_speed_set(mps):
    cells = 50 + mps * 0.064 / CELL_M * np.arange(3)
    scans = [(i, 0.064 * i, [Drawn(x, None, 0.0, mps, False, 40)]) for i, x in enumerate(cells)]
    (track,) = tracks_of(scans, false_tracks=1000)
    evidence = track.score - 1.5 * np.log1p((mps / 5) ** 2)
    limits = 1000 * np.exp(-evidence + np.array([0.2, -0.2]))
    assert [len(tracks_of(scans, false_tracks=each)) for each in limits] == [1, 0]


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("target", [WEAVING, Target(range_m=30, velocity_mps=-1, snr_db=0)])
def test_range_rate_checks_an_assumed_sign_of_the_doppler(sign, target):
    scans = Sensor(aliased=True, sign=sign).scans([target], 100, 0)
    tracks = tracks_of(scans, replace(SPACE, sign_assumed=True))
    assert errors(tracks[0], target)[1] < 0.1
    assert ["--doppler-sign negative" in each for each in tracks.warnings] == [True] * (sign < 0)


def test_twelve_cpis_of_a_fast_target_show_that_the_assumed_sign_is_wrong():
    target = Target(range_m=30, velocity_mps=6, snr_db=0)
    sensor = Sensor(aliased=True, sign=-1, pd=0.7, margin=4)
    space = replace(SPACE, sign_assumed=True)
    runs = [tracks_of(sensor.scans([target], 12, seed), space) for seed in range(10)]
    assert all(len(each.warnings) == 1 for each in runs)


def test_data_with_no_scales_are_tracked_in_cells():
    bare = SAMPLING.model_copy(update=dict.fromkeys(("cell_m", "carrier_hz", "prt_s")))
    scans = [(cpi, None, [Drawn(200 - 1.5 * cpi, -0.2, 0.0, None, True, 9.0)]) for cpi in range(30)]
    (track,) = tracks_of(scans, Space.of(bare, Processing(), range(CELLS)))
    last = track.points[-1]
    assert (last.time_s, last.range_m, last.velocity_mps) == (None, None, None)
    assert (last.cell, last.cells_per_cpi) == pytest.approx((200 - 1.5 * 29, -1.5), abs=0.02)


@pytest.mark.parametrize(("weaker_db", "count"), [(4, 1), (0, 2)])
def test_an_image_from_iq_imbalance_is_not_tracked(weaker_db, count):
    def pair(cell):
        echo = Drawn(cell, 0.1, 10.0, 0.1 * ALIAS_MPS, True, 20.0, 15.0)
        return [echo, Drawn(CELLS - cell, -0.1, -10.0, -1.5, True, 20.0, 15.0 - weaker_db)]

    tracks = tracks_of((cpi, 0.064 * cpi, pair(30 + 0.32 * cpi)) for cpi in range(20))
    assert (len(tracks), len(tracks.warnings)) == (count, 2 - count)
    assert tracks[0].points[0].cell == pytest.approx(30, abs=0.1)


def test_a_receiver_that_gives_images_is_not_trusted_for_their_dopplers():
    def pair(cpi):
        cell = 30 + 0.32 * cpi
        doppler = -0.1 if cpi < 10 else 0.3  # then it follows a limb
        image = Drawn(CELLS - cell, doppler, -10.0, None, True, 20.0, 12.0 if cpi < 10 else 14.0)
        return [Drawn(cell, 0.1, 10.0, None, True, 20.0, 15.0), image]

    assert len(tracks_of((cpi, 0.064 * cpi, pair(cpi)) for cpi in range(30))) == 1


@pytest.mark.parametrize(
    ("cell", "doppler", "sinr_db", "count"),
    [(1, 0.1, 5, 1), (CELLS - 1, 0.1, 5, 1), (1, 0.3, 5, 2), (1, 0.1, 25, 2), (3, 0.1, 5, 2)],
)
def test_an_echo_repeated_at_zero_beat_is_not_tracked(cell, doppler, sinr_db, count):
    ghost = Drawn(cell, doppler, 10.0, None, True, 20.0, sinr_db)
    echoes = (Drawn(30 + 0.32 * cpi, 0.1, 10.0, None, True, 20.0, 20.0) for cpi in range(20))
    scans = ((cpi, 0.064 * cpi, [echo, ghost]) for cpi, echo in enumerate(echoes))
    assert len(tracks_of(scans)) == count


def test_a_bright_target_does_not_begin_on_a_false_plot():
    scans = [(0, 0.0, [Drawn(48.0, None, 0.0, None, True, 3.0, -8.0)])]
    scans += [(i, 0.064 * i, [Drawn(50.0, None, 0.0, None, True, 50.0, 9.0)]) for i in range(1, 9)]
    (track,) = tracks_of(scans)
    assert (track.points[0].cpi, track.points[0].velocity_mps) == (1, pytest.approx(0, abs=0.05))


def test_at_a_low_duty_a_track_does_not_leap_to_the_next_target():
    """As on a Pluto, whose CPIs are 1.8 s apart. Each car appears as the one before vanishes."""
    pluto = SAMPLING.model_copy(update={"domain": "range", "cell_m": 4.9, "prt_s": 0.136 / 64})
    times_s = [1.8 * step for step in range(24) if step % 8 != 7]
    scans = [
        (cpi, time_s, [Drawn(60 + 45 * (1.8 * (cpi % 7)) / 4.9, None, 0.0, None, True, 90.0)])
        for cpi, time_s in enumerate(times_s)
    ]
    tracks = tracks_of(scans, Space.of(pluto, Processing(), range(CELLS)))
    assert [len(each.points) for each in tracks] == [7, 7, 7]
    assert [p.velocity_mps for x in tracks for p in x.points] == pytest.approx([45] * 21, abs=1)


@pytest.mark.parametrize(
    ("spacing", "angle_deg", "ambiguous"), [(0.5, 20, False), (0.5, -80, True), (1.5, 10, True)]
)
def test_points_have_x_and_y_and_mark_an_angle_that_may_be_an_alias(spacing, angle_deg, ambiguous):
    line = SAMPLING.model_copy(update={"positions_wavelengths": ((0, 0), (spacing, 0))})
    scans = [(i, 0.064 * i, [Drawn(50.0 + i, None, angle_deg, None, True, 40)]) for i in range(6)]
    (track,) = tracks_of(scans, Space.of(line, Processing(), range(CELLS)))
    first = track.points[0]
    along = np.exp(1j * np.radians(angle_deg)) * 50 * CELL_M
    assert (first.x_m, first.y_m) == pytest.approx((along.imag, along.real), abs=0.05)
    assert {each.angle_ambiguous for each in track.points} == {ambiguous}


def test_a_target_whose_angle_flips_between_grating_lobes_is_one_track():
    line = SAMPLING.model_copy(update={"positions_wavelengths": ((0, 0), (1, 0))})
    angles_deg = [29.0, -31.0] * 10
    scans = [
        (i, 0.064 * i, [Drawn(50.0 + i, None, x, None, True, 40)]) for i, x in enumerate(angles_deg)
    ]
    (track,) = tracks_of(scans, Space.of(line, Processing(), range(CELLS)))
    assert track.hits == 20
    assert [each.angle_deg for each in track.points] == pytest.approx([29] * 20, abs=0.5)


def test_a_crowd_is_not_taken_for_a_receiver_that_gives_images():
    def plots(cpi):
        pair = [Drawn(x, 0.0, 0.0, None, True, 20.0, db) for x, db in ((60, 15), (CELLS - 60, 9))]
        return [Drawn(30 + 0.32 * cpi, 0.1, 10.0, None, True, 90.0, 25.0), *pair]

    assert not tracks_of((cpi, 0.064 * cpi, plots(cpi)) for cpi in range(20)).warnings


def test_a_view_is_told_which_tracks_are_in_sight():
    tracking = Tracking(SPACE, TrackRules(), 0, in_nats=True)
    for cpi in range(36):
        cells = [50.0] * (cpi < 30) + [90.0] * (cpi > 24)
        tracking.add(cpi, 0.064 * cpi, [Drawn(x, None, 0.0, None, True, 9.0) for x in cells])
    now = [(each.id, round(each.cell), each.in_sight) for each in tracking.tracker.present()]
    assert now == [(1, 50, False), (2, 90, True)]


def test_a_view_of_only_a_tracks_coast_beside_a_fixed_return_breaks_nothing():
    tracking = Tracking(SPACE, TrackRules(), 0, in_nats=True)
    for cpi in range(36):
        plots = [Drawn(9.0, None, 0.0, None, True, 30.0, fixed=True)]
        plots += [Drawn(50.0 + cpi, None, 0.0, None, True, 30.0)] * (cpi < 30)
        tracking.add(cpi, 0.064 * cpi, plots)
    assert [each.kind for each in tracking.tracker.since(31)] == ["fixed", "mover"]


def test_rehearsal_leaves_no_kernel_to_compile_in_a_live_run():
    check = "from hil.tracking import filters, session; session.rehearse(); "
    check += "assert filters.refilter.signatures"
    assert subprocess.run([sys.executable, "-c", check], check=False).returncode == 0


def test_a_long_track_keeps_few_steps_in_memory_and_loses_none():
    tracking = Tracking(SPACE, TrackRules(), 0, in_nats=True)
    most = 0
    target = WEAVING.model_copy(update={"velocity_mps": 0})
    for scan in Sensor(pd=1, false_rate=0).scans([target], 1000, 0):
        tracking.add(*scan)
        most = max([most, *(len(each.steps) for each in tracking.tracker._live)])
    (recent,) = tracking.tracker.since(700)
    (track,) = tracks = tracking.finish("a", 0)
    assert 0 < most < 200
    assert [each.cpi for each in track.points] == list(range(1000))
    assert [each.cpi for each in recent.points] == list(range(700, 1000))
    assert (track.points[-1].cpi, track.points[95:98][1].cpi) == (999, 96)
    assert pickle.loads(pickle.dumps(tracks)) == tracks  # as a cluster's worker sends them


def test_a_clock_that_leaps_and_a_flood_of_plots_break_nothing():
    scans = list(Sensor().scans([WEAVING], 60, 0))
    scans[20] = 20, -5.0, scans[20][2]
    scans[30] = 30, 1e9, scans[30][2]
    scans[40] = 40, scans[40][1], next(Sensor(false_rate=3000).scans([], 1, 0))[2]
    points = [each for track in tracks_of(scans) for each in track.points]
    assert len(points) > 40
    assert np.isfinite([[each.cell, each.velocity_mps] for each in points]).all()


def test_the_kernels_follow_longhand_algebra():
    """One step of an IMM filter, with a plot that has no Doppler."""
    rng = np.random.default_rng(0)
    model = SPACE.scales
    old, predicted, new = (np.zeros(1, FILTER) for _ in range(3))
    roots = rng.normal(size=(MODELS, STATES, STATES))
    means = rng.normal(50, 0.5, (MODELS, STATES))
    covariances = roots @ roots.mT
    weights = rng.dirichlet(np.ones(MODELS))
    old["means"] = means
    old["covariances"] = covariances
    old["weights"] = weights
    old["cell_noise"] = 0.3
    old["bearing"] = np.nan
    step, noise, switch = motion = motion_over(SPACE, 0.02)
    predict(old, np.zeros(1, np.intp), motion, predicted)
    plots = SPACE.plots([Drawn(51.3, None, 0.0, None, True, 5.0)])
    fits = np.zeros(1, FIT)
    plots["unit"] = 1
    plots["blur"] = 1
    assert gate(model, predicted, plots, fits) == 1
    filters.update(model, predicted, plots, fits, np.array([(0, 0, 0, 0, 1)], LINK), new)

    joint = switch * weights[:, None]
    likelihoods = []
    for m in range(MODELS):
        shares = joint[:, m] / joint[:, m].sum()
        x = shares @ means
        spread = covariances + np.einsum("ki,kj->kij", means - x, means - x)
        x = step @ x
        p = step @ np.tensordot(shares, spread, 1) @ step.T + noise[m]
        s = p[CELL, CELL] + 0.3
        gain = p[:, CELL] / s
        off = new["means"][0, m] - x - gain * (51.3 - x[CELL])
        off[DOPPLER] -= round(off[DOPPLER])
        np.testing.assert_allclose(off, 0, atol=1e-9)
        np.testing.assert_allclose(new["covariances"][0, m], p - s * np.outer(gain, gain))
        likelihoods.append(joint[:, m].sum() * stats.norm.pdf(51.3, x[CELL], np.sqrt(s)))
    np.testing.assert_allclose(new["weights"][0], likelihoods / np.sum(likelihoods))


def test_a_track_that_is_led_from_one_fixed_return_to_another_is_no_mover():
    cells = [20.0] * 40 + [21.0, 22.5, 24.0, 25.5] + [26.5] * 40
    scans = [
        (cpi, CPI_S * cpi, [Drawn(cell, None, 0, None, True, 60, fixed=cpi not in range(40, 44))])
        for cpi, cell in enumerate(cells)
    ]
    tracks = tracks_of(scans)
    assert [(each.kind, each.points[0].cell) for each in tracks] == [("fixed", 20), ("fixed", 26.5)]
