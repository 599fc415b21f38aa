"""The chain as a researcher would write it, with `fftconvolve` and batched NumPy.

It borrows the product's choice of training cells and its plot extraction, so that it gives the same
detections. Those steps therefore cost it no more than they cost the product.
"""

from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from benchmarks.baselines import batched_numpy
from hil.burst import Burst, Setup
from hil.chain.detection_chain import Compressed, DetectionChain
from hil.detectors.migration.detector import MigrationDetector
from hil.detectors.migration.sliding_window import Training
from hil.dsp.matched_filter import Data
from hil.dsp.repair import Repairs

BATCH = 4096  # the quickest of the powers of two


class PlainChain(DetectionChain):
    def __init__(self, setup: Setup) -> None:
        super().__init__(setup, setup.processing, build=partial(PlainDetector, "m-tsa-1"))
        assert setup.replica is not None
        taps = setup.replica * np.hamming(len(setup.replica))
        self._taps = (taps[::-1].conj() / np.linalg.norm(taps)).astype(np.complex64)

    def compress(self, burst: Burst) -> Compressed:
        pulses = burst.samples.astype(np.float32).view(np.complex64)[..., 0]
        data = signal.fftconvolve(pulses, self._taps[None, None], "valid", 2)
        return Compressed(np.ascontiguousarray(data), Repairs())


class PlainDetector(MigrationDetector):
    def _test_pairs(
        self, cube: Data, training: Training, steering_vectors: NDArray[np.complex128]
    ) -> tuple[NDArray[np.float64], NDArray[np.int16]]:
        shape = len(steering_vectors), 2, training.cells.shape[1]
        values = np.full(shape, np.nan)
        paths = np.zeros((*shape, 2), np.int16)
        cells = cube.transpose(2, 0, 1).copy()
        tested = np.flatnonzero(training.cells[0] >= 0)
        for first in range(0, len(tested), BATCH):
            pairs = tested[first : first + BATCH]
            chosen = training.cells[:, pairs].T[:, training.slot]
            r = cells[chosen, :, training.pulse].swapaxes(1, 2)
            z = (cells[pairs], cells[pairs + 1])
            for beam, steering_vector in enumerate(steering_vectors.astype(np.complex64)):
                for back in 0, 1:
                    value, l, h = batched_numpy.m_tsa_1(z[back], z[1 - back], r, steering_vector)
                    values[beam, back, pairs] = value
                    paths[beam, back, pairs] = np.c_[l, h]
        return values, paths
