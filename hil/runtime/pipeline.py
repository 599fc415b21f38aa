"""Acquisition, recording and detection, overlapped. Recording comes first."""

import logging
import math
import os
import queue
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Self

from hil import signals
from hil.burst import Burst
from hil.runtime.run import Run, Watcher

log = logging.getLogger(__name__)

# For each queue: seconds of a radio's data, and little of a small computer's memory.
QUEUE_BYTES = 64 << 20
_MOST_QUEUED = 1024  # bounds the queue where CPIs are tiny
_NICENESS = 10  # detection then gets about a tenth of a core that acquisition also wants
_GRACE_S = 2.0  # for detection to finish in, after Ctrl-C


class _Stage:
    """A thread behind a bounded queue. After a failure it only empties the queue."""

    def __init__(
        self, work: Callable[[Iterator[Burst]], None], room: int, fresh_s: float = math.inf
    ) -> None:
        self._queue: queue.Queue[tuple[float, Burst] | None] = queue.Queue()
        self._room = threading.Semaphore(room)
        self._fresh_s = fresh_s
        self.failure: BaseException | None = None
        self.abandoned = False
        self.refused = 0
        self.discarded = 0  # each is counted by one thread only
        self._ended = threading.Event()  # a join that is interrupted can end early
        threading.Thread(target=self._run, args=(work,), daemon=True).start()

    def put(self, burst: Burst, *, wait: bool) -> None:
        if self._room.acquire(blocking=wait):
            self._queue.put((time.monotonic() + self._fresh_s, burst))
        else:
            self.refused += 1

    def has_more(self) -> bool:
        return self._queue.qsize() > 0 and math.isinf(self._fresh_s)  # a stale one may be dropped

    def _bursts(self) -> Iterator[Burst]:
        while item := self._queue.get():
            self._room.release()
            if self.abandoned or time.monotonic() > item[0]:
                self.discarded += 1
            else:
                yield item[1]
        self._queue.put(None)  # for any other reader

    def _run(self, work: Callable[[Iterator[Burst]], None]) -> None:
        try:
            work(self._bursts())
        except BaseException as error:
            self.failure = error
            self.abandoned = True
            for _ in self._bursts():
                pass
        finally:
            self._ended.set()

    def finish(self, seconds: float | None = None) -> bool:
        self._queue.put(None)
        return self._ended.wait(seconds)


class Pipeline:
    """Each burst that is put in is recorded, and then tested unless too many are waiting.

    Args:
        patient: Wait for detection instead. That suits a source that is not bound to a clock.
        fresh_s: Also skip a burst that has waited this long, for someone who is watching.
    """

    def __init__(
        self,
        record: Callable[[Burst], None],
        run: Run | None,
        burst_bytes: int,
        watch: Watcher = lambda *_: None,
        *,
        patient: bool = False,
        fresh_s: float = math.inf,
    ) -> None:
        self._record = record
        self._run = run
        self._watch = watch
        self._patient = patient
        self.recorded = 0
        room = min(max(QUEUE_BYTES // burst_bytes, 2), _MOST_QUEUED)
        self._detector = (
            _Stage(self._detect, room, math.inf if patient else fresh_s) if run else None
        )
        self._writer = _Stage(self._write, room)

    def _write(self, bursts: Iterator[Burst]) -> None:
        for burst in bursts:
            self._record(burst)
            self.recorded += 1
            if self._detector and self._run:
                self._detector.put(burst, wait=self._patient)
                self._run.skipped = self._detector.refused + self._detector.discarded

    def _detect(self, bursts: Iterator[Burst]) -> None:
        assert self._run
        if sys.platform == "linux" and not self._patient:  # only there is niceness a thread's own
            with suppress(OSError):
                os.nice(_NICENESS)
        try:
            self._run.over(bursts, self._watch, at_hand=self._has_more)
        except Exception as error:
            self._run.halted = True
            log.warning("detection has stopped, but recording goes on: %s", error)
            raise

    def _has_more(self) -> bool:
        return bool(self._detector and self._detector.has_more())

    def put(self, burst: Burst) -> None:
        """Waits if the disk is behind, and raises if it has failed."""
        if self._writer.failure:
            raise self._writer.failure
        self._writer.put(burst, wait=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        detector = self._detector
        try:
            with signals.deferred():
                self._writer.finish()
            if (
                detector
                and not detector.finish(_GRACE_S)
                and not isinstance(error, KeyboardInterrupt)
            ):
                log.warning("all is recorded, and detection is catching up; Ctrl-C skips the rest")
                detector.finish()
        finally:
            if detector and self._run:
                detector.abandoned = True
                detector.finish(_GRACE_S)  # one that is stuck is left behind
                self._run.skipped = self.recorded - self._run.summary.cpis
        if failure := self._writer.failure or (detector and detector.failure):
            raise failure
