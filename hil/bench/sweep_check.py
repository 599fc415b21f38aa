"""Whether a Phaser's PLL really ramps, which none of its read-backs can show.

A ramp gives each echo a beat that grows with its range. At a fixed frequency every echo falls on
the leakage's tone instead, while spurs stay where they are. So the two spectra are compared.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from hil.bench.findings import Finding
from hil.burst import Burst
from hil.config.profile import Profile
from hil.radio.interference import quiet_in

_OVER_HELD = 6.0  # a beat's mean power; even over 4 ramps, noise does so under once in 10^5
_NEAREST_BEAT = 3  # the leakage's main lobe changes with the frequency, ramp or not
_REMEDY = (
    "The PLL is not ramping, or nothing is in front of the antennas. Put a reflector 2 to 10 m "
    "away. If that does not help, check the Pluto's ribbon cable, and power-cycle the Phaser."
)


def _beats(profile: Profile, bursts: Sequence[Burst]) -> NDArray[np.float64]:
    """The mean power at each range's beat, in the ramps that no burst of interference struck."""
    ramps = np.concatenate([each.samples for each in bursts], axis=1) @ np.array([1, 1j])
    taps = np.hanning(profile.gate_samples) * profile.pulse().conj()
    powers = np.mean(np.abs(fft.fft(ramps * taps)) ** 2, axis=0)[:, : profile.gate_samples // 2]
    return np.asarray(powers[quiet_in(np.median(powers, axis=1))].mean(axis=0))


def check_sweep(profile: Profile, ramping: Sequence[Burst], held: Sequence[Burst]) -> Finding:
    ramping, held = ([x for x in each if not x.flags.spoilt] for each in (ramping, held))
    if not (ramping and held):
        return Finding("sweep", "skip", "not checked", "No CPI was sound; mend the faults above.")
    swept = _beats(profile, ramping)
    fixed = _beats(profile, held)
    gains = (swept / np.maximum(fixed, np.median(fixed) + 1e-30))[_NEAREST_BEAT:]
    if gains.max() < _OVER_HELD:
        return Finding("sweep", "fail", "no echo changes when the PLL is told to ramp", _REMEDY)
    range_m = (_NEAREST_BEAT + int(gains.argmax())) * profile.cell_m
    return Finding("sweep", "ok", f"the ramp brings out an echo at {range_m:.3g} m")
