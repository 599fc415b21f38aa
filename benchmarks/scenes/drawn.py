"""Scenes for the tracker whose plots are drawn directly, so that they take no time to detect."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from benchmarks.scenes.synthetic_detections import (
    ALIAS_MPS,
    CELL_M,
    CELLS,
    CPI_S,
    SAMPLING,
    SPACE,
    Drawn,
    Scan,
    Sensor,
)
from benchmarks.scenes.track_trials import Mover, Plots, Trial
from hil.config.processing import Processing
from hil.config.sampling import Sampling
from hil.config.scene import Target
from hil.tracking.space import Space

WEAVING = Target(range_m=20, velocity_mps=2, weave_m=3, angle_deg=20, snr_db=0)  # up to 0.75 g
# Four targets at one angle, which cross each other in range six times or more. Two weave.
FOUR = (
    Target(range_m=12, velocity_mps=5, snr_db=0),
    Target(range_m=62, velocity_mps=-5, snr_db=0),
    Target(range_m=28, velocity_mps=1.5, weave_m=2, weave_period_s=5, snr_db=0),
    Target(range_m=44, velocity_mps=-1.5, weave_m=1, weave_period_s=3, snr_db=0),
)


def _trial(scans: Iterable[Scan], targets: Sequence[Target], space: Space = SPACE) -> Trial:
    return Trial(Plots(space, list(scans)), [Mover(each.range_at) for each in targets], 2 * CELL_M)


def _together(*runs: Iterable[Scan]) -> list[Scan]:
    """Several sensors' plots of the same CPIs."""
    return [
        (scans[0][0], scans[0][1], [plot for *_, plots in scans for plot in plots])
        for scans in zip(*runs, strict=True)
    ]


def _changed(scans: Iterable[Scan], change: Callable[[int, Drawn], Drawn | None]) -> list[Scan]:
    """With each plot changed, or else dropped."""
    return [
        (cpi, time_s, [new for each in plots if (new := change(cpi, each))])
        for cpi, time_s, plots in scans
    ]


def _alone(target: Target, cpis: int, seed: int, seen: Any = None, **fields: Any) -> list[Scan]:
    """A bright target's plots, in the CPIs in which it is seen."""
    scans = Sensor(pd=0.95, false_rate=0, margin=40).scans([target], cpis, seed)
    return _changed(scans, lambda cpi, x: x._replace(**fields) if cpi in (seen or [cpi]) else None)


def _noise(cpis: int, seed: int) -> Iterable[Scan]:
    return Sensor().scans([], cpis, 1000 + seed)


def four(seed: int) -> Trial:
    """As Stone Soup is given."""
    return _trial(Sensor(pd=0.85, false_rate=5.0).scans(FOUR, 150, seed), FOUR)


def dim(seed: int) -> Trial:
    """A weaving target is hardly stronger than the eight false plots of each CPI."""
    sensor = Sensor(pd=0.45, false_rate=8, margin=2, aliased=True)
    return _trial(sensor.scans([WEAVING], 200, seed), [WEAVING])


def toneless(seed: int) -> Trial:
    """The same with no Doppler."""
    sensor = Sensor(pd=0.5, false_rate=8, margin=2.5, coherent=False)
    return _trial(sensor.scans([WEAVING], 200, seed), [WEAVING])


def fade(seed: int) -> Trial:
    """A target is hidden for 20 CPIs."""
    target = Target(range_m=20, velocity_mps=2, snr_db=0)
    seen = [*range(40), *range(60, 100)]
    return _trial(_together(_alone(target, 100, seed, seen), _noise(100, seed)), [target])


def astray(seed: int) -> Trial:
    """As a target fades, two false plots lead off to one side."""
    target = Target(range_m=20, velocity_mps=2, snr_db=0)
    scans = _alone(target, 100, seed, [*range(42), *range(58, 100)], doppler=None)
    scans = _changed(
        scans, lambda cpi, x: x._replace(mid_cell=x.mid_cell + {40: 0.8, 41: 2.2}.get(cpi, 0))
    )
    return _trial(scans, [target])


def lobes(seed: int) -> Trial:
    """Three of a target's plots in ten take their angle from some other lobe."""
    rng = np.random.default_rng(seed)
    scans = _changed(
        Sensor(pd=0.5).scans([WEAVING], 100, seed),
        lambda _, x: x._replace(angle_deg=rng.uniform(-50, 50)) if rng.random() < 0.3 else x,
    )
    return _trial(scans, [WEAVING])


def hallway(seed: int) -> Trial:
    """A bright target goes straight. A wall copies it, and for a moment so does the floor."""
    starts = (10, 1.4), (16, 1.4), (11.9, 0.8)
    target, wall, floor = (Target(range_m=r, velocity_mps=v, snr_db=0) for r, v in starts)
    runs = (
        _alone(target, 60, seed, sinr_db=25),
        _alone(wall, 60, seed + 100, sinr_db=5),
        _alone(floor, 60, seed + 200, range(10, 17), sinr_db=24),
    )
    return _trial(_together(*runs), [target])


def relay(seed: int) -> Trial:
    """One target leaves. Later, another appears about where the first was heading."""
    later = 30 + 10 * (seed % 3)
    targets = [Target(range_m=20 + 0.5 * i, velocity_mps=2, snr_db=0) for i in range(2)]
    spans = range(30), range(30 + later, 60 + later)
    runs = (_alone(x, 120, seed + i, spans[i]) for i, x in enumerate(targets))
    trial = _trial(_together(*runs, _noise(120, seed)), targets)
    seen = ((CPI_S * (each.start - 0.5), CPI_S * (each.stop - 0.5)) for each in spans)
    return trial._replace(movers=[Mover(x.range_at, s) for x, s in zip(targets, seen, strict=True)])


def in_step(seed: int) -> Trial:
    """Two targets keep step along a line, 6 dB apart. Two more weave as one, and are as strong."""
    lines = [Target(range_m=r, velocity_mps=1.4, snr_db=0) for r in (5, 15)]
    weaves = [WEAVING.model_copy(update={"range_m": r}) for r in (35, 50)]
    levels = zip(lines + weaves, (10, 4, 10, 9), strict=True)
    runs = (_alone(x, 100, 4 * seed + i, sinr_db=db) for i, (x, db) in enumerate(levels))
    return _trial(_together(*runs, _noise(100, seed)), lines + weaves)


def across(seed: int) -> Trial:
    """A target crosses the beam at one range."""
    target = Target(range_m=20, snr_db=0)
    scans = _alone(target, 100, seed)
    scans = _changed(scans, lambda cpi, x: x._replace(angle_deg=x.angle_deg + 0.7 * cpi - 35))
    mover = Mover(target.range_at, angle_deg=np.poly1d([0.7 / CPI_S, -35]))
    return _trial(_together(scans, _noise(100, seed)), [])._replace(movers=[mover])


def thicket(seed: int) -> Trial:
    """Weak false plots crowd twelve cells and the Dopplers near zero, far from a dim target."""
    rng = np.random.default_rng(seed)
    scans = list(Sensor(pd=0.7, margin=3).scans([WEAVING], 200, seed))
    for *_, plots in scans:
        for _ in range(rng.poisson(2)):
            cell, doppler, angle_deg = rng.uniform((200, -0.06, -40), (212, 0.06, 40)).tolist()
            plots.append(Drawn(cell, doppler, angle_deg, None, True, rng.exponential()))
    return _trial(scans, [WEAVING])


def clicks(seed: int) -> Trial:
    """In a quiet place, a strong plot with no Doppler leaps about for two or three CPIs."""
    rng = np.random.default_rng(seed)
    scans: list[Scan] = []
    for cpi in range(600):
        cell = 40 + cpi // 3 % 180 + rng.uniform(-8, 8)
        plots = [Drawn(cell, None, np.nan, None, True, 40)] * (cpi % 20 < 2 + cpi // 20 % 2)
        scans.append((cpi, CPI_S * cpi, plots))
    return _trial(scans, [])


def strollers(seed: int) -> Trial:
    """Three people with limbs turn and cross at one angle. Plots that are too near become one."""
    rng = np.random.default_rng(seed)
    people = [
        Target(range_m=rng.uniform(12, 16), weave_m=4, weave_period_s=period_s, snr_db=level_db)
        for period_s, level_db in zip(rng.uniform(9, 22, 3), (25, 17, 10), strict=True)
    ]
    scans: list[Scan] = []
    for cpi in range(200):
        time_s = 3 + CPI_S * cpi
        echoes = []
        for now in (each.after(time_s) for each in people):
            for limb in 0, 1, 1:
                level_db = (now.snr_db or 0) - 9 * limb + 10 * np.log10(rng.exponential())
                cell = (now.range_m + rng.normal(0, 0.05 + 0.15 * limb)) / CELL_M
                mps = now.velocity_mps * (1 + limb * rng.uniform(-1, 1)) + rng.normal(0, 0.1)
                echoes.append((level_db, cell, mps))
        plots: list[Drawn] = []
        for level_db, cell, mps in sorted(echoes, reverse=True):
            hidden = any(
                abs(cell - x.mid_cell) < 1.5
                and (abs(mps - (x.velocity_mps or 0)) < 0.5 or (x.sinr_db or 0) > level_db + 12)
                for x in plots
            )
            if level_db > 0 and not hidden:
                margin = 5 * 10 ** (level_db / 10)
                plots.append(Drawn(cell, mps / ALIAS_MPS, 0, mps, True, margin, level_db))
        scans.append((cpi, time_s, plots))
    return _trial(_together(scans, _noise(200, seed)), people)


def nearly_in_step(seed: int) -> Trial:
    """Two faint targets go a little slower than a bright one. The second has no Doppler."""
    starts = (5, 1.4), (20, 1.0), (40, 0.6)
    targets = [Target(range_m=r, velocity_mps=v, snr_db=0) for r, v in starts]
    looks: list[dict[str, Any]] = [{"sinr_db": 25}, {"sinr_db": 5}, {"sinr_db": 5, "doppler": None}]
    runs = (_alone(x, 12, 3 * seed + i, **looks[i]) for i, x in enumerate(targets))
    return _trial(_together(*runs), targets)


def seated(seed: int) -> Trial:
    """A person who sits is seen for a while in each breath, and now and then fidgets."""
    rng = np.random.default_rng(seed)
    scans: list[Scan] = []
    for cpi in range(400):
        plots = []
        if cpi % 100 < 40:
            plots = [Drawn(rng.normal(20, 0.3), None, 0, None, True, 30, fixed=cpi > 5)]
        elif cpi % 100 in range(75, 79):
            plots = [Drawn(19 + 0.7 * (cpi % 100 - 75), 0.2, 0, 3, True, 60)]
        scans.append((cpi, CPI_S * cpi, plots))
    return _trial(scans, [])


def rustle(seed: int) -> Trial:
    """A bush sways one way for a few CPIs at a time, too seldom to be marked as fixed."""
    rng = np.random.default_rng(seed)
    scans: list[Scan] = []
    for cpi in range(400):
        mps = (-1) ** (cpi // 50) * 0.3 + rng.normal(0, 0.02)
        cell = 20 + 20 * (cpi // 50) + rng.normal(0, 0.1)
        plots = [Drawn(cell, mps / ALIAS_MPS, 0, mps, True, 60)] * (cpi % 50 < 4)
        scans.append((cpi, CPI_S * cpi, plots))
    return _trial(scans, [])


def one_cell(seed: int) -> Trial:
    """A continuous-wave radar sees a car, a spur that claims 50 m/s, and hum near zero Doppler."""
    rng = np.random.default_rng(seed)
    sampling = Sampling(
        domain="range",
        channels=1,
        pulses=4096,
        samples=1,
        positions_wavelengths=((0, 0),),
        carrier_hz=24e9,
        prt_s=1 / 44100,
    )
    space = Space.of(sampling, Processing(), range(1))
    scans: list[Scan] = []
    for cpi in range(120):
        speeds = np.array([0.15, 50, 10][: 3 if cpi > 60 else 2])
        dopplers = rng.normal(speeds, 0.01) * space.doppler_per_mps
        plots = [Drawn(0, each, np.nan, None, True, 60) for each in dopplers.tolist()]
        scans.append((cpi, cpi * 4096 / 44100, plots))
    return Trial(Plots(space, scans), wanted=1)


def overtaking(seed: int) -> Trial:
    """In cells of 5 m, a car is in a walker's cells all the while that it is in sight."""
    coarse = SAMPLING.model_copy(update={"cell_m": 5.0, "carrier_hz": 2.45e9})
    space = Space.of(coarse, Processing(), range(CELLS))
    rng = np.random.default_rng(seed)
    movers = [Mover(np.poly1d([1.4, 100])), Mover(np.poly1d([12, 80]), (1, 2.6))]
    scans: list[Scan] = []
    for cpi, time_s in enumerate(CPI_S * np.arange(60)):
        plots = []
        for mover, mps in zip(movers, (1.4, 12), strict=True):
            if mover.is_seen(time_s):
                cell = mover.range_m(time_s) / 5 + rng.normal(0, 0.1)
                doppler = mps * space.doppler_per_mps + rng.normal(0, 0.003)
                plots.append(Drawn(cell, doppler, 0, mps, False, rng.exponential(40)))
        scans.append((cpi, time_s, plots))
    return Trial(Plots(space, scans), movers, 3)


def reversed_sign(seed: int) -> Trial:
    """A steady target's Doppler has the opposite sign to the one that was assumed."""
    target = Target(range_m=30, velocity_mps=-1, snr_db=0)
    scans = Sensor(aliased=True, sign=-1).scans([target], 100, seed)
    return _trial(scans, [target], replace(SPACE, sign_assumed=True))._replace(mirrored=True)


def misscaled(seed: int) -> Trial:
    """The carrier was stated as half of what it is, so Doppler and range rate disagree."""
    sampling = SAMPLING.model_copy(update={"carrier_hz": 5e9})
    scans = Sensor(aliased=True).scans([WEAVING], 200, seed)
    return _trial(scans, [WEAVING], replace(SPACE, sampling=sampling))


def glimpse(seed: int) -> Trial:
    """Two fast targets are seen in only three CPIs."""
    targets = [Target(range_m=r, velocity_mps=v, snr_db=0) for r, v in ((20, 20), (50, -20))]
    sensor = Sensor(pd=1, false_rate=10, margin=500, revisit=4)
    return _trial(sensor.scans(targets, 3, seed), targets)


def low_duty(seed: int) -> Trial:
    """As on a Pluto, whose CPIs are 1.8 s apart. Each car appears as the one before vanishes."""
    rng = np.random.default_rng(seed)
    pluto = SAMPLING.model_copy(update={"domain": "range", "cell_m": 4.9, "prt_s": 0.136 / 64})
    scans: list[Scan] = []
    movers = []
    for start_s in 14.4 * np.arange(3):
        mps = rng.uniform(20, 45)
        car = Target(range_m=300, velocity_mps=mps, snr_db=0)
        movers.append(Mover(np.poly1d([mps, 300 - mps * start_s]), (start_s, start_s + 11)))
        for since_s in 1.8 * np.arange(7):
            plot = Drawn(car.range_at(since_s) / 4.9 + rng.normal(0, 0.1), None, 0, None, True, 90)
            scans.append((len(scans), start_s + since_s, [plot]))
    return Trial(Plots(Space.of(pluto, Processing(), range(CELLS)), scans), movers, 10)


DRAWN: dict[str, Callable[[int], Trial]] = {
    each.__name__.replace("_", "-"): each
    for group in (
        (four, dim, toneless, lobes, fade, astray, relay, across, overtaking),
        (strollers, in_step, nearly_in_step, hallway, thicket, clicks, seated, rustle, one_cell),
        (misscaled, reversed_sign, glimpse, low_duty),
    )
    for each in group
}
