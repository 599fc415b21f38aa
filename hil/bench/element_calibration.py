"""The gain and phase of each of a Phaser's elements, measured on a reflector."""

from collections.abc import Callable

import numpy as np

from hil.bench.sounding import Sounding
from hil.burst import Transceiver
from hil.config.beamformer import CHANNEL_OF, N_ELEMENTS, Weights
from hil.config.calibration import Elements, Gain
from hil.config.profile import Profile
from hil.errors import RunError

SOUNDINGS = N_ELEMENTS + 2
# One element of each subarray is on at a time, so that the other channel holds the phase steady.
_REFERENCES = [int(np.argmax(channel == CHANNEL_OF)) for channel in (0, 1)]
_LEAST_SNR_DB = 12.0  # 8 CPIs of 16 ramps then give the phase within about a degree
_MOST_SPREAD_DB = 12.0  # evening out a weaker element would cost the others most of their gain


def measure_elements(
    radio: Transceiver, profile: Profile, sound: Callable[[], Sounding]
) -> Elements:
    """Each element's error against the mean of its subarray.

    Args:
        profile: Steered at the reflector, with no taper.
        sound: Measures the reflector with the weights that the radio has at that moment.
    """

    def response(element: int, weights: Weights, turn: complex = 1) -> complex:
        channel = CHANNEL_OF[element]
        chosen = np.zeros(N_ELEMENTS, complex)
        chosen[element] = turn
        chosen[_REFERENCES[1 - channel]] = 1
        radio.point(weights * chosen)
        found = sound()
        if not found.snr_db[channel] >= _LEAST_SNR_DB:
            raise RunError(
                f"element {element + 1} has {found.snr_db[channel]:.0f} dB of SNR, and needs "
                f"{_LEAST_SNR_DB:g}; use a larger or nearer reflector, or check the element"
            )
        # The oscillator is above the carrier, so the way down to the Pluto mirrors every phase.
        return complex(np.conj(found.gains[channel] / found.gains[1 - channel]))

    steered = profile.beamformer.weights(profile.wavelength_m)
    # No source says whether a phase shifter advances or delays, so a quarter turn is tried.
    delays = (response(0, steered, 1j) / response(0, steered)).imag < 0
    steered = steered.conj() if delays else steered
    errors = np.array([response(element, steered) for element in range(N_ELEMENTS)])
    for channel in 0, 1:
        members = channel == CHANNEL_OF
        sizes = np.abs(errors[members])
        if (spread_db := 20 * np.log10(sizes.max() / sizes.min())) > _MOST_SPREAD_DB:
            weakest = np.flatnonzero(members)[sizes.argmin()] + 1
            raise RunError(f"element {weakest} is {spread_db:.0f} dB below another, as if broken")
        errors[members] /= sizes.mean() * np.exp(1j * np.angle(errors[members].sum()))
    table = {"shifters_delay": delays, "errors": list(map(Gain.keys_for, errors))}
    return Elements.parse(table, "the measurement is not usable")
