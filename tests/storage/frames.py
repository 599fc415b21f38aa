"""One FMCW scene, to be saved in every way that people save theirs."""

from pathlib import Path

import numpy as np

import hil
from hil.storage.reader import Reader
from tests.support import noise

_pulse, _channel, _sample = np.ogrid[:192, :4, :64]
_turns = 20 * _sample / 64 + 0.2 * _pulse + 0.5 * _channel * np.sin(np.radians(20))
# (pulse, channel, sample), with a target in cell 20
CLEAN = np.round(
    300 * np.exp(2j * np.pi * _turns) + 42 * noise(np.random.default_rng(0), 192, 4, 64)
)


def imported(files, **flags):
    """The samples as (pulse, channel, sample), the set-up, and the notes as one text."""
    done = hil.import_file(files, "out.h5", **{"domain": "fmcw", "force": True} | flags)
    with Reader(Path("out.h5")) as reader:
        parts = np.concatenate([burst.samples for burst in reader], axis=1).astype(float)
        samples = parts @ np.array([1, 1j])[: parts.shape[-1]]
        return samples.transpose(1, 0, 2), reader.setup, "\n".join(done.notes)


def assert_clean(files, expected=CLEAN, **flags):
    samples, _, notes = imported(files, **{"pulses": 16} | flags)
    np.testing.assert_array_equal(samples, expected)
    return notes


def strongest_cells(path="out.h5"):
    with hil.open_recording(path) as recording:
        return [int(np.sum(np.abs(cube.data) ** 2, axis=(0, 1)).argmax()) for cube in recording]


def two_lanes(data=CLEAN):
    pairs = data.reshape(-1, 2)
    return np.stack([pairs.real, pairs.imag], 1).astype("<i2").ravel()


def four_lanes(data=CLEAN):
    lanes = data.transpose(0, 2, 1)
    return np.stack([lanes.real, lanes.imag], 2).astype("<i2").ravel()


def coffee_can():
    """64 sweeps of varying length, with a target in cell 30 of 880 samples."""
    rng = np.random.default_rng(0)
    sweeps = []
    for index in range(64):
        up = 880 + rng.integers(4)
        down = 915 + rng.integers(9)
        beat = 3000 * np.cos(2 * np.pi * (30 * np.arange(up) / 880 + 0.2 * index))
        sweeps += [np.c_[np.zeros(down), np.full(down, -9000)], np.c_[beat, np.full(up, 9000)]]
    sound = np.concatenate(sweeps)
    return sound + 200 * rng.standard_normal(sound.shape)
