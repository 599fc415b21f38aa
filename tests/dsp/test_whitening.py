"""The whitening filter and the medians that feed it, against longhand algebra."""

import numpy as np
import pytest
from scipy import linalg

from hil.dsp.medians import running_medians
from hil.dsp.whitening import whiten


def matrix_of(spectrum):
    """What the filter does to each pulse alone."""
    n = len(spectrum) // 2
    return whiten(np.eye(n, dtype=np.complex64)[..., None], spectrum[None])[..., 0].T


def clutter(n_pulses, peak):
    return 1 + peak * np.exp(-(((np.fft.fftfreq(2 * n_pulses) - 0.03) / 0.03) ** 2))


@pytest.mark.parametrize(("n_pulses", "peak"), [(8, 10), (33, 1e4), (64, 1e9)])
def test_it_is_the_root_of_the_spectrum_times_the_inverse_covariance(n_pulses, peak):
    spectrum = clutter(n_pulses, peak)
    covariance, root = (linalg.toeplitz(np.fft.ifft(spectrum**k)[:n_pulses]) for k in (1, 0.5))
    np.testing.assert_allclose(matrix_of(spectrum), root @ np.linalg.inv(covariance), atol=2e-3)


def test_it_leaves_no_more_than_white_noise_and_passes_a_tone_that_is_clear():
    spectrum = clutter(64, 1e5)
    matrix = matrix_of(spectrum)
    covariance = linalg.toeplitz(np.fft.ifft(spectrum)[:64])
    assert np.linalg.eigvalsh(matrix @ covariance @ matrix.conj().T).max() < 1.01
    tone = np.exp(2j * np.pi * 0.35 * np.arange(64)) / 8
    assert np.vdot(tone, matrix @ tone) == pytest.approx(1, abs=0.06)


def test_a_running_median_stops_at_the_ends_and_passes_over_what_is_not_counted():
    rows = np.array([[9, 9, 1, 2, 3, 4, 5], [5, 4, 3, 2, 1, 0, 0]], np.float32)
    assert running_medians(rows, 5).tolist() == [[3, 3, 3, 3, 3, 3, 3], [3, 3, 3, 2, 1, 1, 1]]
    assert running_medians(rows, 3, rows < 9)[0].tolist() == [2, 2, 2, 2, 3, 4, 4]
