"""Detection and tracking together: people, multipath, gusts, rough sites and real recordings."""

import numpy as np
import pytest
from scipy import stats

import hil
from benchmarks.scenes import tracked
from benchmarks.scenes.sites import SITES
from benchmarks.scenes.tracked import Fmcw


def kinds(tracks):
    return sorted(each.kind for each in tracks)


def test_tones_that_claim_a_speed_are_fixed():
    trial = tracked.tones(0)
    tracks = trial.plots.tracks()
    assert kinds(tracks) == ["fixed", "fixed", "mover"]
    assert trial.outcome().held[0] >= 25 / 30
    for track in tracks.strongest(3)[1:]:
        assert len({(each.range_m, each.velocity_mps) for each in track.points}) == 1
        assert track.points[0].velocity_mps == 0


def test_bounces_are_ghosts_of_their_target():
    trial = tracked.ghosts(0)
    tracks = trial.plots.tracks()
    (mover,) = tracks.movers
    assert [each.ghost_of for each in tracks if each is not mover] == [mover.id] * 2
    assert kinds(tracks) == ["ghost", "ghost", "mover"]
    assert trial.outcome().held[0] >= 45 / 50


@pytest.mark.slow
def test_crossing_people_keep_their_identities_in_coarse_cells():
    def is_held(outcome):
        walker, runner = outcome.held
        return walker >= 14 / 16 and runner >= 10 / 12 and not outcome.false + outcome.extra

    assert sum(is_held(tracked.crossing(seed).outcome()) for seed in range(8)) >= 7


@pytest.mark.slow
@pytest.mark.parametrize("scene", [tracked.gusts, tracked.bursts])
def test_gusts_and_bursts_give_no_movers(scene):
    assert not scene(2).plots.tracks().movers


@pytest.mark.slow
def test_fast_cars_are_tracked_through_gusts():
    outcome = tracked.cars(0).outcome()
    assert min(outcome.held) > 0.8
    assert (outcome.false, outcome.extra) == (0, 0)
    assert outcome.error_mps < 0.5


@pytest.mark.slow
def test_walkers_and_a_drone_cross_without_swapping():
    outcome = tracked.walkers(3).outcome()
    assert min(outcome.held) >= 80 / 90
    assert (outcome.false, outcome.extra) == (0, 0)


@pytest.mark.slow
@pytest.mark.parametrize("site", SITES)
def test_a_weaving_target_is_one_mover_at_a_rough_site(site):
    outcome = tracked.weaver(site, 0).outcome()
    assert outcome.held[0] >= 0.9
    assert outcome.false <= stats.poisson.ppf(0.95, tracked.SITE_CPIS / 1000)


def test_a_result_gives_the_tracks_of_its_recording_though_cpis_were_not_tested():
    scene = Fmcw((90, 16, 64), 0.3, 10e9, 1e-3)
    scene.echo(4 + 3 * scene.t, 8)
    scene.data[30:60] = 0
    np.save("a.npy", scene.data)
    hil.import_file("a.npy", "a.h5", axes="cpi,pulse,sample", domain="fmcw", **scene.scales)
    tracks = hil.track("a.h5")
    assert len(tracks) == 1
    assert hil.track(hil.replay("a.h5", detector="auto", pfa=tracks.pfa)) == tracks


@pytest.fixture
def public(public_data):
    return tracked.public(public_data("acconeer-sitter/breathing-sitting.h5").parents[1])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["a121-16", "a121-64", "a121-scaled-64", "siradar-16"])
def test_a_real_target_is_one_mover_among_its_ghosts(public, name):
    tracks = public[name]().plots.tracks()
    (mover,) = tracks.movers
    assert {each.ghost_of for each in tracks if each.kind == "ghost"} == {mover.id}


@pytest.mark.slow
def test_a_real_sitter_is_one_track_at_rest(public):
    tracks = public["sitter"]().plots.tracks()
    (sitter,) = (x for x in tracks if any(3.5 < each.cell < 7.5 for each in x.points))
    assert (sitter.kind, sitter.points[0].cell) == ("fixed", pytest.approx(6, abs=0.5))
    assert sitter.points[-1].cpi - sitter.points[0].cpi > 700
    assert max(abs(each.velocity_mps) for each in sitter.points) < 0.5
