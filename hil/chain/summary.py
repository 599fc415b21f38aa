"""Totals over a run, and what the user should know before trusting them."""

import math
from collections import Counter
from collections.abc import Sequence

from hil.chain.detection_log import DetectionLog
from hil.chain.results import CpiResult
from hil.config.processing import Processing

_EXCESS = 3.0
_CORRELATED_PULSES = 0.15


class Summary:
    def __init__(self, processing: Processing) -> None:
        self.processing, self.detections = processing, DetectionLog()
        self.cpis = self.tests = self.crossings = 0
        self._stray_crossings, self._sound_tests, self._pulse_correlation = 0, 0, 0.0
        self._faults: Counter[str] = Counter()
        self._blanked: Counter[int] = Counter()

    def add(self, scan: CpiResult) -> None:
        self.detections.extend(scan.detections)
        self.cpis += 1
        self.tests += (tests := scan.tests)
        self.crossings += scan.crossings
        if not scan.cube.flags.spoilt:  # its flag explains its crossings
            self._stray_crossings += scan.stray_crossings
            self._sound_tests += tests
        self._pulse_correlation += scan.pulse_correlation
        self._blanked.update(scan.blanked_cells)
        self._faults.update(scan.faults)

    def warnings(self) -> list[str]:
        found = [f"in {n} of {self.cpis} CPIs, {fault}" for fault, n in self._faults.items()]
        if blanked := sorted(cell for cell, n in self._blanked.items() if n > self.cpis / 10):
            found.append(
                f"cells {spans(blanked)} hold a strong static return that fluctuates, such as "
                "leakage; they were not tested or trained on (--no-blanking keeps them)"
            )
        expected = self.processing.pfa * self._sound_tests
        if self._stray_crossings > _EXCESS * expected + 10 * math.sqrt(expected) + 10:
            correlated = self._pulse_correlation > _CORRELATED_PULSES * self.cpis
            remedy = (
                "The residue is correlated from pulse to pulse: try --clutter notch, or a wider one"
                if correlated
                else "Unless the scene is that full of targets, narrow --cells or measure the "
                "threshold with --threshold-from"
            )
            found.append(
                f"apart from the strongest targets, crossings are "
                f"{self._stray_crossings / expected:.3g} times the design rate. {remedy}"
            )
        return found


def spans(numbers: Sequence[int], most: int = 20) -> str:
    """Sorted integers as text such as "3, 8-16"."""
    runs: list[list[int]] = []
    for number in numbers:
        if runs and number == runs[-1][1] + 1:
            runs[-1][1] = number
        else:
            runs.append([number, number])
    text = ", ".join(f"{a}" if a == b else f"{a}-{b}" for a, b in runs[:most])
    return text + (", ..." if len(runs) > most else "")
