"""When to stop believing that the TDD engine keeps time."""

from hil.radio.timing import Timing, Verdict

_IN_A_ROW = 3  # a busy link can lose samples from a block or two, which is not the engine's fault
_SILENT_TRIES = 2  # one timeout may be the link's fault, but a second in a row points at the engine


class TddWatch:
    """Counts failures. Each method returns a reason to give the engine up, or None to go on."""

    def __init__(self) -> None:
        self._has_held = False
        self._has_delivered = False
        self._failures = 0

    def saw(self, timing: Timing) -> str | None:
        self._has_delivered = True
        match timing.verdict:
            case Verdict.ON_TIME:
                self._has_held = True
                self._failures = 0
            case Verdict.NO_LEAKAGE if not self._has_held:
                return "no pulse was heard"
            case Verdict.CORRECTED | Verdict.DRIFTING:
                self._failures += 1
                if not self._has_held or self._failures >= _IN_A_ROW:
                    return f"the pulses slide by {timing.drift:+.1f} samples each"
            case Verdict.LOST_SAMPLES:
                self._failures += 1
                if self._failures >= _IN_A_ROW:
                    return f"{_IN_A_ROW} blocks in a row had a gap"
        return None

    def link_failed(self) -> str | None:
        if self._has_delivered:
            return None
        self._failures += 1
        return "its triggers start no block" if self._failures >= _SILENT_TRIES else None
