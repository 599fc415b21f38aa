"""One pass of the chain over a source. Live capture and replay both go through here."""

import math
from collections.abc import Callable, Container, Iterable, Sequence
from functools import cache
from pathlib import Path

from threadpoolctl import ThreadpoolController

from hil.burst import Burst, FlagCounts
from hil.chain.detection_chain import Compressed, DetectionChain, Prepared
from hil.chain.results import CpiResult, Result
from hil.chain.summary import Summary, spans
from hil.chain.track_stage import TrackStage, space_of
from hil.config.injection import Injection
from hil.dsp.conditioning import FirstLook
from hil.dsp.cube import Filtered
from hil.dsp.repair import Repairs
from hil.runtime.relay import Step, in_batches, relay
from hil.simd.jit import n_threads
from hil.studies.injection import Injector
from hil.studies.score import Score

Watcher = Callable[[Burst, CpiResult], None]

_WORTH_THREADS = 1 << 18  # samples in a CPI, times its beams; below this, Python's work dominates
_MOST_BATCHED = 1 << 17  # samples in a CPI; a longer one pushes the code out of the cache anyway
_BATCH = 16  # CPIs
_ONE_AT_A_TIME = 1 << 23  # samples in a CPI; above this, each one in flight takes about 1 GB
_MOST_THREADS = 4  # the ordered step is about a quarter of the work

_blas = cache(ThreadpoolController)  # finding the libraries takes as long as a small CPI


class Run:
    """A capture gives its own `flags`, since it records more CPIs than it may have time to test.

    Attributes:
        notes: Warnings from outside the chain.
        skipped: The CPIs that detection had no time for.
        halted: True if the detector failed, and so skipped the rest.
    """

    def __init__(
        self,
        chain: DetectionChain,
        injection: Injection | None = None,
        flags: FlagCounts | None = None,
        tracker_stage: TrackStage | None = None,
    ) -> None:
        self.tracker_stage = tracker_stage
        self.chain = chain
        self.flags = flags or FlagCounts()
        self._counts_flags = not flags
        self._inject = Injector(injection, chain) if injection else None
        self.summary = Summary(chain)
        has_truth = injection or chain.setup.n_targets is not None
        self.score = Score.of(chain.setup) if has_truth else None
        self.notes: list[str] = []
        self.skipped = 0
        self.halted = False

    def over(
        self,
        bursts: Iterable[Burst],
        watch: Watcher = lambda *_: None,
        *,
        threaded: bool = True,
        at_hand: Callable[[], bool] = lambda: False,
        only_tracked: Container[int] = (),
    ) -> None:
        """Test them all. `watch` sees each CPI, in order, but perhaps from another thread.

        Short CPIs go in batches, for as long as `at_hand` says that the next needs no wait.
        The CPIs that are `only_tracked` go to the tracker, and count for nothing else.
        """
        chain = self.chain
        tracker_stage = self.tracker_stage

        def declutter(item: tuple[Burst, Compressed]) -> tuple[Burst, Filtered, Repairs]:
            burst, compressed = item
            if self._inject:
                burst, echoes = self._inject(burst, compressed.data)
                compressed.data[:] += echoes
            return burst, chain.filter(burst, compressed), compressed.repairs

        def look(
            item: tuple[Burst, Filtered, Repairs],
        ) -> tuple[Burst, Filtered, FirstLook, Repairs]:
            burst, filtered, repairs = item
            return burst, filtered, chain.look(filtered), repairs

        def test(item: tuple[Burst, Prepared]) -> tuple[Burst, CpiResult, CpiResult]:
            burst, prepared = item
            if not tracker_stage or tracker_stage.chain is chain:
                return burst, *2 * (chain.test(prepared),)
            if burst.index in only_tracked:
                return burst, *2 * (tracker_stage.chain.retest(prepared),)
            return burst, *chain.test_with(tracker_stage.chain, prepared)

        def count(item: tuple[Burst, CpiResult, CpiResult]) -> None:
            burst, result, weak = item
            time_s = chain.mid_time_s(result.cube)
            if tracker_stage:
                weak = tracker_stage.chain.mark_fixed(weak, time_s)
                tracker_stage.add(weak, time_s)
            if burst.index in only_tracked:
                return
            shared = tracker_stage and tracker_stage.chain is chain
            result = weak if shared else chain.mark_fixed(result, time_s)
            self.summary.add(result)
            if self._counts_flags:
                self.flags.add(burst.flags)
            if self.score:
                self.score.add(burst.truth, result.detections, chain.cells)
            watch(burst, result)

        steps = (
            Step(lambda burst: (burst, chain.compress(burst)), in_order=False),
            Step(declutter, in_order=True),
            Step(look, in_order=False),
            Step(lambda item: (item[0], chain.model(*item[1:])), in_order=True),
            Step(test, in_order=False),
            Step(count, in_order=True),
        )
        samples = math.prod(chain.sampling.shape[:3])
        ours = chain.detector.traits.thread_safe  # a user's function sees one CPI at a time
        threaded &= ours and samples <= _ONE_AT_A_TIME
        threaded &= samples * len(chain.beams.angles_deg) >= _WORTH_THREADS
        most = _BATCH if ours and samples < _MOST_BATCHED else 1
        with _blas().limit(limits=1):  # its threads would only fight over such small matrices
            relay(
                *in_batches(bursts, steps, most, at_hand),
                min(n_threads(), _MOST_THREADS) if threaded else 1,
            )

    def result(self, damaged: Sequence[int] = (), recording: Path | None = None) -> Result:
        """`damaged` lists the CPIs that the source could not give."""
        summary = self.summary
        warnings = list(self.notes)
        if damaged:
            warnings.append(f"skipped damaged CPI {spans(damaged)}: bad checksum")
        if self.skipped:
            why = "failed" if self.halted else "fell behind"
            warnings.append(
                f"detection {why} and skipped {self.skipped} CPIs; 'hil replay' tests them all"
            )
        warnings += self.flags.warnings(self.chain.setup) + summary.warnings()
        warnings += self.score.warnings() if self.score else []
        tracks = self.tracker_stage.finish(warnings) if self.tracker_stage else None
        return Result(
            detector=self.chain.name,
            pfa=self.chain.processing.pfa,
            cpis=summary.cpis,
            skipped=self.skipped,
            tests=summary.tests,
            crossings=summary.crossings,
            flags=self.flags.by_name(),
            score=self.score.totals() if self.score else None,
            warnings=warnings if tracks is None else tracks.warnings,
            detections=summary.detections,
            damaged=list(damaged),
            recorded=self.flags.cpis,
            recording=recording,
            training=self.chain.detector.training,
            sampling=self.chain.sampling,
            space=space_of(self.chain),
            tracks=tracks,
            fixed_crossings=summary.fixed_crossings,
            sensitivity=summary.sensitivity.mean,
            fixed_cells=dict(summary.fixed_cells),
            scans=summary.scans,
            traits=self.chain.detector.traits,
        )
