"""The clutter's spectrum without the taper's blur.

In a short CPI a heavy taper spreads slow clutter over half of the Dopplers, and whitening that much
would hide slow targets. The cluttered cells together give a good covariance R' between the bins.
With G each bin's response to each Doppler, the model is R = G diag(1 + p) G^H. The likeliest
spectrum p is a fixed point of

    p <- p (g^H R^-1 R' R^-1 g) / (g^H R^-1 g).
"""

import numpy as np

from hil.dsp.interference import Mask
from hil.dsp.survey import Map, Survey

MOST_PULSES = 48  # in a longer CPI the blur is a small part of the band

_ITERATIONS = 16  # the skirts then hardly fall any further
_SNAPSHOTS_A_BIN = 2  # with fewer, the covariance is too rough
_MOST_CELLS = 256  # an even sample of this many is as good as all
_MARGIN = 1.5  # a cell's clutter has only roughly the shape of the mean
_UNLIKE = 30.0  # over a cell's own peak
_LOADING = 1e-7  # of the strongest bin, for the rounding of single precision
_NEGLIGIBLE = 0.05  # of the noise


def deconvolved(excess: Map, survey: Survey, cells: Mask) -> Map:
    """The (half bin, cell) clutter beyond the noise, in the shape that these `cells` share."""
    n_channels, n_bins, _ = survey.unscaled.shape
    (chosen,) = np.nonzero(cells & excess.any(axis=0))
    chosen = chosen[:: len(chosen) // _MOST_CELLS + 1]
    if len(excess) > 2 * MOST_PULSES or n_channels * len(chosen) < _SNAPSHOTS_A_BIN * n_bins:
        return excess
    snapshots = survey.of_cells(chosen).spectra.swapaxes(0, 1).reshape(n_bins, -1).astype(complex)
    measured = snapshots @ snapshots.conj().T / snapshots.shape[1]
    responses = survey.taper.responses
    loading = _LOADING * measured.diagonal().real.max() * np.eye(n_bins)
    blurred = survey.taper.on_half_bins(np.maximum(measured.diagonal().real - 1, 0)[:, None])[:, 0]
    spectrum = (blurred + 1) * excess.any(axis=1)
    for _ in range(_ITERATIONS):
        model = (responses * (1 + spectrum)) @ responses.conj().T + loading
        filters = np.linalg.solve(model, responses)
        seen = np.sum(filters.conj() * (measured @ filters), axis=0).real
        spectrum *= seen / (np.sum(filters.conj() * responses, axis=0).real + 1e-30)
    strengths = _MARGIN * np.max(excess / (blurred[:, None] + 1), axis=0)
    sharp = np.outer(spectrum, strengths).astype(np.float32)
    # A cell with clutter of another shape would get a far deeper notch than it needs.
    alike = strengths * blurred.max() < _UNLIKE * excess.max(axis=0)
    return np.where(alike, sharp * (sharp > _NEGLIGIBLE), excess)
