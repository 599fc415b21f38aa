"""A dim weaving target, false tracks and a walker, with `auto`.

The noise, the clutter and the walker come from the simulated board. The weaving target is injected.
"""

import argparse
import itertools
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from scipy import special

import hil
from hil.config.profile import Profile, load_profile
from hil.config.scene import Scene, Target
from hil.sim.source import SimulatedRadio
from hil.storage.outputs import save_toml
from hil.storage.writer import create_recording

LIFE_CPIS = 200
BELOW_DB = 3.0


def record(path: Path, profile: Profile, cpis: int, seed: int, *targets: Target) -> Path:
    """With static clutter at 30 dB in every cell."""
    clutter = {"to_m": profile.window.cells * profile.cell_m, "cnr_db": 30}
    scene = Scene.parse({"seed": seed, "clutter": [clutter], "targets": targets}, "the scene")
    radio = SimulatedRadio(profile, scene, transmit=True)
    with create_recording(path, radio.setup, cpis, force=True) as writer:
        for burst in itertools.islice(radio, cpis):
            writer.append(burst)
    return path


def weaving(profile: Profile, swerling: Any) -> Target:
    """It drifts outward, and turns back and forth at up to 1 g, three times in its life."""
    life_s = LIFE_CPIS * profile.cpi_s
    rad_per_s = 2 * np.pi * 3 / life_s
    window_m = profile.window.cells * profile.cell_m
    return Target(
        range_m=0.35 * window_m,
        velocity_mps=min(0.3 * window_m / life_s, 20),
        weave_m=min(9.8 / rad_per_s**2, 0.1 * window_m),
        weave_period_s=life_s / 3,
        angle_deg=5,
        snr_db=0,
        swerling=swerling,
    )


def pd_of(empty: Path, scene: Path, sinr_db: float) -> float:
    """That of `auto` in one CPI, at the profile's Pfa."""
    score = hil.replay(empty, detector="auto", inject=scene, sinr_db=sinr_db).score
    assert score
    return score.pd or 0.0


def needed_db(empties: list[Path], scene: Path, guess_db: float) -> float:
    """The SINR for Pd 0.9, from a probit fit to the levels around it."""
    levels = [guess_db]
    pds: list[float] = []
    sources = itertools.cycle(empties)
    while sum(0.6 < each < 0.99 for each in pds) < 5 and len(pds) < 20:
        pds.append(pd_of(next(sources), scene, levels[-1]))
        step_db = 0.7 if 0.6 < pds[-1] < 0.99 else 2.0
        levels.append(levels[-1] + (step_db if pds[-1] < 0.9 else -1.5 * step_db))
    near = [(x, special.ndtri(pd)) for x, pd in zip(levels, pds, strict=False) if 0.6 < pd < 0.99]
    sinr_db, probits = np.transpose(near)
    slope, offset = np.polyfit(sinr_db, probits, 1)
    return float((special.ndtri(0.9) - offset) / slope)


def held(tracks: hil.Tracks, target: Target, profile: Profile) -> float:
    """The largest share of its life for which one track is within two cells of it."""

    def near(point: hil.TrackPoint) -> bool:
        return abs((point.range_m or 0) - target.range_at(point.time_s or 0.0)) < 2 * profile.cell_m

    return max((sum(map(near, each.points)) for each in tracks.movers), default=0) / LIFE_CPIS


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--profile", default="phaser")
    parser.add_argument("--set", action="append", default=[], help="as for hil capture")
    parser.add_argument("--runs", type=int, default=5, help=f"of {LIFE_CPIS} CPIs each")
    options = parser.parse_args()
    profile = load_profile(options.profile, options.set)
    runs = range(options.runs)
    with tempfile.TemporaryDirectory() as folder:
        scene = Path(folder, "scene.toml")
        empties = [record(Path(folder, f"{i}.h5"), profile, LIFE_CPIS, i) for i in runs]
        false = sum(len(hil.track(each)) for each in empties)
        cpis = len(runs) * LIFE_CPIS
        print(f"{false} false tracks in {cpis} CPIs", flush=True)

        for name, swerling in ("steady", 0), ("fluctuating", 2):
            target = weaving(profile, swerling)
            save_toml(Scene(targets=(target,)), scene)
            guess_db = 15 - 10 * np.log10(profile.waveform.pulses) / (1 + swerling / 6)
            dim_db = needed_db(empties, scene, guess_db) - BELOW_DB
            shares = [
                held(hil.track(each, inject=scene, sinr_db=dim_db, seed=seed), target, profile)
                for seed, each in enumerate(empties)
            ]
            print(
                f"{name}: Pd 0.9 takes {dim_db + BELOW_DB:.1f} dB. {BELOW_DB:g} dB lower, Pd is "
                f"{pd_of(empties[0], scene, dim_db):.2f}, and one track holds it for "
                f"{np.mean(shares):.0%} of its life; {min(shares):.0%} at worst",
                flush=True,
            )

        counts = []
        for snr_db in 10, 25, 40:
            keys = {"kind": "walker", "range_m": 20 * profile.cell_m, "velocity_mps": 1.4}
            walker = Target.parse(keys | {"snr_db": snr_db}, "the walker")
            counts.append(len(hil.track(record(empties[0], profile, 100, snr_db, walker))))
        print(f"a walker at 10, 25 and 40 dB gives {counts} tracks")
