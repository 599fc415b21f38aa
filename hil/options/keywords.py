"""The options as typed keywords. scripts/write_options.py writes this file."""

from typing import TypedDict

from hil.options.values import NameOrFunction, Numbers, Positions, Span


class CubeOptions(TypedDict, total=False):
    """Those that shape a cube."""

    taper: str | None
    clutter: str | None
    notch_width: float | None
    notch_centre: float | None
    background_cpis: int | None


class ProcessingOptions(CubeOptions, total=False):
    """None leaves one as it is. docs/options.md describes each."""

    detector: NameOrFunction | None
    pfa: float | None
    blanking: bool | None
    cells: Span | None
    blind_m: float | None
    guard_cells: int | None
    training_cells: int | None
    training_snapshots: int | None
    sector_deg: float | None
    max_speed_mps: float | None
    max_accel_mps2: float | None
    beams_deg: Numbers | None
    max_walk_cells: float | None
    max_drift_bins: float | None


class SensorOptions(TypedDict, total=False):
    """docs/options.md describes each."""

    carrier_hz: float | None
    sample_rate_hz: float | None
    prt_s: float | None
    frame_s: float | None
    slope_hz_per_s: float | None
    cell_m: float | None
    first_cell_m: float | None
    speed_mps: float | None
    if_hz: float | None
    doppler_sign: str | None
    transmitters: int | None
    spacing_wavelengths: float | None
    positions_wavelengths: Positions | None
    positions_m: Positions | None


class AllOptions(SensorOptions, ProcessingOptions, total=False):
    """Both kinds."""
