"""The CPU time and peak memory of an import, beside those of ten times the data."""

import argparse
import json
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray
from scipy import io
from scipy.io import wavfile

Words = NDArray[np.int16]  # (pulse, channel, sample, part)
Flags = dict[str, Any]

SHAPE = 4, 256, 2
ARRAY: Flags = {"axes": "pulse,channel,sample,iq"}

# The first import loads the libraries. A process starts with its parent's peak, but not VmHWM.
_MEASURE = """
import json, re, sys, time, hil
flags = json.loads(sys.argv[1]) | {"out": "out.h5", "domain": "fmcw", "pulses": 64, "force": True}
hil.import_file(**flags | {"path": sys.argv[2]})
began = time.process_time()
hil.import_file(**flags)
peak_kb = re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]
print(time.process_time() - began, int(peak_kb) / 1e3)
"""


def npy(path: Path, words: Words) -> Flags:
    with path.open("wb") as file:
        np.save(file, words)
    return ARRAY


def npz(path: Path, words: Words) -> Flags:
    with path.open("wb") as file:
        np.savez(file, words)
    return ARRAY


def hdf5(path: Path, words: Words) -> Flags:
    with h5py.File(path, "w") as file:
        file["adc"] = words
    return ARRAY


def netcdf(path: Path, words: Words) -> Flags:
    with io.netcdf_file(path, "w", version=2) as file:
        for name, length in zip("pcsi", words.shape, strict=True):
            file.createDimension(name, length)
        file.createVariable("adc", "h", tuple("pcsi"))[:] = words
    return ARRAY


def dca1000(path: Path, words: Words) -> Flags:
    words.tofile(path)
    return {"dtype": "dca1000-2lane", "channels": 4, "samples": 256}


def bare(path: Path, words: Words) -> Flags:
    words.tofile(path)
    framing = {"frame_bytes": 1040, "frame_header_bytes": 16}
    return {"dtype": "ci16", "channels": 4, "samples": 256, **framing}


def sigmf(path: Path, words: Words) -> Flags:
    words.tofile(path.with_suffix(".sigmf-data"))
    info = {"core:datatype": "ci16_le", "core:num_channels": 4}
    path.with_suffix(".sigmf-meta").write_text(json.dumps({"global": info}))
    return {"path": str(path.with_suffix(".sigmf-meta")), "samples": 256}


def wav(path: Path, words: Words) -> Flags:
    """With a sync channel."""
    sound = words.reshape(-1, 2).copy()
    sound[:, 1] = np.resize(np.repeat(np.array([-9000, 9000], np.int16), 1024), len(sound))
    wavfile.write(path, 44100, sound)
    return {"sync_channel": 1}


def text(path: Path, words: Words) -> Flags:
    np.savetxt(path, words[:64].reshape(64, -1), "%d", ",")
    path.write_text(path.read_text() * (len(words) // 128))
    return {"axes": "pulse,channel=4+sample+iq"}


def folder(path: Path, words: Words) -> Flags:
    path.mkdir()
    for number, frame in enumerate(np.split(words, len(words) // 64)):
        io.savemat(path / f"{number}.mat", {"adc": frame})
    return ARRAY


SAVERS = npy, npz, hdf5, netcdf, dca1000, bare, sigmf, wav, text, folder


def measure(save: Callable[[Path, Words], Flags], megabytes: float) -> list[float]:
    frame = np.random.default_rng(0).normal(0, 100, (128, *SHAPE)).astype(np.int16)
    with tempfile.TemporaryDirectory() as name:
        small = Path(name, "small")
        large = Path(name, "large")
        first = {"path": str(small)} | save(small, frame)
        words = np.tile(frame, (round(megabytes * 2**20 / frame.nbytes), 1, 1, 1))
        flags = json.dumps({"path": str(large)} | save(large, words))
        command = [sys.executable, "-c", _MEASURE, flags, first["path"]]
        return [float(each) for each in subprocess.check_output(command, cwd=name).split()]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--megabytes", type=float, default=16, help="of the shorter import")
    parser.add_argument("--only", help="formats, with commas between")
    options = parser.parse_args()
    print(f"{'format':8} {'CPU s':>6} {'x10':>6} {'ratio':>6} {'MB':>6} {'x10':>6}")
    for save in SAVERS:
        if not options.only or save.__name__ in options.only.split(","):
            (short_s, short_mb), (long_s, long_mb) = (
                measure(save, times * options.megabytes) for times in (1, 10)
            )
            times = f"{short_s:6.2f} {long_s:6.2f} {long_s / short_s:6.1f}"
            print(f"{save.__name__:8} {times} {short_mb:6.0f} {long_mb:6.0f}", flush=True)
