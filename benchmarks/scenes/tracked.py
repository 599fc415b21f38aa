"""Scenes for the tracker, with their truth: people, cars, multipath, gusts and rough sites.

All but `walkers` share no code with the simulator or the chain. Each takes a seed, and gives the
plots that `hil track` would join.
"""

import itertools
import json
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import hil
from benchmarks.scenes.sites import SITES, Surroundings
from benchmarks.scenes.track_trials import Mover, Path1D, Plots, Trial
from benchmarks.scenes.yardstick import CELL_M, PRT_S, SENSOR, Array, echo, noise
from hil.chain.choices import Choices
from hil.chain.track_stage import expected_plots, scans_in
from hil.config.profile import load_profile
from hil.config.scene import Scene
from hil.config.tracking import TrackRules
from hil.jobs.replay import Replay
from hil.sim.source import SimulatedRadio
from hil.storage.reader import Reader
from hil.storage.writer import create_recording

LIGHT_MPS = 299792458.0
SITE_CPIS = 200
SITE_SNR_DB = 0.0  # for one pulse and all channels; 3 dB over what Pd 0.9 takes at a clean site


def weak_plots(recording: Path) -> Plots:
    with Reader(recording) as reader:
        result = Replay(Choices.of_user({"detector": "auto"}), rules=TrackRules()).over(reader)
    return Plots(result.space, list(scans_in(result)), expected_plots(result.space, result.pfa))


def imported(source: Path | Array, **sensor: Any) -> Plots:
    with tempfile.TemporaryDirectory() as folder:
        if not isinstance(source, Path):
            np.save(Path(folder, "a.npy"), source)
            source = Path(folder, "a.npy")
        hil.import_file(source, Path(folder, "a.h5"), **sensor)
        return weak_plots(Path(folder, "a.h5"))


class Fmcw:
    """Dechirped frames of one channel. Levels are in dB over the noise of one cell of one pulse."""

    def __init__(
        self,
        shape: tuple[int, int, int],
        cell_m: float,
        carrier_hz: float,
        prt_s: float,
        frame_s: float | None = None,
        seed: int = 0,
    ) -> None:
        cpis, pulses, samples = shape
        self.scales = {"cell_m": cell_m, "carrier_hz": carrier_hz, "prt_s": prt_s}
        self.frame_s = frame_s or pulses * prt_s
        self.rng = np.random.default_rng(seed)
        self.ramp = np.arange(samples) / samples
        self.t = (np.arange(cpis)[:, None] * self.frame_s + np.arange(pulses) * prt_s)[..., None]
        self.data = self.rng.normal(size=(*shape, 2)) @ np.array([1, 1j]) / 2**0.5

    def add(self, turns: Array, db: float, gain: Any = 1) -> None:
        self.data += gain * 10 ** (db / 20) / len(self.ramp) ** 0.5 * np.exp(2j * np.pi * turns)

    def echo(self, range_m: Array, db: float, gain: Any = 1) -> None:
        per_m = self.ramp / self.scales["cell_m"] + 2 * self.scales["carrier_hz"] / LIGHT_MPS
        self.add(range_m * per_m, db, gain)

    def body(self, path: Path1D) -> list[tuple[Array, Array]]:
        """The ranges and gains of a torso and four limbs, which swing with the pace and fade."""
        range_m = path(self.t)
        pace = np.abs(path(self.t + 0.05) - path(self.t - 0.05)) / 0.1
        stride = 2 * np.pi * (self.rng.uniform(0.8, 1.1) * self.t + self.rng.random())
        swing = np.minimum(pace, 2) / (2 * np.pi) * np.sin(stride)
        parts = []
        for share, db in (0, 0), (1, -9), (-1, -9), (0.6, -12), (-0.6, -12):
            surge = 0.015 * np.minimum(pace, 1) * np.sin(2 * stride)
            fading = noise(self.rng, len(self.t), 1, 1)
            parts.append((range_m + surge + share * swing, 10 ** (db / 20) * fading))
        return parts

    def person(self, path: Path1D, db: float, gain: Any = 1) -> None:
        for range_m, fading in self.body(path):
            self.echo(range_m, db, gain * fading)

    def process(self, *, real: bool = False, **options: Any) -> hil.Result:
        data = self.data.real * 2**0.5 if real else self.data
        options |= self.scales
        return hil.process(data, axes="cpi,pulse,sample", domain="fmcw", **options)

    def plots(self, *, real: bool = False) -> Plots:
        data = (self.data.real * 2**0.5).astype("f4") if real else self.data.astype("c8")
        sensor = {"axes": "cpi,pulse,sample", "domain": "fmcw", "frame_s": self.frame_s}
        return imported(data, **sensor, **self.scales)


def _line(start_m: float, mps: float, t: Any) -> Any:
    return start_m + mps * t


def _weave(middle_m: float, reach_m: float, period_s: float, turns: float, t: Any) -> Any:
    return middle_m + reach_m * np.sin(2 * np.pi * (t / period_s + turns))


def _to_and_fro(near_m: float, far_m: float, mps: float, turns: float, t: Any) -> Any:
    """At a steady pace, with quick turns."""
    phase = np.pi * (mps * t / (far_m - near_m) + 2 * turns)
    along = np.arcsin(0.97 * np.sin(phase)) / np.arcsin(0.97)
    return near_m + (far_m - near_m) * (1 + along) / 2


def tones(seed: int) -> Trial:
    """A walker, and two tones that claim 1 m/s and never move."""
    scene = Fmcw((40, 32, 128), 0.6, 24e9, 1e-3, 0.1, seed)
    walker = partial(_line, 5, 1.2)
    scene.echo(walker(scene.t), 10, scene.t > 1)
    for cell, doppler in (40.3, 0.21), (55.0, -0.13):
        scene.add(cell * scene.ramp + doppler * scene.t / 1e-3, 10)
    return Trial(scene.plots(), [Mover(walker, (1, np.inf))], 1.0)


def ghosts(seed: int) -> Trial:
    """A target, its double bounce, and its bounce off the wall behind."""
    scene = Fmcw((50, 32, 128), 0.15, 61e9, 4e-4, 0.1, seed)
    path = partial(_weave, 2.5, 1, 2 * np.pi / 0.9, 0)
    range_m = path(scene.t)
    for each, db in (range_m, 25), (2 * range_m, 5), (18 - range_m, 3):
        scene.echo(each, db)
    return Trial(scene.plots(), [Mover(path)], 0.3)


def room(seed: int) -> Trial:
    """Two people with limbs pace a room. Each has a double bounce and two bounces off walls."""
    scene = Fmcw((150, 32, 128), 0.15, 61e9, 4e-4, 0.1, seed)
    draw = scene.rng.uniform
    paths = [partial(_to_and_fro, 1 + i, 4 + 2 * i, draw(0.6, 1.1), draw()) for i in range(2)]
    for path in paths:
        for range_m, fading in scene.body(path):
            gain = fading * (3 / range_m)
            scene.echo(range_m, 22, gain)
            for other_m, db in (2 * range_m, -2), (15.5 - range_m, -2), (range_m + 2.2, 3):
                scene.echo(other_m, db, gain * noise(scene.rng, len(scene.t), 1, 1))
    return Trial(scene.plots(), [Mover(each) for each in paths], 0.5)


def close_up(seed: int) -> Trial:
    """A bright person paces in cells of 4 cm, so that the limbs are in cells of their own."""
    scene = Fmcw((80, 32, 256), 0.04, 77e9, 1.5e-4, 0.05, seed)
    path = partial(_to_and_fro, 2, 7, 1.2, scene.rng.random())
    scene.person(path, 30)
    return Trial(scene.plots(), [Mover(path)], 0.4)


def imbalance(seed: int) -> Trial:
    """A poor I/Q receiver repeats a person at the opposite beat, and at zero beat."""
    scene = Fmcw((100, 32, 64), 0.3, 24e9, 5e-4, 0.1, seed)
    path = partial(_to_and_fro, 2, 7, 1.0, scene.rng.random())
    for range_m, fading in scene.body(path):
        scene.echo(range_m, 25, fading)
        scene.echo(-range_m, 17, fading.conj())
        scene.add(2 * 24e9 / LIGHT_MPS * range_m, 10, fading)
    return Trial(scene.plots(), [Mover(path)], 0.7)


def crossing(seed: int) -> Trial:
    """A walker goes out and a runner comes in, with coarse cells and aliased Doppler."""
    scene = Fmcw((16, 16, 256), 1.8, 2.45e9, 0.054, seed=seed)
    movers = Mover(partial(_line, 2, 0.8)), Mover(partial(_line, 24, -2.3), (0, 10))
    for path, (_, gone_s), _ in movers:
        sway = 0.01 * np.cumsum(scene.rng.normal(size=scene.t.size)).reshape(scene.t.shape)
        gain = (scene.t < gone_s) * (8 / np.maximum(path(scene.t), 4)) ** 2
        scene.echo(path(scene.t) + sway, 25, gain)
    return Trial(scene.plots(real=True), movers, 2.5)


def park(seed: int) -> Trial:
    """Three people with limbs walk and run to and fro in coarse cells, and fade with range."""
    scene = Fmcw((200, 32, 64), 0.64, 24e9, 1.2e-3, 0.1, seed)
    draw = scene.rng.uniform
    paces = draw(0.9, 1.2), draw(1.4, 1.8), draw(2.5, 3.5)
    paths = [partial(_to_and_fro, draw(2, 5), draw(14, 22), each, draw()) for each in paces]
    for path in paths:
        scene.person(path, 14, (10 / np.maximum(path(scene.t), 5)) ** 2)
    return Trial(scene.plots(), [Mover(each) for each in paths], 1.3)


def _blow(scene: Fmcw) -> None:
    """Foliage flares in random cells, at 0.1 m/s or less."""
    cpis = np.arange(len(scene.t))[:, None, None]
    for cpi in range(len(scene.t)):
        for _ in range(scene.rng.poisson(4 if cpi % 50 > 35 else 0.2)):
            range_m = scene.rng.uniform(5, 38) + scene.rng.uniform(-0.1, 0.1) * (scene.t - cpi / 10)
            scene.echo(range_m, scene.rng.uniform(3, 10), cpis == cpi)


def gusts(seed: int) -> Trial:
    scene = Fmcw((150, 32, 64), 0.64, 24e9, 1.2e-3, 0.1, seed)
    _blow(scene)
    return Trial(scene.plots(), [], 1.3)


def bursts(seed: int) -> Trial:
    """For a few CPIs at a time, an interferer puts tones at any range and Doppler."""
    scene = Fmcw((150, 32, 64), 0.64, 24e9, 1.2e-3, 0.1, seed)
    cpis = np.arange(150)[:, None, None]
    for cpi in range(150):
        for _ in range(scene.rng.poisson(5 * (cpi % 30 > 23))):
            turns = scene.rng.uniform(0, 64) * scene.ramp + scene.rng.random() * scene.t / 1.2e-3
            scene.add(turns, scene.rng.uniform(0, 15), cpis == cpi)
    return Trial(scene.plots(), [], 1.3)


def cars(seed: int) -> Trial:
    """Among those gusts, cars at 15 to 40 m/s are each in sight for a second or two."""
    scene = Fmcw((150, 32, 64), 0.64, 24e9, 1.2e-3, 0.1, seed)
    _blow(scene)
    movers = []
    for start_s, mps in (0.5, 15), (3.7, -25), (6, 40), (8.7, 30), (11, -35):
        path = partial(_line, (3 if mps > 0 else 38) - mps * start_s, mps)
        movers.append(Mover(path, (start_s, start_s + 35 / abs(mps))))
        scene.echo(path(scene.t), 8, (scene.t > start_s) & (scene.t < movers[-1].seen_s[1]))
    return Trial(scene.plots(), movers, 1.3)


def walkers(seed: int) -> Trial:
    """On the simulated Phaser, two walkers and a weaving drone cross."""
    targets: list[dict[str, Any]] = [
        {"range_m": 6, "velocity_mps": 1.3, "angle_deg": 8, "kind": "walker", "snr_db": 20},
        {"range_m": 18, "velocity_mps": -1.1, "angle_deg": -25, "kind": "walker", "snr_db": 15},
        {"range_m": 25, "velocity_mps": -2, "weave_m": 1, "angle_deg": 3, "snr_db": -3},
    ]
    targets[-1]["swerling"] = 0
    clutter = [{"to_m": 50, "cnr_db": 30, "spread_deg": 20}]
    scene = Scene.parse({"seed": seed, "clutter": clutter, "targets": targets}, "the scene")
    radio = SimulatedRadio(load_profile("phaser-128"), scene, transmit=True)
    with tempfile.TemporaryDirectory() as folder:
        with create_recording(Path(folder, "a.h5"), radio.setup, 90, force=True) as writer:
            for burst in itertools.islice(radio, 90):
                writer.append(burst)
        plots = weak_plots(Path(folder, "a.h5"))
    return Trial(plots, [Mover(each.range_at) for each in scene.targets], 0.8)


def weaver(site: str, seed: int, channels: int = 4, pulses: int = 64, samples: int = 96) -> Trial:
    """A dim target weaves at up to 5 m/s and 0.7 g, through zero Doppler, at a rough site."""
    rng = np.random.default_rng(seed)
    surroundings = Surroundings(rng, site, channels, pulses, samples)
    middle_m = rng.uniform(0.42, 0.58) * samples * CELL_M
    turns = rng.random()
    paths = [(partial(_weave, middle_m, 3.6, 4.5, turns), SITE_SNR_DB)]
    if site == "same-cell":  # they meet twice in each period, with opposite velocities
        paths += [(partial(_weave, middle_m, -3.6, 4.5, turns), 30)]
    if site == "crowd":
        for place in np.arange(10, samples - 10, 7.0) * CELL_M:
            motion = rng.uniform(1, 2.5), rng.uniform(3, 6), rng.random()
            paths += [(partial(_weave, place, *motion), rng.uniform(10, 30))]
    angles_deg = rng.uniform(-30, 30, len(paths))
    data = []
    for t in PRT_S * np.arange(SITE_CPIS * pulses).reshape(-1, pulses):
        echoes = [
            echo(path(t), angle_deg, db, channels, samples)
            for (path, db), angle_deg in zip(paths, angles_deg, strict=True)
        ]
        data.append(surroundings.around(echoes))
    return Trial(imported(np.stack(data), **SENSOR), [Mover(p) for p, _ in paths], 2 * CELL_M, 1)


SCENES: dict[str, Callable[[int], Trial]] = {
    **{each.__name__: each for each in (tones, ghosts, room, imbalance, crossing, park, walkers)},
    **{each.__name__.replace("_", "-"): each for each in (close_up, gusts, bursts, cars)},
    **{site: partial(weaver, site) for site in SITES},
}


def public(folder: Path) -> dict[str, Callable[[], Trial]]:
    """Real recordings. They have no surveyed truth, so only their movers are counted."""

    def trial(source: Path | Array, count: int, **sensor: Any) -> Trial:
        return Trial(imported(source, **sensor), wanted=count)

    def siradar(pulses: int) -> Trial:
        text = (folder / "siradar-out-and-back/out-and-back.json").read_text()
        chirps = np.array(json.loads(text)["data"], float).view(complex).conj()
        return trial(chirps, 1, axes="pulse,sample", domain="fmcw", pulses=pulses)

    tank = folder / "acconeer-a121/small_tank.h5"
    a121 = partial(trial, tank, 1, axes="pulse,-,sample", domain="range")
    scaled = partial(a121, carrier_hz=60.5e9, prt_s=1.142e-3, cell_m=0.01001)
    sitting = folder / "acconeer-sitter/breathing-sitting.h5"
    sitter = partial(trial, sitting, 0, var="frame", axes="cpi,pulse,sample", domain="range")
    sitter = partial(sitter, cell_m=0.06, first_cell_m=0.2975, carrier_hz=60.5e9, prt_s=728e-6)
    a111 = partial(trial, folder / "acconeer-a111/input.h5", 1, axes="pulse,channel,sample")
    return {
        **{f"a121-{n}": partial(a121, pulses=n) for n in (16, 32, 64)},
        **{f"a121-scaled-{n}": partial(scaled, pulses=n) for n in (16, 32, 64)},
        **{f"siradar-{n}": partial(siradar, n) for n in (16, 32)},
        "sitter": partial(sitter, frame_s=0.05, doppler_sign="positive"),
        "a111": partial(a111, domain="range", pulses=16, decimate=20),
    }
