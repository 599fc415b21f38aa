"""The settings that one block is taken with, and the samples that come of them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from hil.config.boards import ADC_FULL_SCALE
from hil.sim.chip import Gains
from hil.sim.emission import Samples
from hil.sim.world import Look, World

_OVERLOAD = np.float32(1e5)


@dataclass(frozen=True)
class Exposure:
    look: Look
    gains: tuple[Gains, ...]  # by chip
    looped_back: dict[int, Samples] | None
    overload: bool = False
    decimation: int = 1  # by the FPGA, whose filter is not modelled

    def at(self, start_s: float, tx_sample: int) -> "Exposure":
        return replace(self, look=replace(self.look, start_s=start_s, tx_sample=tx_sample))

    def develop(
        self, world: World, starts: Sequence[int], length: int
    ) -> tuple[NDArray[np.int16], list[list[float]]]:
        """(channel, gate, sample, I/Q), and the gains that each chip used."""
        if self.looped_back is not None:
            instants = self.look.tx_sample + np.add.outer(starts, np.arange(length))
            counts = np.zeros((len(world.channel_gains), *instants.shape, 2), np.int16)
            for channel, wave in self.looped_back.items():
                played = ADC_FULL_SCALE * wave.take(instants % len(wave))
                counts[channel] = np.stack([played.real, played.imag], -1)
            return counts, []
        step = self.decimation
        deaf = np.repeat([each.deaf for each in self.gains], len(self.gains[0].manual_db))
        signal = world.receive(self.look, [step * start for start in starts], step * length, deaf)
        signal = signal[..., ::step]
        if self.overload:
            signal *= _OVERLOAD
        shares = zip(self.gains, np.split(signal, len(self.gains)), strict=True)
        imbalance = world.scene.iq_imbalance
        parts, used = zip(
            *(gains.digitise(share, imbalance) for gains, share in shares), strict=True
        )
        return np.concatenate(parts), list(used)
