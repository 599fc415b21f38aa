"""Totals over a run, and what the user should know before trusting them."""

import math
from collections import Counter, deque
from collections.abc import Sequence

from hil.chain.detection_chain import DetectionChain
from hil.chain.detection_log import DetectionLog
from hil.chain.results import CpiResult
from hil.chain.scan_log import Scan, ScanLog
from hil.chain.sensitivity import SensitivityTotals
from hil.chain.strays import Strays
from hil.config.calibration import angle_doubt
from hil.detectors.gain import coherent_gain_db
from hil.detectors.search import unit_warnings
from hil.extraction.plots import Plot

_EXCESS = 3.0  # times the design rate; the model's own error on real radars stays under 1.5
_EXCUSED_TARGETS = 4  # in a CPI; more that keep coming back are likelier to be clutter
_RECENT_CPIS = 4  # a dim target is missed in some CPIs
_NEAR_CELLS = 3  # and it walks between them
_FEWEST_WITNESSES = 3  # detections; fewer could be chance
_BEYOND_CHANCE = 0.1  # of strong echoes; about 1% of those with random phases seem to keep them
_WORTH_SAYING_DB = 1.0


class Summary:
    def __init__(self, chain: DetectionChain) -> None:
        self.processing = chain.processing
        self.detections = DetectionLog()
        self.scans = ScanLog()
        self._chain = chain
        self.cpis = 0
        self.tests = 0
        self.crossings = 0
        self._not_fixed = Strays()
        self.fixed_cells: Counter[int] = Counter()
        self._strays = Strays()
        self._sound_tests = 0
        self._faults: Counter[str] = Counter()
        self.sensitivity = SensitivityTotals()
        self._recent_cells: deque[list[int]] = deque(maxlen=_RECENT_CPIS)
        self._doppler_signs: Counter[bool | None] = Counter()
        self._steady = 0
        self._strong = 0

    @property
    def fixed_crossings(self) -> int:
        """Those of fixed returns, even from before they were known to be fixed."""
        return self.crossings - self._not_fixed.total

    def add(self, result: CpiResult) -> None:
        self.detections.extend(result.detections)
        if result.has_ranges:
            time_s = self._chain.mid_time_s(result.cube)
            self.scans.append(Scan(result.cube.cpi, time_s, result.power_db))
        self.cpis += 1
        self.tests += (tests := result.tests)
        self.crossings += result.crossings
        self._not_fixed.add(result, ())
        self.fixed_cells.update(each.cell for each in result.detections if each.fixed)
        if not result.cube.flags.spoilt:  # its flag explains its crossings
            movers = [each for each in result.plots if not each.fixed]
            self._strays.add(result, self._targets(movers))
            self._sound_tests += tests
            self._doppler_signs.update(each.motion.sign_agrees for each in movers)
            strong = [each for each in movers if each.strong]
            self._strong += len(strong)
            self._steady += sum(each.motion.doppler is not None for each in strong)
        if result.sensitivity:
            self.sensitivity.add(result.sensitivity, spoilt=result.cube.flags.spoilt)
        self._faults.update(result.faults)

    def _targets(self, movers: list[Plot]) -> list[Plot]:
        """A target is too strong to be noise, or was there in an earlier CPI too."""
        earlier = {cell for cells in self._recent_cells for cell in cells}
        self._recent_cells.append([each.path.cell for each in movers])
        near = range(-_NEAR_CELLS, _NEAR_CELLS + 1)
        targets = [
            each
            for each in movers
            if each.strong or any(each.path.cell + step in earlier for step in near)
        ]
        return sorted(targets, key=lambda each: each.crossings)[-_EXCUSED_TARGETS:]

    def warnings(self) -> list[str]:
        found = [f"in {n} of {self.cpis} CPIs, {fault}" for fault, n in self._faults.items()]
        found += self.sensitivity.warnings()
        found += unit_warnings(self._chain.sampling, self.processing)
        checks = self._excess, self._doppler_sign, self._coherent_gain, self._angles
        return found + [warning for check in checks if (warning := check())]

    def _angles(self) -> str | None:
        setup = self._chain.setup
        return angle_doubt(setup.board, setup.calibration) if setup.board else None

    def _excess(self) -> str | None:
        expected = self.processing.pfa * self._sound_tests
        if self._strays.total <= _EXCESS * expected + 10 * math.sqrt(expected) + 10:
            return None
        return (
            f"apart from the strongest targets, crossings are "
            f"{self._strays.total / expected:.3g} times the design rate. Unless the scene is "
            "that full of targets, narrow --cells or measure the threshold with "
            "'hil replay --threshold-from'"
        )

    def _doppler_sign(self) -> str | None:
        agree = self._doppler_signs[True]
        disagree = self._doppler_signs[False]
        if disagree < _FEWEST_WITNESSES * max(agree, 1):
            return None
        sign = "negative" if self._chain.sampling.receding_sign > 0 else "positive"
        return (
            f"the range walk of {disagree} detections contradicts the sign of their Doppler, and "
            f"that of {agree} agrees. Import these data with --doppler-sign {sign}"
        )

    def _coherent_gain(self) -> str | None:
        enough = max(_FEWEST_WITNESSES, _BEYOND_CHANCE * self._strong)
        if not self._chain.detector.traits.noncoherent or self._steady < enough:
            return None
        sampling = self._chain.sampling
        processing = self.processing
        tapered = sampling.domain != "range" and processing.taper != "none"
        gain_db = coherent_gain_db(sampling.pulses, processing.pfa, tapered=tapered)
        if gain_db < _WORTH_SAYING_DB:
            return None
        return (
            f"{self._steady} detections kept their phase over the CPI, which {self._chain.name} "
            f"does not use. --detector auto would find such targets at least {math.floor(gain_db)} "
            "dB dimmer; 'hil compare' measures the gain on this recording"
        )


def runs(numbers: Sequence[int]) -> list[range]:
    """Sorted integers, in runs of neighbours."""
    found: list[range] = []
    for number in numbers:
        first = found.pop().start if found and number == found[-1].stop else number
        found.append(range(first, number + 1))
    return found


def spans(numbers: Sequence[int], most: int = 20) -> str:
    """Sorted integers as text such as "3, 8-16"."""
    found = runs(numbers)
    text = ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in found[:most])
    return text + (", ..." if len(found) > most else "")
