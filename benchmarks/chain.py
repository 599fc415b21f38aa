"""The whole chain at a two-channel Pluto's top rate, each figure beside its baseline.

The peers are optional: pip install digital_rf pyapril. Each time is the median of runs that take
turns with the baseline's.
"""

import argparse
import itertools
import multiprocessing
import os
import shutil
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray
from scipy import fft, signal

from benchmarks.baselines.plain_chain import PlainChain
from benchmarks.memory import peak_mb
from hil.burst import Burst, Setup
from hil.chain.detection_chain import DetectionChain
from hil.config.profile import Profile, load_profile
from hil.config.scene import load_scene
from hil.dsp.maps import range_doppler
from hil.dsp.matched_filter import MatchedFilter
from hil.jobs.capture import Capture
from hil.radio.ad936x.rig import Address
from hil.runtime.run import Run
from hil.sim.board import Board, Receiver
from hil.sim.servers import serving
from hil.sim.source import SimulatedRadio
from hil.storage.reader import Reader
from hil.storage.writer import create_recording

SCENE = load_scene("road")


def full_duty(prt_s: float) -> Profile:
    """The Pluto's profile with every sample kept, and one beam."""
    table = load_profile("pluto-2r2t").model_dump()
    table["waveform"]["prt_s"] = prt_s
    table["radio"]["stream"] = True
    table["processing"]["beams_deg"] = [15]
    short = Profile.parse(table, "--prt-s")
    table["window"]["cells"] = short.period_samples - short.pulse_samples + 1
    return Profile.parse(table, "--prt-s")


class Bench:
    def __init__(self, folder: Path, prt_s: float, seconds: float, turns: int) -> None:
        self.folder = folder
        self.profile = full_duty(prt_s)
        self.turns = turns
        self.clock: Callable[[], float] = time.perf_counter
        self.scratch = folder / "scratch"  # emptied before each run, off the clock
        self.scratch.mkdir()
        self.count = max(round(seconds / self.profile.cpi_s), 2)
        radio = SimulatedRadio(self.profile, SCENE, transmit=True)
        self.setup = radio.setup
        self.bursts = list(itertools.islice(radio, self.count))
        self.air_s = self.count * self.profile.cpi_s

    def race(self, **runners: Callable[[], object]) -> dict[str, float]:
        """Prints each runner's speed over real time, and gives its seconds."""
        times: dict[str, list[float]] = {name: [] for name in runners}
        for _, (name, runner) in itertools.product(range(self.turns), runners.items()):
            shutil.rmtree(self.scratch, ignore_errors=True)
            self.scratch.mkdir()
            began = self.clock()
            runner()
            times[name].append(self.clock() - began)
        for name, each in times.items():
            slowest, typical, best = self.air_s / np.percentile(each, [100, 50, 0])
            print(f"  {name:22} {typical:6.3g}x real time ({slowest:.3g} to {best:.3g})")
        return {name: float(np.median(each)) for name, each in times.items()}

    def record(self, times: int = 1, folder: Path | None = None) -> Path:
        path = (folder or self.folder) / "full.h5"
        path.unlink(missing_ok=True)
        with create_recording(path, self.setup, times * self.count) as writer:
            for index, burst in enumerate(self.bursts * times):
                writer.append(replace(burst, index=index))
        return path


def ratio(what: str, value: float) -> None:
    print(f"  {what}: {value:.3g}", flush=True)


def replay(bench: Bench) -> None:
    path = bench.record()
    found = {}

    def scan(make: Callable[[Setup], DetectionChain], name: str) -> None:
        with Reader(path) as reader:
            run = Run(make(reader.setup))
            run.over(reader, at_hand=lambda: True)
            found[name] = [(d.cpi, d.cell, d.direction, d.l, d.h) for d in run.summary.detections]

    ours = partial(scan, lambda setup: DetectionChain(setup, setup.processing), "hil")
    ours()  # compiles, and finds the threshold
    seconds = bench.race(hil=ours, plain=partial(scan, PlainChain, "plain"))
    same = found["hil"] == found["plain"]
    print(f"  detections: {len(found['hil'])}, {'the same' if same else 'DIFFERENT'}")
    ratio("speed over the plain chain", seconds["plain"] / seconds["hil"])


def short_cpis(bench: Bench) -> None:
    """The same stretch of radio time, cut into ten times as many CPIs."""
    (folder := bench.folder / "short").mkdir()
    short = Bench(folder, bench.profile.waveform.prt_s / 10, bench.air_s, bench.turns)

    def scan(path: Path) -> None:
        with Reader(path) as reader:
            Run(DetectionChain(reader.setup, reader.setup.processing)).over(
                reader, at_hand=lambda: True
            )

    runners = {"long": partial(scan, bench.record()), "short": partial(scan, short.record())}
    for runner in runners.values():
        runner()  # compiles, and finds the threshold
    seconds = bench.race(**runners)
    ratio("a sample's cost, short over long", seconds["short"] / seconds["long"])


class CannedBoard(Board):
    """Sends one block over and over, so that the link is all that is timed."""

    _block: NDArray[np.int16] | None = None

    def read(self, receiver: Receiver, fault: str | None = None) -> NDArray[np.int16]:
        if self._block is None:
            self._block = super().read(receiver)
        # Both ends must change, or the driver would flag the block and check it no further.
        self._block[[0, -1], :2] = divmod(next(self._numbers), 64)
        return self._block


def _serve(profile: Profile, pipe: Any) -> None:
    with serving(CannedBoard(profile, SCENE)) as served:
        pipe.send(served.uri)
        pipe.recv()


@contextmanager
def canned(profile: Profile) -> Iterator[str]:
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    server = context.Process(target=_serve, args=(profile, theirs), daemon=True)
    server.start()
    try:
        yield ours.recv()
    finally:
        ours.send(None)
        server.join()


def _sync(path: Path) -> None:
    """As a recording is when it is closed."""
    for each in path.rglob("*.h5") if path.is_dir() else [path]:
        with each.open("rb") as file:
            os.fsync(file.fileno())


def capture(bench: Bench) -> None:
    profile = bench.profile
    path = bench.scratch / "capture.h5"
    skipped: list[int] = []

    def ours(detect: bool) -> None:
        job = Capture(profile, Address(uri), SCENE, path, bench.count, True, False, detect=detect)
        result = job.run()
        assert result.recorded == bench.count
        skipped.extend([result.skipped] * detect)

    def pyadi() -> None:
        sdr = import_module("adi").ad9361(uri)
        sdr.rx_buffer_size = length = profile.waveform.pulses * profile.period_samples
        with h5py.File(path, "w") as file:
            samples = file.create_dataset("samples", (bench.count, 2, length), np.complex64)
            for index in range(bench.count):
                samples[index] = np.array(sdr.rx(), np.complex64)
        sdr.rx_destroy_buffer()
        _sync(path)

    with canned(profile) as uri:
        ours(detect=True)
        seconds = bench.race(
            recording=partial(ours, False), also_detecting=partial(ours, True), pyadi_and_h5py=pyadi
        )
    print(f"  detection skipped {skipped[1:]} of {bench.count} CPIs")
    print(
        f"  detecting too, over pyadi: {seconds['pyadi_and_h5py'] / seconds['also_detecting']:.3g}"
    )
    ratio("recording, over pyadi", seconds["pyadi_and_h5py"] / seconds["recording"])


def _peer(name: str) -> Any:
    try:
        return import_module(name)
    except ImportError:
        print(f"  {name} is not installed")
        return None


def writing(bench: Bench) -> None:
    runners: dict[str, Callable[[], object]] = {"hil": partial(bench.record, 1, bench.scratch)}
    if digital_rf := _peer("digital_rf"):
        # Its own layout, (sample, channel and I/Q), is made beforehand.
        blocks = [
            np.ascontiguousarray(b.samples.transpose(1, 2, 0, 3)).reshape(-1, 4)
            for b in bench.bursts
        ]
        rate = round(bench.profile.radio.sample_rate_hz)

        def theirs(checksum: bool) -> None:
            options = {"checksum": checksum, "num_subchannels": 2, "marching_periods": False}
            layout = "i2", 3600, 1000, 10**9 * rate, rate, 1
            with digital_rf.DigitalRFWriter(str(bench.scratch), *layout, **options) as writer:
                for block in blocks:
                    writer.rf_write(block)
            _sync(bench.scratch)

        runners |= {
            "digital_rf": partial(theirs, False),
            "the same, checksummed": partial(theirs, True),
        }
    bench.race(**runners)


def maps(bench: Bench) -> None:
    setup = bench.setup
    n_pulses = bench.profile.waveform.pulses
    compress = MatchedFilter(setup, "none")
    replica = bench.profile.pulse()
    window = np.hanning(n_pulses + 2)[1:-1].astype(np.float32)[:, None]

    def pulses(burst: Burst) -> NDArray[np.complex64]:
        return burst.samples.astype(np.float32).view(np.complex64)[..., 0]

    def ours(burst: Burst) -> NDArray[Any]:
        return range_doppler(compress(burst.samples), setup.sampling, n_pulses)

    def scipy(burst: Burst) -> NDArray[Any]:
        cube = signal.fftconvolve(pulses(burst), replica[None, None, ::-1].conj(), "valid", 2)
        return np.asarray(np.sum(np.abs(fft.fft(cube * window, axis=1)) ** 2, axis=0))

    chains = {"hil": ours, "scipy": scipy}
    mine = ours(bench.bursts[0])
    theirs = fft.fftshift(scipy(bench.bursts[0]), 0)[::-1]
    same = np.allclose(mine / mine.max(), theirs / theirs.max(), atol=1e-5)
    print(f"  hil's map and SciPy's are {'the same' if same else 'DIFFERENT'}")
    if detector := _peer("pyapril.detector"):
        sent = np.tile(bench.profile.period(), n_pulses)
        rate_hz = bench.profile.radio.sample_rate_hz
        period = bench.profile.period_samples

        def pyapril(burst: Burst) -> NDArray[Any]:
            """Its batched cross-ambiguity, with one PRT to a batch."""
            each = (
                detector.cc_detector_ons(
                    sent, heard.ravel(), rate_hz, 0.49 * rate_hz / period, period
                )
                for heard in pulses(burst)
            )
            return np.asarray(sum(np.abs(one) ** 2 for one in each))

        chains["pyapril"] = pyapril

    def every_cpi(chain: Callable[[Burst], object]) -> None:
        for burst in bench.bursts:
            chain(burst)

    bench.race(**{name: partial(every_cpi, chain) for name, chain in chains.items()})


def length(bench: Bench) -> None:
    """Whole commands, start-up and all."""
    for command in ["replay"], ["report", "--force", "--out", str(bench.folder / "page.html")]:
        seconds = []
        peaks_mb = []
        for times in 0, 0, 1, 10:  # the first fills the caches, and the second is the start-up
            path = bench.record(times)
            began = time.perf_counter()
            peaks_mb.append(peak_mb(*command, path))
            seconds.append(time.perf_counter() - began)
        start_s, short_s, long_s = seconds[1:]
        print(
            f"  hil {command[0]}: {short_s:.1f} s and {peaks_mb[2]:.0f} MB; ten times as long, "
            f"{long_s:.1f} s and {peaks_mb[3]:.0f} MB; with no CPIs, {start_s:.1f} s"
        )


def main() -> None:
    parts = {each.__name__: each for each in (replay, short_cpis, capture, writing, maps, length)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; by default all")
    parser.add_argument("--prt-s", type=float, default=1e-3)
    parser.add_argument("--seconds", type=float, default=2, help="of radio time")
    parser.add_argument("--turns", type=int, default=5)
    parser.add_argument("--folder", help="for the files, which take 2.5 GB for each second")
    parser.add_argument("--cpu", action="store_true", help="race in CPU time, for a busy machine")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"unknown part {unknown.pop()}")
    with tempfile.TemporaryDirectory(dir=options.folder) as folder:
        bench = Bench(Path(folder), options.prt_s, options.seconds, options.turns)
        if options.cpu:
            bench.clock = time.process_time
        for name in options.parts or parts:
            print(f"{name}, {bench.count} CPIs of {bench.setup.n_cells} cells:", flush=True)
            parts[name](bench)
