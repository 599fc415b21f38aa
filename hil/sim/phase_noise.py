"""An oscillator's phase, as a function of the scene's clock."""

import numpy as np
from numpy.typing import NDArray

from hil.config.scene import PhaseNoise

Times = NDArray[np.float64]

_KNOTS_A_CYCLE = 32  # of the bandwidth; the spectrum is then Lorentzian up to ten times that
_DECAY = np.exp(-2 * np.pi / _KNOTS_A_CYCLE)
_SMOOTHER = _DECAY ** np.arange(64) * np.sqrt(1 - _DECAY**2)  # one pole, with unit noise gain
_BETWEEN_KNOTS = np.sqrt((2 + _DECAY) / 3)  # the deviation that linear interpolation leaves
_PAGE = 1024  # knots that share a seed


class Oscillator:
    """White noise through one pole, as a phase-locked loop leaves it.

    Seeding by the position in time keeps the phase continuous from one block to the next with no
    state, and lets an echo look up the phase with which it was sent.
    """

    def __init__(self, noise: PhaseNoise, seed: tuple[int, ...]) -> None:
        self.shared = noise.shared
        self._knots_per_s = _KNOTS_A_CYCLE * noise.bandwidth_hz
        self._scale = np.radians(noise.rms_deg) / _BETWEEN_KNOTS
        self._seed = seed

    def phase(self, times_s: Times) -> Times:
        """The phase in radians, at (row, sample) times that rise along each row."""
        return np.stack([self._along(row * self._knots_per_s) for row in times_s])

    def phasors(self, times_s: Times) -> NDArray[np.complex64]:
        phase = self.phase(times_s).astype(np.float32)
        return np.asarray(np.cos(phase) + 1j * np.sin(phase), np.complex64)

    def _along(self, positions: Times) -> Times:
        first_page = int((positions[0] - len(_SMOOTHER)) // _PAGE)
        pages = range(first_page, int((positions[-1] + 1) // _PAGE) + 1)
        white = [np.random.default_rng([*self._seed, k % 2**63]).normal(size=_PAGE) for k in pages]
        knots = self._scale * np.convolve(np.concatenate(white), _SMOOTHER)
        return np.asarray(np.interp(positions - first_page * _PAGE, np.arange(len(knots)), knots))
