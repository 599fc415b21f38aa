"""A scene's targets, added to a real recording as they move."""

import math
from dataclasses import replace

import numpy as np

from hil.burst import Burst
from hil.chain.detection_chain import DetectionChain
from hil.config.injection import Injected, Injection
from hil.config.scene import Target
from hil.dsp.matched_filter import Data
from hil.errors import InputError
from hil.studies.echoes import Echoes
from hil.studies.footprint import true_cells


class Injector:
    """Where the recording has no scales, truth is in cells and pulses, not metres and seconds."""

    def __init__(self, injection: Injection, chain: DetectionChain) -> None:
        setup = chain.setup
        self._injection = injection
        self._chain = chain
        self._sampling = setup.sampling
        self._echoes = Echoes(chain)
        self._cell_m = setup.sampling.cell_m or 1.0
        self._cpi_s = (setup.sampling.prt_s or 1.0) * setup.sampling.pulses
        self._first_s: float | None = None
        self._targets = [
            self._resolve(each, f"targets[{i}]") for i, each in enumerate(injection.targets)
        ]

    def _resolve(self, given: Injected, name: str) -> Target:
        sampling = self._sampling
        cells = self._chain.cells
        motions = given.velocity_mps, given.acceleration_mps2, given.weave_m
        moving = any(motions) or self._injection.repeat_s
        if (given.range_m is not None and not sampling.cell_m) or (
            moving and not (sampling.cell_m and sampling.prt_s)
        ):
            raise InputError(
                f"{name} is in metres and seconds, but this recording has no cell size or no PRT; "
                "use cell and cells_per_cpi, as in the 'probe' scene"
            )
        sinr_db = given.sinr_db
        if sinr_db is None:
            if given.snr_db is None:
                raise InputError(f"{name} has no level; give sinr_db, or add --sinr-db")
            sinr_db = given.snr_db + 10 * np.log10(sampling.channels)
        cell = cells.start if given.cell is None else given.cell
        if given.range_m is not None:
            cell = (given.range_m - sampling.first_cell_m) / self._cell_m
        if round(cell) not in cells:
            raise InputError(
                f"{name} starts in cell {cell:.0f}, outside the tested {cells.start}:{cells.stop}"
            )
        return Target.model_construct(
            range_m=sampling.first_cell_m + cell * self._cell_m,
            velocity_mps=given.velocity_mps
            or (given.cells_per_cpi or 0) * self._cell_m / self._cpi_s,
            acceleration_mps2=given.acceleration_mps2,
            weave_m=given.weave_m,
            weave_period_s=given.weave_period_s,
            angle_deg=given.angle_deg,
            snr_db=sinr_db,
            swerling=given.swerling,
        )

    def _elapsed_s(self, burst: Burst) -> float:
        """By the recording's own times, if it has any, so that targets move between CPIs too."""
        if not (self._sampling.prt_s and math.isfinite(burst.time_s)):
            return burst.index * self._cpi_s
        if self._first_s is None:
            self._first_s = burst.time_s - burst.index * self._cpi_s
        return round(burst.time_s - self._first_s, 6)

    def _place(
        self, given: Injected, target: Target, time_s: float, rng: np.random.Generator
    ) -> Target:
        """The target at this CPI's first pulse. One that leaves the tested cells comes back in."""
        cells = self._chain.cells
        target = target.after(time_s % (self._injection.repeat_s or np.inf))
        walk = true_cells(target, self._sampling)
        low = cells.start + walk[0] - walk.min()
        room = max(cells.stop - 1 + walk[0] - walk.max() - low, 1e-9)
        anywhere = given.range_m is None and given.cell is None
        cell = low + (rng.uniform(0, room) if anywhere else (walk[0] - low) % room)
        return target.model_copy(
            update={"range_m": self._sampling.first_cell_m + cell * self._cell_m}
        )

    def __call__(self, burst: Burst, compressed: Data | None = None) -> tuple[Burst, Data]:
        """The burst with the injected targets as its truth, and their compressed echoes."""
        compressed = self._chain.compress(burst).data if compressed is None else compressed
        ready = self._echoes.interference(burst, compressed)
        rng = np.random.default_rng([self._injection.seed, burst.index])
        echoes = np.zeros_like(compressed)
        truth = []
        for given, start in zip(self._injection.targets, self._targets, strict=True):
            target = self._place(given, start, self._elapsed_s(burst), rng)
            if made := self._echoes.of(target, given.doppler, ready, rng):
                truth.append(made[0])
                echoes += made[1]
        return replace(burst, truth=tuple(truth)), echoes
