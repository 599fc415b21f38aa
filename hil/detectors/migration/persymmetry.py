"""A symmetric, calibrated array has a persymmetric covariance, which is real in the right basis."""

import numpy as np
from numpy.typing import NDArray

from hil.detectors.migration.checks import Problem, Snapshots
from hil.errors import DetectorError


def _as_real(snapshots: Snapshots) -> Snapshots:
    """(I - jJ) z, where J reverses the channels. Its two parts are independent real snapshots."""
    turned = np.ascontiguousarray(snapshots - 1j * snapshots[:, ::-1], np.complex128)
    return turned.view(np.float64).astype(np.complex128)


def _real_steering(steering: NDArray[np.complex128]) -> NDArray[np.complex128]:
    turned = steering - 1j * steering[::-1]
    turned /= turned[np.argmax(np.abs(turned))]
    if np.abs(turned.imag).max() > 1e-5:
        raise DetectorError(
            "path-sum-persymmetric needs a symmetric array: the steering vector, reversed, must be "
            "its own conjugate up to a phase. Use path-sum."
        )
    return turned.real.astype(np.complex128)


def unfold(problem: Problem) -> Problem:
    """The same problem with each snapshot as two real ones, side by side."""
    z1, z2, training = map(_as_real, (problem.z1, problem.z2, problem.training))
    steering = _real_steering(problem.steering)
    return Problem(problem.detector, z1, z2, training, steering, problem.batch_shape)
