"""What a radar sends."""

from typing import Annotated, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from hil.config.sampling import MAX_PULSES
from hil.formats.pulse_files import read_pulse
from hil.formats.text import at_home
from hil.validation import AnyCase, Count, Model, Positive

_BARKER = {
    2: "+-",
    3: "++-",
    4: "++-+",
    5: "+++-+",
    7: "+++--+-",
    11: "+++---+--+-",
    13: "+++++--++-+-+",
}
UNTAPERED = ("barker", "file")  # a taper would raise their sidelobes
KEYS_OF_KIND = {
    "lfm": ("bandwidth_hz", "duration_s"),
    "fmcw": ("bandwidth_hz", "duration_s"),
    "barker": ("bandwidth_hz", "chips"),
    "file": ("file",),
}


class Waveform(Model):
    kind: Annotated[Literal["lfm", "barker", "file", "fmcw"], AnyCase] = "lfm"
    bandwidth_hz: Positive | None = None  # the sweep, or a Barker code's chip rate
    duration_s: Positive | None = None
    chips: Count | None = None
    file: str | None = None
    prt_s: Positive
    pulses: Count = Field(ge=1, le=MAX_PULSES)
    _samples: bytes = b""  # the file's, read once; an array would break comparison
    _step_s: float | None = None

    @model_validator(mode="after")
    def _has_its_own_keys(self) -> Self:
        needed = KEYS_OF_KIND[self.kind]
        for key in "bandwidth_hz", "duration_s", "chips", "file":
            if (getattr(self, key) is None) == (key in needed):
                problem = "is missing" if key in needed else "does not apply"
                raise ValueError(f"{key} {problem}: kind {self.kind} takes {' and '.join(needed)}")
        if self.chips is not None and self.chips not in _BARKER:
            raise ValueError(f"Barker codes have {', '.join(map(str, _BARKER))} chips")
        if self.file is not None:
            pulse = read_pulse(at_home(self.file))
            self._samples = pulse.samples.tobytes()
            self._step_s = pulse.step_s
        return self

    @property
    def file_rate_hz(self) -> float | None:
        """The sample rate that a file's header or time column gives."""
        return self._step_s and 1 / self._step_s

    @property
    def sweep_hz(self) -> float:
        return self.bandwidth_hz or 0.0

    def length(self, rate_hz: float) -> int:
        """The samples in a pulse or a ramp."""
        if self.file is not None:
            return len(self.envelope(rate_hz))
        if self.chips:
            return self.chips * max(1, round(rate_hz / self.sweep_hz))
        return max(1, round((self.duration_s or 0) * rate_hz))

    def envelope(self, rate_hz: float) -> NDArray[np.complex128]:
        """A pulse, with a peak of 1."""
        if self.file is not None:
            return np.frombuffer(self._samples, complex)
        n = self.length(rate_hz)
        if self.chips:
            code = [1 + 0j if chip == "+" else -1 for chip in _BARKER[self.chips]]
            return np.repeat(code, n // self.chips)
        t = np.arange(n) - (n - 1) / 2
        return np.exp(1j * np.pi * (self.sweep_hz / rate_hz / n) * t**2)
