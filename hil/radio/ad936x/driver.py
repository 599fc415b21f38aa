"""A radio as a source of bursts. It transmits only when told to, and always ends quiet."""

import itertools
import logging
import math
import shlex
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from typing import Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from hil import signals
from hil.burst import Burst, Flag, Setup
from hil.config.beamformer import Weights
from hil.config.calibration import Calibration, element_weights
from hil.config.profile import Profile
from hil.config.settings import RadioSettings
from hil.errors import RunError
from hil.radio.ad936x.libiio import LinkError
from hil.radio.ad936x.quiet import STILL_ON, go_quiet
from hil.radio.ad936x.rig import Address, Rig
from hil.radio.ad936x.tdd_watch import TddWatch
from hil.radio.block import Block
from hil.radio.gating import Gate
from hil.radio.timing import Timing, Verdict

log = logging.getLogger(__name__)

_Out = TypeVar("_Out")
# Between looks at whether the settings are still ours. Each look costs round trips, which short
# CPIs cannot pay for every time.
_CHECK_S = 0.05
# The pause between tries doubles, so that a brief drop costs little and a rebooting board is not
# flooded.
_FIRST_PAUSE_S = 0.01
_LONGEST_PAUSE_S = 0.5
_MOST_TRIMS = 2  # one mends a wrong frame, and a second undoes one that a passing fault caused
_CPIS_TO_SEE = 4  # a Phaser that has heard no echo by then is worth a warning
_RUNNING_FREE = "TX and RX run free instead, with range zero from the leakage"
_PARTING_WORDS = (
    "the transmitter is off, and its LO is left powered down. Before another program transmits, "
    "run: hil board restore --uri %s"
)
NO_FIR = (
    "this firmware refuses a FIR filter, so the radio runs without one, and the edges of its band "
    "are filtered less cleanly"
)
EXTERNAL_REMEDY = "Lock it to the radio's reference clock, or correct carrier_hz and prt_s."


class Annotator(Protocol):
    """Adds to a burst what only the board can tell."""

    def __call__(self, burst: Burst, read: Callable[[str, str], str]) -> Burst: ...


class Radio:
    """A running radio. It logs each link failure, recovery and note at once, as a warning.

    One thread uses it, and any thread may call `halt`. The first then gets SystemExit.

    Attributes:
        timing_notes: Those of the `notes` that are about the pulses' timing.
        timed_cpis: How many CPIs had echoes or leakage enough to check that timing.
    """

    def __init__(self, address: Address, profile: Profile, *, transmit: bool) -> None:
        self._address = address
        self._profile = profile
        self._period = profile.played() if transmit else None
        self.annotate: Annotator | None = None
        self.notes: list[str] = []
        self.timing_notes: list[str] = []
        self.timed_cpis = 0
        self.last_block: Block | None = None
        self._unspoilt_cpis = 0
        self._ramping = True
        self._interrupted = False
        self._free_running = False
        self._watch = TddWatch()
        self._trims: list[float] = []
        self._in_use = threading.RLock()  # libiio's objects take one thread at a time
        self._ending = threading.Event()
        self._quiet: bool | None = None  # how going quiet ended, once it has been tried
        self.rig = Rig(address)

    @contextmanager
    def _turn(self) -> Iterator[None]:
        """Hold the board for one step. Nothing may start the transmitter once it has gone quiet."""
        if not self._ending.is_set():  # and so the thread that ends it is not kept waiting
            with self._in_use:
                if not self._ending.is_set():
                    yield
                    return
        raise SystemExit

    def end(self) -> bool:
        """Go quiet, and let go of the board. Returns False if the transmitter may still be on."""
        self._ending.set()
        if blocks := self.rig.blocks:
            blocks.cancel()
        with self._in_use:
            if self._quiet is None:
                self._quiet = go_quiet(self.rig, self._address)
            return self._quiet

    def halt(self) -> None:
        """End it as the process ends, when no caller is left to hear of a failure."""
        if not self.end() and self._period is not None:
            print(f"hil: {self._address.uri}: {STILL_ON}", file=sys.stderr)

    def start(self, calibration: Calibration | None) -> None:
        with self._turn():
            self._start(calibration)

    def _start(self, calibration: Calibration | None) -> None:
        profile = self._profile
        self._calibration = calibration
        self._weights = element_weights(profile, calibration.elements if calibration else None)
        settings = self._start_rig()
        if calibration:
            calibration.check(settings)
        if not settings.fir:
            self._note(NO_FIR)
        if profile.radio.range_zero == "tdd" and settings.transmit and not self.rig.triggered:
            reason = self.rig.why_free_running(profile)
            self._note_timing(f"the profile asks for TDD timing, but {reason}; {_RUNNING_FREE}")
        self.gate = Gate(profile, settings, calibration)
        self._transmit()
        self._vital_signs = self.rig.link.vital_signs()
        self._checked_s = -math.inf
        settings = settings.model_copy(update={"tx_gain_db": self.rig.link.settings().tx_gain_db})
        self.setup = Setup.of_radio(profile, settings, calibration)

    def _start_rig(self) -> RadioSettings:
        self.rig.check_wiring()
        self.rig.check_fits(self._profile)
        settings = self.rig.start(
            self._profile,
            transmit=self._period is not None,
            free_running=self._free_running,
            trim=sum(self._trims),
        )
        self._point()
        return settings

    def _note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)
            log.warning("%s", text)

    def _note_timing(self, text: str) -> None:
        if text not in self.notes:
            self.timing_notes.append(text)
        self._note(text)

    def hold_frequency(self) -> None:
        self._ramping = False
        self._surviving(self._point)

    def point(self, weights: Weights) -> None:
        self._weights = weights
        self._surviving(self._point)

    def _point(self) -> None:
        if self.rig.phaser:
            self.rig.phaser.point(self._weights)
            if not self._ramping:
                self.rig.phaser.hold_frequency()

    def _transmit(self) -> None:
        if self._period is not None:
            self.rig.play(self._period, self._profile.radio.tx_gain_db)

    def play(self, period: NDArray[np.complex64]) -> None:
        self._period = period
        self._surviving(self._transmit)

    def __iter__(self) -> Iterator[Burst]:
        for index in itertools.count():
            burst = self._surviving(lambda: self._take(index))  # noqa: B023
            gap = self._interrupted
            self._interrupted = False
            yield replace(burst, flags=burst.flags | Flag.GAP) if gap else burst

    def _take(self, index: int) -> Burst:
        assert self.rig.blocks
        self.last_block = block = self.rig.blocks.read()
        # Before the link is used again, so that a block which it loses is known if it comes twice.
        burst, timing = self.gate(index, block)
        if time.monotonic() > self._checked_s + _CHECK_S:
            if self.rig.link.vital_signs() != self._vital_signs:
                raise RunError(f"another program has retuned or silenced {self._address.uri}")
            self._checked_s = time.monotonic()
        if self._mended(timing):
            self._start_rig()
            self._transmit()
            return self._take(index)
        self.timed_cpis += timing.verdict not in (Verdict.UNCHECKED, Verdict.NO_LEAKAGE)
        if self._period is not None and self._ramping and not burst.flags.spoilt:
            self._unspoilt_cpis += 1
            if self._unspoilt_cpis == _CPIS_TO_SEE and (blindness := self.gate.blindness):
                self._note(f"{blindness}; run 'hil doctor --transmit'")
        if self.gate.offsets:
            self._note(f"{self.gate.offsets}. {EXTERNAL_REMEDY}")
        if timing.verdict is Verdict.CORRECTED:
            self._note_timing(
                "some CPIs' pulses slid by whole samples, and were cut where they lay"
            )
        return self.annotate(burst, self.rig.link.read_attribute) if self.annotate else burst

    def _mended(self, timing: Timing) -> bool:
        """Change the timing if the TDD engine has failed. Returns True if the rig must restart."""
        watched = self.rig.triggered and self._period is not None
        reason = self._watch.saw(timing) if watched else None
        if reason and not self.rig.phaser:
            self._run_free(reason)
            return True
        if reason and timing.drift and len(self._trims) < _MOST_TRIMS:  # ramps cannot run free
            self._trims.append(timing.drift)
            self._note_timing(f"TDD timing does not hold: {reason}; the frame was changed to match")
            return True
        return False

    def _run_free(self, reason: str) -> None:
        self._note_timing(f"TDD timing does not hold: {reason}; {_RUNNING_FREE}")
        self._free_running = True
        settings = self.setup.radio.model_copy(update={"range_zero": "leakage"})
        self.setup = replace(self.setup, settings=settings)
        self.gate = Gate(self._profile, settings, self._calibration)

    def _surviving(self, step: Callable[[], _Out]) -> _Out:
        """Run a step. If the link fails, reconnect and run it again until the time is up."""
        try:
            with self._turn():
                return step()
        except LinkError as error:
            failure = str(error)
        patience_s = self._address.reconnect_s
        pause_s = _FIRST_PAUSE_S
        deadline = time.monotonic() + patience_s
        self._interrupted = True
        if patience_s:
            log.warning("%s; reconnecting for up to %g s", failure, patience_s)
        while time.monotonic() < deadline:
            with self._turn():
                self.rig.close()
            time.sleep(pause_s)
            try:
                with self._turn():
                    self._reconnect()
                    result = step()
            except LinkError:
                pause_s = min(2 * pause_s, _LONGEST_PAUSE_S)
            else:
                log.warning("reconnected")
                return result
        raise RunError(
            failure + (f", and {patience_s:g} s of retries failed" if patience_s else "")
        )

    def _reconnect(self) -> None:
        before = self.setup.radio
        could_run_free = self.rig.triggered and not self.rig.phaser
        with signals.deferred():  # or a connection could be left open that nothing knows of
            self.rig = rig = Rig(self._address, self.rig)
        rig.silence()  # first: the board may still hold our old buffer, and be playing it
        rig.link.check_free()
        if could_run_free and (reason := self._watch.link_failed()):
            self._run_free(reason)
        settings = self._start_rig()
        self.gate.restart(retuned=settings.tuning != before.tuning)
        self._transmit()


@contextmanager
def open_radio(
    address: Address | str,
    profile: Profile,
    *,
    transmit: bool,
    calibration: Calibration | None = None,
    parting: bool = True,
) -> Iterator[Radio]:
    """Run a profile on a radio, and silence the radio however the block ends.

    It then tells the user how the board is left. A caller that has more to do with the board passes
    `parting=False`, and calls `part` itself.
    """
    address = Address(address) if isinstance(address, str) else address
    with signals.unwinding():
        radio = Radio(address, profile, transmit=transmit)
        with closing(radio.rig), ExitStack() as stack:
            radio.rig.link.check_free()  # first: another's transmission is not ours to end
            stack.enter_context(signals.guarding(radio.halt))
            failure = None
            try:
                radio.start(calibration)
                yield radio
            except Exception as error:
                failure = error
                raise
            finally:
                with signals.deferred():
                    if not (quiet := radio.end()) and transmit:
                        reason = str(failure or "the radio refused, or stopped answering")
                        raise RunError(f"{reason.rstrip('.')}. {STILL_ON}") from None
                    if parting and quiet:
                        part(address)


def part(address: Address) -> None:
    """Tell the user how the board is left, since other programs do not expect it."""
    log.info(_PARTING_WORDS, shlex.quote(address.uri))
