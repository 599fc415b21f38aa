"""Each of the tracker's rules earns its place: some scene of the benchmark is worse without it."""

import functools

import pytest

from benchmarks.baselines.track_rules import WITHOUT
from benchmarks.scenes.drawn import DRAWN
from benchmarks.scenes.tracked import SCENES, public
from benchmarks.tracks import Totals

# A scene and the seeds in which the rule shows, or else a public recording.
WITNESSES = {
    "no absurd manoeuvre": ("misscaled", 0),
    "no absurd swerve between distant CPIs": ("low-duty", 2, 6),
    "Doppler may stray from range rate": ("misscaled", 0),
    "range rate may escape Doppler": ("misscaled", 0),
    "a bearing may change": ("across", 0),
    "weak plots are blurred": ("strollers", 6),
    "some plots are wild": ("lobes", 0, 1, 2),
    "a target keeps its strength": ("strollers", 6),
    "a bright target inherits no false plots": ("strollers", 6),
    "a coasting track reaches little": ("clicks", 1),
    "limbs reach a stride": ("close-up", 1),
    "limbs are not fast": ("overtaking", 0),
    "a far weaker plot is a part": ("strollers", 6),
    "parts count as false plots": ("strollers", 3, 5, 6),
    "false plots are mapped": ("thicket", 0),
    "false plots come in gusts": ("cars", 2),
    "a gust's plots are alike": ("cars", 2),
    "candidates rival tracks": ("crossing", 7),
    "a bright echo masks its neighbours": ("crossing", 7),
    "a doubtful plot is hedged": ("dim", 5),
    "two plots are no track": ("clicks", 1),
    "speed needs evidence": ("clicks", 1),
    "a long coast ends a track": ("relay", 0),
    "a long gap is not bridged": ("relay", 0),
    "a lost track is resumed": ("fade", 0),
    "only by what it foretells": ("low-duty", 0),
    "its last plots may be false": ("astray", 0, 1, 2),
    "a new track is followed back": ("crossing", 4, 16),
    "tracks that met may swap": ("crossing", 2),
    "range rate checks Doppler's sign": ("reversed-sign", 0),
    "marked plots make a fixed track": ("seated", 0),
    "bushes sway": ("rustle", 0),
    "a crawl is no mover": ("one-cell", 0),
    "a tone outstays any mover": ("one-cell", 0),
    "a fixed return fidgets": ("seated", 0),
    "a ghost is weaker": ("in-step", 0),
    "a ghost may go straight": ("hallway", 0),
    "but then it is faint": ("in-step", 0),
    "and shares the Doppler": ("nearly-in-step", 0),
    "or else goes far": ("nearly-in-step", 1),
    "a target has a halo": ("hallway", 0),
    "images are dropped": ("siradar-16",),
    "a receiver keeps giving them": ("siradar-16",),
    "so are repeats at zero beat": ("siradar-32",),
}


@functools.cache
def trial(scene, seed):
    return (DRAWN | SCENES)[scene](seed)


@pytest.mark.slow
@pytest.mark.parametrize("rule", WITHOUT)
def test_a_scene_is_worse_without_it(rule, public_data):
    scene, *seeds = WITNESSES[rule]
    trials = [trial(scene, seed) for seed in seeds]
    if not seeds:
        trials = [public(public_data("siradar-out-and-back/out-and-back.json").parents[1])[scene]()]
    without = Totals([each.outcome(**WITHOUT[rule]) for each in trials])
    assert without.is_worse_than(Totals([each.outcome() for each in trials]))
