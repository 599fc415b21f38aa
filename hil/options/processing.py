"""The processing options. To add one, declare it here, use it, and run scripts/write_options.py."""

from typing import Annotated, Literal

from hil.options import values
from hil.options.declaration import Option

Taper = Literal["hann", "hamming", "blackman", "none"]
ClutterFilter = Literal["mean", "background", "notch", "none"]


class ProcessingKeys:
    """A key left as None is chosen to suit the data."""

    detector: Annotated[
        str,
        Option(
            "Start with auto. Others are cfar, stap, m-tsa-1 and gamf, or FILE.py:FUNCTION for "
            "your own.",
            parse=values.detector,
            metavar="NAME",
            keyword="NameOrFunction",
        ),
    ] = "m-tsa-1"
    pfa: Annotated[
        float, Option("The probability of a false alarm (Pfa) in one test.", gt=0, lt=1)
    ] = 1e-4
    taper: Annotated[
        Taper,
        Option(
            "The window that lowers range sidelobes.",
            usual="hann, or none for a Barker code or a pulse from a file",
            shapes_cubes=True,
        ),
    ] = "hann"
    clutter: Annotated[
        ClutterFilter,
        Option("The filter of static clutter, or moving target indicator.", shapes_cubes=True),
    ] = "mean"
    notch_width: Annotated[
        float,
        Option(
            "The width of the notch filter.", unit="of the PRF", gt=0, le=0.5, shapes_cubes=True
        ),
    ] = 0.1
    notch_centre: Annotated[
        float,
        Option(
            "The centre of the notch filter.", unit="of the PRF", ge=-0.5, le=0.5, shapes_cubes=True
        ),
    ] = 0.0
    background_cpis: Annotated[
        int,
        Option(
            "How long the background filter remembers.",
            unit="CPIs",
            ge=3,
            le=256,
            shapes_cubes=True,
        ),
    ] = 16
    blanking: Annotated[bool, Option("Report what stays in one place once a CPI, as fixed.")] = True
    cells: Annotated[
        tuple[int, int] | None,
        Option(
            "Test and train only in cells A to B - 1.",
            usual="all",
            parse=values.cells,
            metavar="A:B",
            keyword="Span",
        ),
    ] = None
    blind_m: Annotated[float, Option("Cells nearer than this are not used.", unit="m", ge=0)] = 0.0
    guard_cells: Annotated[
        int | None,
        Option(
            "How many cells on each side of a test are left out of its training.",
            usual="3, or more for a wide echo or a wide search",
            ge=0,
            le=256,
        ),
    ] = None
    training_cells: Annotated[
        int | None,
        Option(
            "How many cells the interference is estimated from.",
            usual="48 for auto and cfar, 96 for stap, and 4 for the paper's detectors; more if "
            "the channels need them",
            ge=1,
            le=256,
        ),
    ] = None
    training_snapshots: Annotated[
        int | None,
        Option(
            "How many snapshots train each test of the paper's detectors, which it calls K.",
            usual="64, or 4 a channel or 2 a pulse if that is more, up to 256",
            ge=1,
            le=8192,
        ),
    ] = None
    sector_deg: Annotated[
        float,
        Option(
            "How far the beams reach on each side of boresight, or of a Phaser's beam.",
            unit="degrees",
            gt=0,
            le=180,
        ),
    ] = 60.0
    max_speed_mps: Annotated[
        float | None,
        Option(
            "The fastest target that auto and coherent search for.",
            unit="m/s",
            usual="50, or 8 cells a CPI if that is less",
            ge=0,
            le=1e6,
        ),
    ] = None
    max_accel_mps2: Annotated[
        float | None,
        Option(
            "The largest acceleration that they search for.",
            unit="m/s^2",
            usual="30, or 9 Doppler bins a CPI if that is less",
            ge=0,
            le=1e6,
        ),
    ] = None
    beams_deg: Annotated[
        tuple[float, ...] | None,
        Option(
            "Form beams at exactly these angles.",
            unit="degrees",
            usual="half a beamwidth apart, across the sector",
            parse=values.beams,
            metavar="A,B,..",
            keyword="Numbers",
        ),
    ] = None
    max_walk_cells: Annotated[
        float | None,
        Option(
            "The fastest target, in a unit that needs no physical scales. It overrides the speed.",
            unit="cells a CPI",
            usual="3, for data with no scales",
            ge=0,
            le=1e6,
        ),
    ] = None
    max_drift_bins: Annotated[
        float | None,
        Option(
            "The largest acceleration, likewise.",
            unit="Doppler bins a CPI",
            usual="4.5, for data with no scales",
            ge=0,
            le=1e6,
        ),
    ] = None
