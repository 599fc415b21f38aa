"""The CPIs that are too large for the paper's detectors, each refused with a setting that works."""

from hil.detectors.migration.thresholds import MAX_SAMPLES
from hil.detectors.migration.training import usual_snapshots
from hil.detectors.protocol import Design
from hil.errors import DetectorError

MAX_PULSES = (
    1024  # a threshold's time grows with the cube of the pulses, and memory with the square
)
_FEWEST_CELLS = 12  # in which any detector can train; with fewer, the channels are not the cause


def check_width(name: str, design: Design) -> None:
    """A decision needs at least as many independent training snapshots as there are channels."""
    channels = design.sampling.channels
    pulses = design.sampling.pulses
    usual = usual_snapshots(channels, pulses)
    asked = design.processing.training_snapshots
    most = MAX_SAMPLES // channels - 2 * pulses
    # A short window gives fewer snapshots than are wanted.
    room = (design.processing.training_cells or max(design.n_usable - 8, 1)) * pulses
    if (asked or min(usual, room)) > most:
        remedy = f"--training-snapshots {usual}" if usual <= most else "--detector auto"
        raise DetectorError(
            f"{name} takes up to {MAX_SAMPLES} values in a decision, and {channels} channels x "
            f"(2 x {pulses} pulses + {asked or min(usual, room)} training snapshots) are more; "
            f"use {remedy}"
        )
    cells = -(-channels // max(design.noise.degrees_of_freedom, 1))
    if cells + 8 > design.n_usable >= _FEWEST_CELLS and design.processing.guard_cells is None:
        raise DetectorError(
            f"{name} needs {cells} training cells for {channels} channels of {pulses} pulses, and "
            f"{design.n_usable} usable cells are too few; use --detector cfar"
        )


def check_length(name: str, pulses: int) -> None:
    if pulses > MAX_PULSES:
        raise DetectorError(
            f"{name} takes up to {MAX_PULSES} pulses in a CPI, not {pulses}; use --detector auto, "
            "or cut the CPIs with 'hil import --pulses 64'"
        )
