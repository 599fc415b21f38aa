"""One validator for every implementation, and the diagnosis of data that allow no decision."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hil.detectors.migration.catalog import PairTest, canonical_name
from hil.detectors.plugins import name_of
from hil.errors import DetectorError

Snapshots = NDArray[np.complexfloating[Any, Any]]


@dataclass(frozen=True)
class Problem:
    """Validated arguments, with the batch axes flattened into one."""

    detector: PairTest
    z1: Snapshots
    z2: Snapshots
    training: Snapshots
    steering: NDArray[np.complex128]
    batch_shape: tuple[int, ...]


def check_sizes(detector: PairTest, n_channels: int, n_pulses: int, n_training: int) -> PairTest:
    """The detector, by its canonical name if it has one, provided that it suits these sizes."""
    name = detector if callable(detector) else canonical_name(detector)
    if n_channels < 1 or n_pulses < 1:
        raise DetectorError(
            f"need at least one channel and one pulse, got Na = {n_channels} and Np = {n_pulses}"
        )
    if n_training < n_channels:
        raise DetectorError(
            f"too few training snapshots: K = {n_training} < Na = {n_channels} makes the sample "
            f"covariance singular; give at least {n_channels}"
        )
    if name == "gasd" and n_channels == 1:
        raise DetectorError("gasd is constant with one channel (Na = 1); choose another detector")
    return name


def _numeric(name: str, value: ArrayLike) -> NDArray[Any]:
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise DetectorError(f"{name} has no regular shape") from error
    if array.dtype.kind not in "iufc":
        raise DetectorError(f"{name} must hold numbers, not {array.dtype}")
    return array


def _batch_shape(z1: NDArray[Any], z2: NDArray[Any], training: NDArray[Any]) -> tuple[int, ...]:
    shapes = f"z1 {z1.shape}, z2 {z2.shape} and training {training.shape}"
    if min(z1.ndim, z2.ndim, training.ndim) < 2 or z1.shape != z2.shape:
        raise DetectorError(
            f"z1 and z2 must share a shape (..., Na, Np) and training be (..., Na, K); got {shapes}"
        )
    if training.shape[-2] != z1.shape[-2]:
        raise DetectorError(f"the channel axis, second from last, differs in shape among {shapes}")
    try:
        return np.broadcast_shapes(z1.shape[:-2], training.shape[:-2])
    except ValueError:
        raise DetectorError(f"the leading (batch) axes differ in shape among {shapes}") from None


def _steering(steering: ArrayLike, n_channels: int) -> NDArray[np.complex128]:
    vector = _numeric("steering", steering).astype(np.complex128)
    if vector.shape != (n_channels,):
        raise DetectorError(f"steering must have shape (Na,) = ({n_channels},), not {vector.shape}")
    if not np.isfinite(vector).all():
        raise DetectorError("steering holds NaN or infinity")
    if not vector.any():
        raise DetectorError("steering is all zeros")
    return vector


def validate(
    z1: ArrayLike, z2: ArrayLike, training: ArrayLike, steering: ArrayLike, detector: PairTest
) -> Problem:
    """Check names and shapes. Values are checked by `diagnose`, only if a decision fails."""
    arrays = _numeric("z1", z1), _numeric("z2", z2), _numeric("training", training)
    batch_shape = _batch_shape(*arrays)
    n_channels, n_pulses = arrays[0].shape[-2:]
    name = check_sizes(detector, n_channels, n_pulses, arrays[2].shape[-1])
    single = all(array.dtype == np.complex64 for array in arrays)

    def flat(array: NDArray[Any]) -> Snapshots:
        full = np.broadcast_to(array, batch_shape + array.shape[-2:])
        packed = np.require(full, np.complex64 if single else np.complex128, ["C", "A"])
        return packed.reshape(-1, *array.shape[-2:])

    first, second, secondary = map(flat, arrays)
    return Problem(name, first, second, secondary, _steering(steering, n_channels), batch_shape)


def channel_fault(snapshots: Snapshots) -> str | None:
    """Why (channel, snapshot) data have a singular covariance, if they do."""
    peaks = np.abs(snapshots).max(axis=1)
    if not peaks.all():
        return f"channel {np.argmin(peaks)} is dead (all zeros)"
    rows = snapshots.astype(np.complex128) / peaks[:, None]
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    likeness = np.abs(np.tril(rows @ rows.conj().T, -1))
    if likeness.max() > 1 - 1e-12:
        copy, original = np.unravel_index(likeness.argmax(), likeness.shape)
        return f"channel {copy} is a duplicate of channel {original}"
    if np.linalg.svd(rows, compute_uv=False)[-1] < 1e-6:
        return "the channels are linearly dependent, or too few snapshots are distinct"
    return None


def diagnose(problem: Problem, index: int) -> DetectorError:
    """The error that says why decision `index` of the flattened batch has no statistic."""
    position = tuple(int(i) for i in np.unravel_index(index, problem.batch_shape))
    at = f" at batch index {position}" if position else ""
    data = {"z1": problem.z1[index], "z2": problem.z2[index], "training": problem.training[index]}
    for name, values in data.items():
        if not np.isfinite(values).all():
            channel, column = np.argwhere(~np.isfinite(values))[0]
            return DetectorError(
                f"{name} holds NaN or infinity{at}: channel {channel}, column {column}"
            )
    if fault := channel_fault(data["training"]):
        return DetectorError(f"the training covariance is singular{at}: {fault}")
    if callable(problem.detector):
        return DetectorError(f"{name_of(problem.detector)} gave NaN or infinity{at}")
    if not (data["z1"].any() or data["z2"].any()):
        return DetectorError(f"z1 and z2 are all zeros{at}, where {problem.detector} is 0/0")
    if problem.detector == "path-sum-hetero":
        return DetectorError(
            f"z1 and z2{at} are too degenerate to judge their power: is a channel dead?"
        )
    return DetectorError(f"the data{at} span more than double precision can hold; rescale them")
