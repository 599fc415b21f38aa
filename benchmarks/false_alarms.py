"""Measure the false-alarm rate of the whole chain on simulated scenes with no target."""

import argparse
import itertools
from typing import Any

import numpy as np
from scipy import stats

from hil.chain.detection_chain import DetectionChain
from hil.config.profile import load_profile
from hil.config.scene import Scene
from hil.sim.source import SimulatedRadio

STATIC = {"to_m": 1400, "cnr_db": 30}
WIND = {"to_m": 1400, "cnr_db": 20, "spread_mps": 0.15}
SCENES: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "static clutter": ({"clutter": [STATIC]}, {}),
    "static clutter, background": ({"clutter": [STATIC]}, {"clutter": "background"}),
    "wind-blown clutter, notch": (
        {"clutter": [STATIC, WIND]},
        {"clutter": "notch", "notch_width": 0.15},
    ),
    "jammer": ({"clutter": [STATIC], "jammers": [{"angle_deg": -40, "jnr_db": 25}]}, {}),
    "unsteady leakage": (
        {"clutter": [STATIC], "leakage": {"snr_db": 62, "fluctuation_db": -15}},
        {},
    ),
}


def crossings(name: str, rates: list[float], cpis: int) -> tuple[int, np.ndarray[Any, Any]]:
    """The number of tests, and the (CPI, rate) crossings."""
    scene, changes = SCENES[name]
    profile = load_profile("pluto-2r2t")
    seed = {"seed": list(SCENES).index(name)}
    radio = SimulatedRadio(profile, Scene.parse(scene | seed, name), transmit=True)
    settings = [profile.processing.changed(changes | {"pfa": pfa}, name) for pfa in rates]
    chains = [DetectionChain(radio.setup, each) for each in settings]
    tests = 0
    counts = []
    for burst in itertools.islice(radio, cpis):
        scans = [chain(burst) for chain in chains]
        tests += scans[0].tests
        counts.append([scan.crossings for scan in scans])
    return tests, np.array(counts)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cpis", type=int, default=1000)
    cpis = parser.parse_args().cpis
    rates = [1e-3, 1e-4]
    print("scene | Pfa | tests | crossings | 99% binomial | cluster | 99% for such clusters")
    for name in SCENES:
        tests, counts = crossings(name, rates, cpis)
        for pfa, count in zip(rates, counts.T, strict=True):
            # Tests that share samples cross together. CPIs are independent, and show how much.
            cluster = max(1.0, count.var() / count.mean())
            plain = stats.binom.interval(0.99, tests, pfa)
            low, high = cluster * np.array(stats.binom.interval(0.99, round(tests / cluster), pfa))
            print(
                f"{name} | {pfa:g} | {tests} | {count.sum()} | {plain[0]:.0f}-{plain[1]:.0f} | "
                f"{cluster:.1f} | {low:.0f}-{high:.0f}",
                flush=True,
            )
