"""Blocks from the simulator, put through the driver's checks with no board between."""

from dataclasses import replace

import numpy as np

from hil.burst import Flag
from hil.config.settings import RadioSettings
from hil.radio.block import Block
from hil.radio.gating import Gate
from hil.sim.world import World, ideal_look


def samples_of(profile, scene, number=0, **sweep):
    """(sample, channel, I/Q) counts of two blocks' length, from the start of a pulse."""
    look = replace(ideal_look(profile), number=number, start_s=number * profile.cpi_s)
    look = replace(look, sweep=look.sweep and replace(look.sweep, **sweep))
    return counts_of(
        8 * World(scene, profile).receive(look, [0], 2 * profile.block_samples)[:, 0].T
    )


def counts_of(values):
    return np.rint(np.stack([values.real, values.imag], -1)).astype(np.int16)


def gate_of(profile, method=None, calibration=None):
    """A function from samples to their burst and timing. It remembers the blocks before."""
    method = method or ("ramp" if profile.fmcw else "leakage")
    settings = RadioSettings.model_construct(sample_rate_hz=10**6, range_zero=method, transmit=True)
    gate = Gate(profile, settings, calibration)

    def check(samples):
        kept = np.ascontiguousarray(samples[: profile.block_samples])
        return gate(0, Block(kept, 0.0, Flag.NONE, 0.0))

    return check


def flags_of(profile, samples):
    return gate_of(profile)(samples)[0].flags
