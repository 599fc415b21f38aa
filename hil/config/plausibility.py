"""Scales that no radar or sonar can have. Nearly always, one of them is in the wrong unit."""

from hil.config.sampling import Sampling
from hil.errors import InputError

_SLOWEST_WAVE_MPS = 50.0  # sound in any gas or liquid is faster
_FASTEST_WAVE_MPS = 3.01e8  # light's, as people round it
_LONGEST_WAVELENGTH_M = 1000.0
_LARGEST_CELL_M = 1e5
_LEAST_CELL_WAVELENGTHS = 1 / 200  # sampling the carrier itself a hundred times a cycle gives this
_MOST_PULSE_PRTS = 2.0  # the samples of one pulse may overlap the next one's, but not by more


def cell_doubt(sampling: Sampling) -> str | None:
    """A radar with one cell measures no range, so its cell may have any size."""
    if sampling.samples == 1 or (sampling.cell_m or 0) <= _LARGEST_CELL_M:
        return None
    return (
        f"a range cell comes to {sampling.cell_m:.3g} m; give sample_rate_hz in Hz and "
        "slope_hz_per_s in Hz a second, such as 5e6 and 30e12, or for a sonar add --speed-mps"
    )


def _objection(sampling: Sampling) -> str | None:
    speed = sampling.speed_mps
    carrier_hz = sampling.carrier_hz
    rate_hz = sampling.sample_rate_hz
    prt_s = sampling.prt_s
    cell_m = sampling.cell_m
    wavelength_m = speed / carrier_hz if carrier_hz else None
    if not _SLOWEST_WAVE_MPS <= speed <= _FASTEST_WAVE_MPS:
        return f"no wave travels at speed_mps = {speed:g}; sound in water does 1500"
    if wavelength_m and wavelength_m > _LONGEST_WAVELENGTH_M:
        return (
            f"carrier_hz = {carrier_hz:g} has a wavelength of {wavelength_m:.3g} m; give it in Hz, "
            "such as 77e9, or for a sonar add --speed-mps"
        )
    # With neither, the rate may be there only to time a stream's pulses.
    if (carrier_hz or sampling.domain == "fmcw") and (doubt := cell_doubt(sampling)):
        return doubt
    if cell_m and wavelength_m and cell_m < _LEAST_CELL_WAVELENGTHS * wavelength_m:
        return (
            f"a range cell of {cell_m:.3g} m is far under the wavelength of {wavelength_m:.3g} m; "
            "check the units of carrier_hz and of the cell's size"
        )
    if prt_s and carrier_hz and prt_s * carrier_hz < 1:
        return f"prt_s = {prt_s:g} is shorter than one cycle of carrier_hz = {carrier_hz:g}"
    in_time = sampling.domain != "range"  # a padded range FFT has more cells than samples
    if in_time and prt_s and rate_hz and sampling.samples / rate_hz > _MOST_PULSE_PRTS * prt_s:
        return (
            f"a pulse's {sampling.samples} samples at sample_rate_hz = {rate_hz:g} last "
            f"{sampling.samples / rate_hz:.3g} s, far longer than prt_s = {prt_s:g}"
        )
    return None


def check_scales(sampling: Sampling) -> None:
    """For what a user has just typed. A recording that exists opens whatever its scales are."""
    if objection := _objection(sampling):
        raise InputError(f"these scales cannot be physical: {objection}")
