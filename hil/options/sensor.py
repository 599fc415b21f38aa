"""The physical parameters of someone else's radar or sonar. Every one is optional."""

from typing import Annotated, Literal

from hil.options import values
from hil.options.declaration import Option

LIGHT_MPS = 299_792_458.0

Points = tuple[tuple[float, float], ...]


def _scale(text: str, unit: str, usual: str = "", most: float = 1e15) -> Option:
    return Option(text, unit=unit, usual=usual, ge=1e-12, le=most)


def _antennas(unit: str) -> Option:
    return Option(
        "Where each channel's antenna is: x along the array, y toward boresight, and z up.",
        unit=unit,
        parse=values.positions,
        metavar="X[:Y[:Z]],..",
        keyword="Positions",
    )


class SensorKeys:
    carrier_hz: Annotated[
        float | None, _scale("The carrier frequency. With the PRT, it gives velocity.", "Hz")
    ] = None
    sample_rate_hz: Annotated[
        float | None, _scale("The rate of the samples within a pulse.", "Hz")
    ] = None
    prt_s: Annotated[
        float | None,
        _scale("The time from one pulse to the next (PRT).", "s", "from the rate, for a stream"),
    ] = None
    frame_s: Annotated[
        float | None,
        _scale("The time from one frame to the next, if the radar pauses.", "s", "no pause"),
    ] = None
    slope_hz_per_s: Annotated[
        float | None, _scale("The slope of an FMCW sweep.", "Hz/s", most=1e20)
    ] = None
    cell_m: Annotated[
        float | None, _scale("The size of a range cell.", "m", "from the rate, and a sweep's slope")
    ] = None
    first_cell_m: Annotated[float, Option("The range of cell 0.", unit="m")] = 0.0
    speed_mps: Annotated[
        float, _scale("How fast the wave travels, such as 1500 in water.", "m/s", "that of light")
    ] = LIGHT_MPS
    if_hz: Annotated[
        float | None,
        Option("The frequency at which an echo from zero range appears.", unit="Hz", usual="0"),
    ] = None
    doppler_sign: Annotated[
        Literal["positive", "negative"] | None,
        Option(
            "The sign of a receding echo's Doppler.", usual="positive for fmcw, and else negative"
        ),
    ] = None
    transmitters: Annotated[
        int, Option("How many transmitters take turns (time-multiplexed MIMO).", ge=1)
    ] = 1
    spacing_wavelengths: Annotated[
        float | None, _scale("The spacing of a uniform line of antennas.", "wavelengths", "0.5")
    ] = None
    positions_wavelengths: Annotated[Points | None, _antennas("wavelengths")] = None
    positions_m: Annotated[Points | None, _antennas("m")] = None
