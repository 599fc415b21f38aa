"""Totals over a run, and what the user should know before trusting them."""

import json
import math
import tempfile
from collections import Counter
from collections.abc import Iterator

from hil.burst import Burst
from hil.config.processing import Processing
from hil.scan.results import Detection, Scan

_EXCESS = 3.0
_CORRELATED_PULSES = 0.15


class Summary:
    """Detections spill to a temporary file, so memory stays flat however many there are."""

    def __init__(self, processing: Processing) -> None:
        self.processing = processing
        self.cpis = self.tests = self.crossings = self.n_detections = 0
        self._stray_crossings, self._sound_tests, self._pulse_correlation = 0, 0, 0.0
        self._faults: Counter[str] = Counter()
        self._blanked: Counter[int] = Counter()
        self._spool = tempfile.SpooledTemporaryFile(1 << 20, "w+")  # noqa: SIM115

    def close(self) -> None:
        self._spool.close()

    def add(self, burst: Burst, scan: Scan) -> None:
        self._spool.writelines(
            json.dumps([*vars(each).values()]) + "\n" for each in scan.detections
        )
        self.cpis += 1
        self.tests += (tests := scan.tests)
        self.crossings += scan.crossings
        self.n_detections += len(scan.detections)
        if not burst.flags.spoilt:  # its flag explains its crossings
            self._stray_crossings += scan.stray_crossings
            self._sound_tests += tests
        self._pulse_correlation += scan.pulse_correlation
        self._blanked.update(scan.blanked_cells)
        self._faults.update(scan.faults)

    def detections(self) -> Iterator[Detection]:
        self._spool.seek(0)
        for line in self._spool:
            yield Detection(*json.loads(line))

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


def spans(numbers: list[int], most: int = 20) -> str:
    """Sorted integers as text such as "3, 8-16"."""
    runs: list[list[int]] = []
    for number in numbers:
        if runs and number == runs[-1][1] + 1:
            runs[-1][1] = number
        else:
            runs.append([number, number])
    text = ", ".join(f"{a}" if a == b else f"{a}-{b}" for a, b in runs[:most])
    return text + (", ..." if len(runs) > most else "")
