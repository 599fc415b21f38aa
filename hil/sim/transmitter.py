"""The DAC's sources: an uploaded buffer while there is one, and the DDS tones otherwise."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hil.config.boards import DAC_FULL_SCALE, TX_GAIN_DB
from hil.sim.chip import Chip
from hil.sim.emission import Emission, Samples
from hil.sim.scatterers import amplitude

DDS_PERIOD = 1 << 16  # the tone generators' phase has 16 bits
_CARRIER_LEAK_DBFS = -60.0  # assumed


@dataclass
class Tone:
    enabled: bool = True
    scale: float = 0.0
    frequency_hz: float = 9_279_985
    phase_millideg: float = 0


class Transmitter:
    def __init__(self, chips: list[Chip]) -> None:
        self._chips = chips
        self._chip = chips[0]
        # Each channel has two tones on I, then two on Q.
        self.tones = [
            Tone(phase_millideg=90_000 if index % 4 < 2 else 0)
            for index in range(4 * len(self.gains_db))
        ]
        self.owners = 0  # open buffers
        self.cyclic = False
        self.interpolation = 1  # by the FPGA, whose filter is not modelled
        self._buffer: dict[int, Samples] = {}
        self._uploads = 0
        self._cached: tuple[object, Emission] = None, Emission()

    @property
    def gains_db(self) -> list[float]:
        return [gain for chip in self._chips for gain in chip.tx_gains_db]

    def upload(self, channels: list[int], counts: NDArray[np.int16]) -> None:
        """Play (sample, scan channel) counts. Scans 2k and 2k + 1 are channel k's I and Q."""
        self._buffer = {}
        self._uploads = self._uploads + 1
        for scan, column in zip(channels, counts.T, strict=True):
            part = (column & ~15).astype(np.complex64) * (1j if scan % 2 else 1) / DAC_FULL_SCALE
            self._buffer[scan // 2] = self._buffer.get(scan // 2, 0) + part

    def release(self) -> None:
        self.owners -= 1
        if not self.owners:
            self._buffer = {}
            self.cyclic = False

    def dac(self) -> dict[int, Samples]:
        """What each sounding channel's DAC plays, over one period."""
        if self.owners:
            return {
                port: np.repeat(wave, self.interpolation) for port, wave in self._buffer.items()
            }
        played: dict[int, Samples] = {}
        for index, tone in enumerate(self.tones):
            if tone.enabled and tone.scale:
                step = round(tone.frequency_hz * DDS_PERIOD / self._chip.rate_hz) / DDS_PERIOD
                turns = step * np.arange(DDS_PERIOD) + tone.phase_millideg / 360_000
                wave = tone.scale * np.sin(2 * np.pi * turns) * (1 if index % 4 < 2 else 1j)
                played[index // 4] = played.get(index // 4, 0) + wave.astype(np.complex64)
        return played

    def emission(self) -> Emission:
        """Every channel, after its attenuator."""
        levels = [
            amplitude(gain_db) if chip.works("tx") and chip.loopback != 1 else 0.0
            for chip in self._chips
            for gain_db in chip.tx_gains_db
        ]
        settings = self.tones, levels, self._chip.rate_hz, self.interpolation
        key = self._uploads, self.owners, repr(settings)
        if key != self._cached[0]:
            played = self.dac()
            waves = (
                played[port] * level if level and port in played else None
                for port, level in enumerate(levels)
            )
            self._cached = key, Emission.of(*waves, cyclic=self.cyclic or not self.owners)
        return self._cached[1]

    def carrier_leak(self) -> float:
        gains_db = [max(chip.tx_gains_db) for chip in self._chips if chip.works("tx")]
        return amplitude(_CARRIER_LEAK_DBFS + max(gains_db)) if gains_db else 0.0

    @property
    def quiet(self) -> bool:
        """True when the transmitter is fully off."""
        return (
            all(chip.lo_down["tx"] and chip.loopback != 2 for chip in self._chips)
            and max(self.gains_db) == TX_GAIN_DB.low
            and not self.owners
            and not any(tone.scale for tone in self.tones)
        )
