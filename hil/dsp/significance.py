"""One scale for unlike tests: minus the logarithm of the chance that noise gives as much, in nats.

Power is in units of an estimate of the noise. That estimate is taken to be gamma distributed, with
a mean of 1 and a shape of `samples`: the number of independent samples that it is worth.
"""

from functools import lru_cache
from typing import Any

import numpy as np
from scipy import special

_LEAST_CHANCE = 1e-300


@lru_cache(1024)
def upper_limit(samples: float, chance: float) -> float:
    """What the mean of this many unit exponential powers exceeds with this chance."""
    return float(special.gammainccinv(samples, chance) / samples)


def of_power(power: Any, samples: Any) -> Any:
    """For one filter's output. This is the cell-averaging CFAR law, Pfa = (1 + T / K)^-K."""
    return samples * np.log1p(power / samples)


def power_for(nats: Any, samples: Any) -> Any:
    """The inverse of `of_power`."""
    return samples * np.expm1(np.minimum(nats / samples, 80))


def of_energy(energy: Any, pulses: Any, samples: Any) -> Any:
    """For the summed power of independent pulses, which follows Fisher's F. It tops out at 691."""
    chance = special.betainc(samples, pulses, samples / (samples + energy))
    return -np.log(np.maximum(chance, _LEAST_CHANCE))


def energy_for(nats: Any, pulses: Any, samples: Any) -> Any:
    """The inverse of `of_energy`."""
    return samples / special.betaincinv(samples, pulses, np.exp(-nats)) - samples
