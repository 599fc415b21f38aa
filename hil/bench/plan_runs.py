"""A plan's scenarios, run through a cabled radio or injected into a recording."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial

from hil.bench.channel_calibration import calibration_of
from hil.bench.playback import Playback
from hil.bench.verdicts import Check, Tally
from hil.burst import Burst, Setup, Transceiver
from hil.chain import track_stage
from hil.chain.choices import Choices
from hil.chain.detection_chain import DetectionChain
from hil.chain.results import CpiResult
from hil.config.calibration import Calibration
from hil.config.injection import Injection
from hil.config.plan import Plan, Scenario
from hil.config.profile import Profile
from hil.config.scene import SURROUNDINGS, Scene
from hil.errors import InputError
from hil.runtime.run import Run
from hil.storage.reader import Reader
from hil.studies.footprint import true_cells
from hil.studies.track_score import TrackScore

Advance = Callable[[], None]

_UNSEEN_DB = -100.0


def _check_measurable(scenario: Scenario, chain: DetectionChain) -> None:
    sampling = chain.sampling
    where = f"scenario {scenario.name!r}"
    if scenario.expect.angle_error_deg_at_most and sampling.channels == 1:
        raise InputError(f"{where} limits the angle error, but one channel tells no angles")
    if scenario.targets and not (sampling.cell_m and sampling.prt_s):
        raise InputError(f"{where} is in metres and seconds, but the data has no cell size or PRT")
    for target in scenario.targets:
        if round(true_cells(target, sampling)[0]) not in chain.cells:
            low, high = (sampling.range_m(chain.cells[end]) for end in (0, -1))
            raise InputError(
                f"{where} has a target at {target.range_m:g} m, outside the tested {low:.4g} to "
                f"{high:.4g} m"
            )


def _weak(choices: Choices, chain: DetectionChain) -> DetectionChain:
    """The chain that feeds the tracker. It has the same detector only if one was named."""
    named = "detector" in choices.changes
    return track_stage.weakened(chain, None if named else track_stage.DETECTOR)


def _tally(
    plan: Plan,
    choices: Choices,
    scenario: Scenario,
    chain: DetectionChain,
    bursts: Iterable[Burst],
    advance: Advance,
    injection: Injection | None = None,
) -> Tally:
    tracks = scenario.expect.tracks
    tracker_stage = track_stage.TrackStage(_weak(choices, chain), plan.tracking) if tracks else None
    tally = Tally(chain.sampling)
    track_score = TrackScore(track_stage.space_of(chain))

    def watch(burst: Burst, result: CpiResult) -> None:
        tally.add(burst, result, chain.cells)
        if tracks:
            track_score.add(burst.index, burst.truth)
        advance()

    # On one thread, so that none is left playing to a radio after Ctrl-C.
    run = Run(chain, injection, tracker_stage=tracker_stage)
    run.over(itertools.islice(bursts, scenario.cpis), watch, threaded=False)
    tally.tracks = track_score.totals(tracker_stage.finish([])) if tracker_stage else None
    return tally


def n_runs(scenario: Scenario, *, recorded: bool) -> int:
    """Two if anything but noise could pass for its targets: once with them, and once without."""
    others = recorded or any(getattr(scenario, key) for key in SURROUNDINGS if key != "targets")
    return 2 if others and scenario.expect.of_targets else 1


def _judge(
    plan: Plan, scenario: Scenario, scene: Scene, play: Callable[[Scene], Tally], *, recorded: bool
) -> Iterator[Check]:
    """Decoys beside a target miss clutter that moves with it, so the targets are also dimmed."""
    tally = play(scene)
    blank = None
    if n_runs(scenario, recorded=recorded) > 1:
        unseen = tuple(each.model_copy(update={"snr_db": _UNSEEN_DB}) for each in scene.targets)
        blank = play(scene.model_copy(update={"targets": unseen}))
    return tally.results(scenario.name, scenario.expect, plan.confidence, blank)


def by_injection(plan: Plan, choices: Choices, reader: Reader, advance: Advance) -> Iterator[Check]:
    """Run a plan on a recording, which has its own clutter and jammers; only targets are added."""

    def play(scenario: Scenario, scene: Scene) -> Tally:
        injection = None
        if scene.targets:
            table = scene.model_dump(include={"seed", "repeat_s", "targets"})
            injection = Injection.parse(table, f"scenario {scenario.name!r}")
        bursts = (replace(burst, truth=()) for burst in reader)
        return _tally(
            plan, choices, scenario, choices.chain_for(reader), bursts, advance, injection
        )

    chain = choices.chain_for(reader)
    for scenario in plan.scenarios:
        _check_measurable(scenario, chain)
    for scenario in plan.scenarios:
        scene = plan.scene(scenario)
        yield from _judge(plan, scenario, scene, partial(play, scenario), recorded=True)


class Loop:
    """A plan to play through cables. Making one checks the plan, and finds its thresholds."""

    def __init__(
        self, plan: Plan, choices: Choices, profile: Profile, calibration: Calibration | None
    ) -> None:
        self._plan = plan
        self._choices = choices
        self._profile = profile
        self._pairs = plan.bench.wiring == "pairs"
        if calibration and self._pairs:
            raise InputError(
                "--calibration needs splitter wiring; with pairs, each run measures its own cables"
            )
        self.playback = Playback(profile, plan.bench.wiring)
        self._setup = replace(Setup.planned(profile), calibration=calibration)
        self._processing = choices.applied_to(profile.processing)
        self._build = choices.builder(self._processing)
        chain = DetectionChain(self._setup, self._processing, build=self._build)
        for scenario in plan.scenarios:
            _check_measurable(scenario, chain)
            if not self._pairs and any(target.angle_deg for target in scenario.targets):
                raise InputError(
                    f"scenario {scenario.name!r} has a target off boresight, which a splitter "
                    'cannot play; set its angle_deg to 0, or use wiring = "pairs"'
                )
        self._scenes = [self._kept_in_view(each, chain) for each in plan.scenarios]
        chain.prepare(live=True)
        if any(each.expect.tracks for each in plan.scenarios):
            _weak(choices, chain).prepare(live=True)
            track_stage.prepare_tracker()
        self._thresholds = chain.thresholds
        self._thresholds.seal()
        self._healthy_db = plan.bench.loop_snr_db

    def _kept_in_view(self, scenario: Scenario, chain: DetectionChain) -> Scene:
        """The scenario's scene, whose targets start over before one leaves the tested cells."""
        scene = self._plan.scene(scenario)
        cpi_s = self._profile.cpi_s
        walk = partial(true_cells, sampling=chain.sampling)
        for index in range(1, scenario.cpis if scene.targets else 0):
            if index * cpi_s >= (scene.repeat_s or float("inf")):
                break
            ends = (round(walk(target.after(index * cpi_s))[-1]) for target in scene.targets)
            if any(cell not in chain.cells for cell in ends):
                return scene.model_copy(update={"repeat_s": index * cpi_s * (1 - 1e-9)})
        return scene

    def simulated(self, board: Scene) -> Scene:
        """A simulated board, cabled as the plan says unless its scene has a cable of its own."""
        bench = self._plan.bench
        if board.cable or bench.loop_snr_db is None:
            return board.cabled(bench.wiring)
        return board.cabled(bench.wiring, self.playback.attenuation_for(bench.loop_snr_db))

    def sound(self, radio: Transceiver) -> float:
        """Measure the cables, before `run`. Gives the loop's SNR in dB."""
        setup = replace(self._setup, settings=radio.setup.settings)
        loop = self.playback.sound(radio, setup)
        cables = calibration_of(setup, loop, None)  # which refuses a channel that has no signal
        if self._pairs:  # cables differ in length; a loss of gain is left to show
            channels = tuple(each.model_copy(update={"gain_db": 0}) for each in cables.channels)
            self._setup = replace(
                setup, calibration=cables.model_copy(update={"channels": channels})
            )
        snr_db = float(loop.snr_db.mean())
        self._healthy_db = snr_db if self._healthy_db is None else self._healthy_db
        return snr_db

    def run(self, radio: Transceiver, advance: Advance) -> Iterator[Check]:
        def play(scenario: Scenario, scene: Scene) -> Tally:
            assert self._healthy_db is not None
            bursts = self.playback(radio, scene, self._healthy_db)
            chain = DetectionChain(
                self._setup, self._processing, thresholds=self._thresholds, build=self._build
            )
            return _tally(self._plan, self._choices, scenario, chain, bursts, advance)

        for scenario, scene in zip(self._plan.scenarios, self._scenes, strict=True):
            yield from _judge(self._plan, scenario, scene, partial(play, scenario), recorded=False)
