"""How dim a target each detector finds at rough sites, beside two scripts that a user would write.

Each entry is the SNR in dB that Pd 0.9 takes, the false plots a CPI, and any fixed plots a CPI. A
script's threshold gives 0.1 false plots a CPI at the clean site, as a detector's default Pfa does.
"""

import argparse
import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

import hil
from benchmarks.scenes import sites, yardstick
from benchmarks.scenes.sites import Sighting
from benchmarks.scenes.yardstick import Array

SCRIPTS: Mapping[str, Callable[[Array], Array]] = {
    "plain": yardstick.plain,
    "careful": sites.careful,
}
SNRS_DB = np.array([-4, -3, -2, -1, 0, 1, 2, 4, 7, 10, 15, 20.0])  # at 64 pulses
LEARNING_CPIS = 16  # with no target, in which a detector may learn the site
NO_TARGET_DB = -99


class Standing(NamedTuple):
    snr_db: float
    false: float
    fixed: float

    def __str__(self) -> str:
        fixed = f", {self.fixed:3.1f}" if self.fixed >= 0.05 else ""
        return f"{self.snr_db:5.1f}, {self.false:5.2f}{fixed:5}"


def script_plots(name: str, data: Array) -> list[tuple[int, Sighting]]:
    script = SCRIPTS[name]
    empty, _ = sites.site(np.random.default_rng(1), "clean", [NO_TARGET_DB] * 300, *data.shape[1:])
    level = np.sort(script(empty), axis=None)[-30]
    velocities = np.fft.fftfreq(data.shape[2]) * sites.SPAN_MPS
    return [
        (cpi, Sighting(cell, velocities[row]))
        for cpi, row, cell in np.argwhere(script(data) > level).tolist()
    ]


def detector_plots(name: str, data: Array) -> tuple[list[tuple[int, Sighting]], int]:
    """The movers, and how many fixed plots there were once the site was learned."""
    found = hil.process(data, detector=name, max_speed_mps=8, **yardstick.SENSOR).detections
    movers = [
        (
            each.cpi,
            Sighting(each.mid_cell or 0, None if each.doppler is None else each.velocity_mps),
        )
        for each in found
        if not each.fixed
    ]
    return movers, sum(each.fixed and each.cpi >= LEARNING_CPIS for each in found)


def contest(
    site: str, rivals: list[str], shape: tuple[int, int, int], trials: int, seed: int
) -> list[Standing]:
    rng = np.random.default_rng(seed)
    grid = SNRS_DB + 10 * math.log10(64 / shape[1])
    snrs_db = rng.permutation(np.repeat(grid, trials))
    data, truth = sites.site(rng, site, [NO_TARGET_DB] * LEARNING_CPIS + list(snrs_db), *shape)
    standings = []
    for name in rivals:
        plots, fixed = (
            (script_plots(name, data), 0) if name in SCRIPTS else detector_plots(name, data)
        )
        scored = [(cpi - LEARNING_CPIS, each) for cpi, each in plots if cpi >= LEARNING_CPIS]
        found, false = sites.score(scored, truth[LEARNING_CPIS:], shape[1])
        pd = np.maximum.accumulate([found[snrs_db == each].mean() for each in grid])
        needed_db = np.interp(0.9, pd + 1e-6 * np.arange(len(grid)), grid, right=np.inf)
        standings.append(Standing(float(needed_db), false / len(snrs_db), fixed / len(snrs_db)))
    return standings


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "sites", nargs="*", help="such as sea, or 'trees wifi'; by default all nine"
    )
    rivals = [*SCRIPTS, "auto", "cfar", "os-cfar", "stap"]
    parser.add_argument("--rivals", nargs="+", default=rivals)
    parser.add_argument(
        "--shape", nargs=3, type=int, default=(4, 64, 96), help="Na, Np and samples"
    )
    parser.add_argument("--trials", type=int, default=40, help="CPIs at each SNR")
    parser.add_argument("--seed", type=int, default=5)
    given = parser.parse_args()
    if unknown := {word for site in given.sites for word in site.split()} - set(sites.SITES):
        parser.error(f"no site is called {unknown.pop()}; choose from {', '.join(sites.SITES)}")
    print(f"{'site':24}", *(f"| {name:17}" for name in given.rivals))
    for site in given.sites or sites.SITES:
        row = contest(site, given.rivals, given.shape, given.trials, given.seed)
        print(f"{site:24}", *(f"| {each}" for each in row), flush=True)
