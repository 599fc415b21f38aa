"""A Monte Carlo study of the detectors on the paper's model: independent Gaussian snapshots."""

from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, SerializerFunctionWrapHandler, model_serializer, model_validator

from hil.config.scene import Level
from hil.validation import Angle, Count, Model, Number

CLAIRVOYANT = "clairvoyant"
PAPERS_SIX = ("tsa-1", "tsa-2", "m-tsa-1", "m-tsa-2", "osa-1", "osa-2")
PAPERS_TEN = (CLAIRVOYANT, *PAPERS_SIX, "gamf", "gasd", "2s-gic")
# In the cube that a whole-cube detector is given: room for a CFAR window each side of the target.
CUBE_CELLS = 64
PAPERS_SWERLING = 2


class Scenario(Model):
    """The defaults are the paper's. It gives no covariance, and its detectors ignore that."""

    channels: Count = Field(default=8, ge=1, le=256)
    pulses: Count = Field(default=16, ge=1, le=4096)
    training: Count = Field(default=12, ge=1)
    l: Count = Field(default=10, ge=1)
    h: Count = Field(default=6, ge=0)
    spillover: bool = False
    angle_deg: Angle = 0.0
    steering_error_deg: Angle = 0.0
    power_db: Level = 0.0  # of the test cells' interference over the training data's
    cnr_db: Number = Field(default=20.0, ge=-100, le=90)
    correlation: Number = Field(default=0.9, ge=0, le=1)
    covariance: tuple[tuple[tuple[Number, Number], ...], ...] | None = None  # (real, imaginary)
    swerling: Count = Field(default=PAPERS_SWERLING, ge=0, le=2)

    @model_serializer(mode="wrap")
    def _as_first_saved(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """The paper's target goes without saying, so that studies saved without the key resume."""
        table: dict[str, Any] = dump(self)
        if self.swerling == PAPERS_SWERLING:
            table.pop("swerling", None)
        return table

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.l + self.h > self.pulses:
            raise ValueError(f"the path {self.l}:{self.h} is longer than the {self.pulses} pulses")
        matrix = self.interference()
        if matrix.shape != (self.channels, self.channels):
            raise ValueError(f"the covariance is {matrix.shape}, for {self.channels} channels")
        powers = np.linalg.eigvalsh(matrix)
        if (
            np.abs(matrix - matrix.conj().T).max() > 1e-6 * powers[-1]
            or powers[0] <= 1e-11 * powers[-1]
        ):
            raise ValueError("the covariance must be Hermitian and positive definite")
        return self

    def interference(self) -> NDArray[np.complex128]:
        """M: as given, or unit noise plus clutter whose correlation falls with each element."""
        if self.covariance is not None:
            return np.asarray(np.array(self.covariance) @ np.array([1, 1j]))
        lags = np.abs(np.subtract.outer(*2 * [np.arange(self.channels)]))
        return np.asarray(
            np.eye(self.channels) + 10 ** (self.cnr_db / 10) * self.correlation**lags, complex
        )

    def signature(self) -> NDArray[np.float64]:
        """(cell, pulse): the echo's amplitude, relative to its peak.

        With spillover the response is a triangle that moves one cell in Np pulses, and lies midway
        between the cells as it leaves the first.
        """
        pulse = np.arange(1, self.pulses + 1)
        position = 0.5 + (pulse - self.l - 0.5) / self.pulses if self.spillover else pulse > self.l
        response = np.maximum(0.0, 1 - np.abs(np.subtract.outer([0.0, 1.0], position)))
        return np.asarray(response * (pulse <= self.l + self.h))


class Study(Model):
    format: Literal[1] = 1
    scenarios: tuple[Scenario, ...] = Field(min_length=1, max_length=256)
    detectors: tuple[str, ...] = Field(min_length=1)
    sinr_db: tuple[Level, ...] = Field(min_length=1, max_length=1000)
    pfa: Number = Field(gt=0, lt=1)
    trials: Count = Field(ge=1, le=10**12)  # at each SINR
    pfa_trials: Count = Field(ge=0, le=10**12)
    seed: Count = Field(ge=0)
    code: str = ""  # a digest of any user's detectors, so that a study never mixes two versions

    def labels(self) -> list[str]:
        """For each scenario, the values in which it differs from the others."""
        tables = [dict(each) | {"covariance": None} for each in self.scenarios]
        varied = [key for key in tables[0] if any(each[key] != tables[0][key] for each in tables)]
        return [", ".join(f"{key} {table[key]:g}" for key in varied) for table in tables]
