"""How dim a target each detector finds, beside the script that a user would write.

Every detector's threshold is set on target-free CPIs to give the same false alarms a CPI, so none
can win by running hot. Run it with --help for the parts.
"""

import argparse
from collections.abc import Sequence

import numpy as np
from scipy import optimize, stats

import hil
from benchmarks.scenes import yardstick
from benchmarks.scenes.yardstick import SENSOR, Array

FALSE_ALARMS_A_CPI = 0.1
LOOSE_PFA = 4e-4  # it lets through more than that, and the measured threshold then cuts them down
NEAR_CELLS = 1.5  # beyond the cells that the target crosses
SNRS_DB = {  # they span every detector's rise
    "steady-16": (-1, 10),
    "steady-64": (-6, 5),
    "manoeuvring-64": (-6, 6),
    "fluctuating-16": (3, 14),
}


def plots(detector: str, data: Array) -> Array:
    """One row of CPI, cell, strength and velocity for each detection."""
    if detector == "plain":
        ratios = np.concatenate([yardstick.plain(part) for part in np.array_split(data, 20)])
        cpi, _, cell = where = np.nonzero(ratios > 5)
        return np.column_stack([cpi, cell, ratios[where], np.full(len(cpi), np.nan)])
    found = hil.process(data, detector=detector, pfa=LOOSE_PFA, **SENSOR).detections
    return np.array([(d.cpi, d.mid_cell, d.margin, d.velocity_mps) for d in found], float)


def needed_db(snrs_db: Array, found: Array) -> tuple[float, float]:
    """The SNR for Pd 0.9 and its standard error, from a probit fit."""

    def cost(fit: Array) -> float:
        z = stats.norm.ppf(0.9) + (snrs_db - fit[0]) / fit[1]
        # A false alarm near the target finds it by chance.
        pd = 0.005 + 0.995 * stats.norm.cdf(z)
        return float(-np.log(np.where(found, pd, 1 - pd) + 1e-12).sum())

    best = optimize.minimize(cost, [snrs_db.mean(), 2.0])
    return float(best.x[0]), float(np.sqrt(np.asarray(best.hess_inv)[0, 0]))


def sensitivity(cases: Sequence[str], detectors: Sequence[str], trials: int) -> None:
    print("scene            detector   SNR for Pd 0.9   lead over plain   median velocity error")
    for case in cases:
        rng = np.random.default_rng(1)
        snrs_db = np.linspace(*SNRS_DB[case], trials)
        empty, _ = yardstick.scene(rng, case, np.full(trials // 2, np.nan))
        data, truth = yardstick.scene(rng, case, snrs_db)
        walk = np.abs(truth[:, 1]) * data.shape[2] * yardstick.PRT_S / yardstick.CELL_M
        for detector in ["plain", *detectors]:
            level = np.sort(plots(detector, empty)[:, 2])[-round(FALSE_ALARMS_A_CPI * len(empty))]
            rows = plots(detector, data)
            cpi = rows[:, 0].astype(int)
            near = np.abs(rows[:, 1] - truth[cpi, 0]) <= NEAR_CELLS + walk[cpi] / 2
            hits = near & (rows[:, 2] >= level)
            snr_db, error_db = needed_db(snrs_db, np.isin(np.arange(trials), cpi[hits]))
            if detector == "plain":
                plain_db = snr_db
            errors = np.abs(rows[:, 3] - truth[cpi, 1])[hits & (snrs_db[cpi] >= snr_db)]
            median = np.median(np.nan_to_num(errors, nan=np.inf)) if len(errors) else np.inf
            print(
                f"{case:16} {detector:10} {snr_db:5.1f} +- {error_db:.1f} dB "
                f"{plain_db - snr_db:12.1f} dB",
                f"{median:17.3f} m/s" if np.isfinite(median) else "",
                flush=True,
            )


def clutter(detectors: Sequence[str], trials: int, pfa: float = 1e-3) -> None:
    """Rain and the ridge have the target's Doppler at other angles.

    Four channels can hardly null rain: at 22 dB, a filter that knew its covariance would get 19.5.
    """
    print("clutter  detector   measured / design Pfa   Pd")
    doppler = 0.2
    angle_deg = -20
    for kind, snr_db in ("wind", 10), ("rain", 22), ("ridge", 10):
        rng = np.random.default_rng(2)
        data = yardstick.moving_clutter(rng, kind, trials)
        _, channels, pulses, samples = data.shape
        range_m = 100.3 * yardstick.CELL_M + doppler * yardstick.WAVELENGTH_M / 2 * np.arange(
            pulses
        )
        echo = yardstick.echo(range_m, angle_deg, snr_db, channels, samples)
        for detector in detectors:
            empty = hil.process(data, detector=detector, pfa=pfa, **SENSOR)
            found = hil.process(data + echo, detector=detector, pfa=pfa, **SENSOR).detections
            hits = {
                each.cpi
                for each in found
                if abs(each.cell - 100.5) < 2 and abs((each.doppler or 0) - doppler) < 1 / pulses
            }
            ratio = empty.crossings / empty.tests / pfa
            print(f"{kind:8} {detector:10} {ratio:12.2f} {len(hits) / trials:13.2f}", flush=True)


def false_alarms(detectors: Sequence[str], pfa: float, crossings: float, pulses: int) -> None:
    """By brute force, on noise and static clutter, until this many crossings are expected.

    Tests that share samples cross together, so the interval comes from how the batches differ.
    """
    print(f"{pulses} pulses, Pfa {pfa:g}\ndetector      tests   measured / design (95%)")
    cpis = int(np.clip(crossings / pfa / 20 / 14_000, 1, 50))  # at least 20 batches
    for detector in detectors:
        rng = np.random.default_rng(3)
        ratios = []
        tests = 0
        while tests * pfa < crossings:
            data = yardstick.background(rng, cpis, 4, pulses, 1024)
            result = hil.process(data, detector=detector, pfa=pfa, **SENSOR)
            ratios.append(result.crossings / result.tests / pfa)
            tests += result.tests
        margin = 1.96 * stats.sem(ratios)
        print(f"{detector:10} {tests:8.1e} {np.mean(ratios):10.2f} +- {margin:.2f}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["sensitivity", "clutter", "pfa"])
    parser.add_argument("--cases", nargs="+", choices=list(SNRS_DB), default=list(SNRS_DB))
    parser.add_argument("--detectors", nargs="+")
    parser.add_argument("--trials", type=int, help="CPIs for each figure")
    parser.add_argument("--pfa", type=float, default=1e-4, help="for the part pfa, as are the rest")
    parser.add_argument("--crossings", type=float, default=1000)
    parser.add_argument("--pulses", type=int, default=16)
    given = parser.parse_args()
    if given.part == "clutter":
        clutter(given.detectors or ["stap", "auto", "cfar"], given.trials or 40)
    elif given.part == "pfa":
        detectors = given.detectors or ["cfar", "os-cfar", "coherent", "auto", "stap"]
        false_alarms(detectors, given.pfa, given.crossings, given.pulses)
    else:
        usual = ["cfar", "os-cfar", "path-sum", "coherent", "auto"]
        sensitivity(given.cases, given.detectors or usual, given.trials or 1500)
