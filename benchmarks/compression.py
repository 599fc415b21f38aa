"""Range compression of long records by our transform, beside the same through libraries.

The peer is optional: pip install rocket-fft. The runner's `--vectors` narrows ours.
"""

import time
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft

from hil.dsp.overlap_save import Data, OverlapSave, section_length

TAPS = 256
TURNS = 15
Compress = Callable[[NDArray[np.int16]], Data]


def by_sections(spectrum: Data, n_cells: int, convolve: Callable[[Data, Data], Data]) -> Compress:
    """Overlap-save, a few records at a time so that they stay in the cache."""
    size = len(spectrum)
    hop = len(spectrum) - TAPS + 1
    length = -(-n_cells // hop) * hop + TAPS - 1
    batch = max((1 << 15) // length, 1)

    def compress(samples: NDArray[np.int16]) -> Data:
        records = samples.reshape(-1, *samples.shape[2:])
        padded = np.zeros((batch, length, 2), np.float32)
        out = np.empty((len(records), n_cells), np.complex64)
        for first in range(0, len(records), batch):
            some = records[first : first + batch]
            padded[: len(some), : some.shape[1]] = some
            lines = padded[: len(some)].view(np.complex64)[..., 0]
            sections = convolve(sliding_window_view(lines, size, 1)[:, ::hop].copy(), spectrum)
            out[first : first + batch] = sections[..., :hop].reshape(len(some), -1)[:, :n_cells]
        return out.reshape(*samples.shape[:2], n_cells)

    return compress


def with_scipy(sections: Data, spectrum: Data) -> Data:
    transformed = fft.fft(sections, overwrite_x=True)
    transformed *= spectrum
    return np.asarray(fft.ifft(transformed, overwrite_x=True))


def with_rocket() -> Any:
    c2c = import_module("rocket_fft").c2c

    def convolve(sections: Data, spectrum: Data) -> Data:
        axes = np.array([2])
        c2c(sections, sections, axes, True, 1.0, 1)
        sections *= spectrum
        c2c(sections, sections, axes, False, 1 / len(spectrum), 1)
        return sections

    return import_module("numba").njit(convolve)


def main() -> None:
    rng = np.random.default_rng(0)
    spectrum = fft.fft(rng.standard_normal(TAPS), section_length(TAPS)).conj().astype(np.complex64)
    peers = {"scipy.fft": with_scipy}
    ours = OverlapSave(spectrum, TAPS - 1, 0)
    with suppress(ImportError):
        peers["rocket-fft"] = with_rocket()
    for length in 3072, 30720:  # a Pluto's PRTs of 0.1 ms and 1 ms
        samples = rng.integers(-99, 99, (2, 16, length, 2), np.int16)
        n_cells = length - TAPS + 1
        runners: dict[str, Compress] = {"hil": lambda x: ours(x, x.shape[2] - TAPS + 1)}
        runners |= {name: by_sections(spectrum, n_cells, each) for name, each in peers.items()}
        best = dict.fromkeys(runners, np.inf)
        for runner in runners.values():
            np.testing.assert_allclose(runner(samples), ours(samples, n_cells), atol=0.01)
        for name, runner in list(runners.items()) * TURNS:
            began = time.process_time()
            runner(samples)
            best[name] = min(best[name], time.process_time() - began)
        ratios = ", ".join(f"{best[name] / best['hil']:.2f} times {name}" for name in peers)
        print(f"{length} samples: {best['hil'] / samples[..., 0].size * 1e9:.1f} ns each; {ratios}")
