"""What adding amplitudes gains over adding powers, on a steady target."""

import math

from scipy import special

_PD = 0.9
_FILTERS_A_PULSE = 8  # about what a test of `auto` searches, counting only independent ones
_PATHS = 4  # and likewise for the best noncoherent detector
_TAPER_DB = 1.3  # of a Hann taper's loss, which `auto` wins back


def coherent_gain_db(n_pulses: int, pfa: float, *, tapered: bool) -> float:
    """Against an ideal noncoherent integrator, so a real one is further behind."""
    noncoherent = _energy_needed(n_pulses, pfa / _PATHS)
    coherent = _energy_needed(1, pfa / (_FILTERS_A_PULSE * n_pulses))
    return 10 * math.log10(noncoherent / coherent) + _TAPER_DB * tapered


def _energy_needed(n_powers: int, pfa: float) -> float:
    """Marcum's problem: the sum of the powers is noncentral chi-square."""
    threshold = special.chdtri(2 * n_powers, pfa)
    return float(special.chndtrinc(threshold, 2 * n_powers, 1 - _PD))
