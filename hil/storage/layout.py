"""The recording format, as docs/recording-format.md describes it."""

from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray
from zlib_ng import zlib_ng

from hil.config.processing import Processing

MAGIC = "hil-recording"
VERSION = 3

MAX_CPIS = 10_000_000
MAX_TEXT_BYTES = 4 << 20
MAX_TARGETS = 64

# Any later processing key is stored only where it is not at its default, so adding one changes no
# recording that does not use it.
ALWAYS_STORED = frozenset(
    """detector pfa taper clutter notch_width notch_centre background_cpis blanking cells blind_m
    guard_cells training_cells training_snapshots sector_deg max_speed_mps max_accel_mps2
    beams_deg""".split()  # noqa: SIM905
)
UNKNOWN_OPTIONS = "unknown_options"  # the key of `provenance` that a reader moves them to

CPI_ROW = np.dtype([("time_s", "<f8"), ("offset", "<i8"), ("flags", "<u4"), ("crc32", "<u4")])
TRUTH_ROW = np.dtype(
    [
        ("range_m", "<f8"),
        ("velocity_mps", "<f8"),
        ("acceleration_mps2", "<f8"),
        ("angle_deg", "<f8"),
        ("snr_db", "<f8"),
        ("swerling", "<i8"),
    ]
)


def stored_processing(processing: Processing) -> dict[str, Any]:
    changed = processing.model_dump(exclude_defaults=True).keys()
    return processing.model_dump(mode="json", include={*ALWAYS_STORED, *changed})


def is_recording(file: h5py.File) -> bool:
    name = file.attrs.get("format")
    return isinstance(name, bytes | str) and name in (MAGIC, MAGIC.encode())


def checksum(samples: NDArray[Any], row: NDArray[np.void], truth: NDArray[np.void]) -> int:
    """CRC-32 of a CPI's samples, its row up to the checksum itself, and its truth."""
    crc = zlib_ng.crc32(np.ascontiguousarray(samples).data)
    return zlib_ng.crc32(row.tobytes()[:-4] + truth.tobytes(), crc)


def header_checksum(*parts: bytes) -> int:
    return zlib_ng.crc32(b"".join(parts))
