"""Acquisition, recording and detection, overlapped. Recording comes first."""

import math
import os
import queue
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import Self

from hil.burst import Burst
from hil.config.sampling import Sampling
from hil.errors import InputError
from hil.radio import signals
from hil.studies.run import Run, Watcher

QUEUE_BYTES = 64 << 20
_MOST_QUEUED = 1024
_NICENESS = 10
_GRACE_S = 2.0  # for detection to finish in, after Ctrl-C
_LATE_S = 0.5


class _Stage:
    """A thread behind a bounded queue. After a failure it only empties the queue."""

    def __init__(self, work: Callable[[Iterator[Burst]], None], room: int) -> None:
        self.queue: queue.Queue[Burst | None] = queue.Queue()
        self._room = threading.Semaphore(room)
        self.failure: BaseException | None = None
        self.abandoned = False
        self._ended = threading.Event()  # a join that is interrupted can end early
        threading.Thread(target=self._run, args=(work,), daemon=True).start()

    def put(self, burst: Burst, *, wait: bool) -> bool:
        if taken := self._room.acquire(blocking=wait):
            self.queue.put(burst)
        return taken

    def _bursts(self) -> Iterator[Burst]:
        while (burst := self.queue.get()) is not None:
            self._room.release()
            if not self.abandoned:
                yield burst
        self.queue.put(None)  # for any other reader

    def _run(self, work: Callable[[Iterator[Burst]], None]) -> None:
        try:
            work(self._bursts())
        except BaseException as error:
            self.failure, self.abandoned = error, True
            for _ in self._bursts():
                pass
        finally:
            self._ended.set()

    def finish(self, seconds: float | None = None) -> bool:
        self.queue.put(None)
        return self._ended.wait(seconds)


class Pipeline:
    """Each burst that is put in is recorded, and then scanned unless too many are waiting.

    Args:
        patient: Wait for detection instead. That suits a source that is not bound to a clock.
    """

    def __init__(
        self,
        record: Callable[[Burst], None],
        run: Run | None,
        burst_bytes: int,
        watch: Watcher = lambda *_: None,
        *,
        patient: bool = False,
    ) -> None:
        self._run, self.recorded = run, 0
        room = min(max(QUEUE_BYTES // burst_bytes, 2), _MOST_QUEUED)

        def detect(bursts: Iterator[Burst]) -> None:
            if sys.platform == "linux" and not patient:  # only there is niceness a thread's own
                with suppress(OSError):
                    os.nice(_NICENESS)
            if run:
                run.over(bursts, watch)

        detector = _Stage(detect, room) if run else None

        def write(bursts: Iterator[Burst]) -> None:
            for burst in bursts:
                record(burst)
                self.recorded += 1
                if detector and run:
                    run.skipped += not detector.put(burst, wait=patient)

        self._detector, self._writer = detector, _Stage(write, room)

    def put(self, burst: Burst) -> None:
        """Waits if the disk is behind, and raises if it has failed."""
        if self._writer.failure:
            raise self._writer.failure
        self._writer.put(burst, wait=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        detector, interrupted = self._detector, isinstance(error, KeyboardInterrupt)
        try:
            if not interrupted:
                self._writer.finish()
            if detector and (not interrupted or self._writer.finish(_GRACE_S)):
                detector.finish(_GRACE_S if interrupted else None)
        finally:
            with signals.deferred():
                if detector:
                    detector.abandoned = True
                self._writer.finish()
                if detector and self._run:
                    detector.finish()
                    self._run.skipped = self.recorded - self._run.summary.cpis
        if failure := self._writer.failure or (detector and detector.failure):
            raise failure


def paced(
    bursts: Iterable[Burst], sampling: Sampling, *, least_s: float = 0, run: Run | None = None
) -> Iterator[Burst]:
    """At the pace of their timestamps or else of their PRT, and at least `least_s` apart.

    Given a run, bursts that it has fallen too far behind for are left out and counted.
    """
    due, last_s = time.monotonic(), None
    cpi_s = (sampling.prt_s or math.nan) * sampling.pulses
    for burst in bursts:
        step_s = 0.0 if last_s is None else burst.time_s - last_s
        step_s, last_s = step_s if math.isfinite(step_s) else cpi_s, burst.time_s
        if not math.isfinite(step_s):
            raise InputError("this recording has no times and no PRT, so it has no pace to keep")
        due += max(step_s, least_s)
        time.sleep(min(max(due - time.monotonic(), 0), 86_400))
        if run and time.monotonic() > due + _LATE_S:
            run.skipped += 1
        else:
            yield burst
