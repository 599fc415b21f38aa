"""From a scenario's CPIs to a verdict on each thing that was expected of it."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy import special

from hil.burst import Burst, Flag
from hil.chain.results import CpiResult
from hil.chain.strays import Strays
from hil.config.plan import Expect
from hil.config.sampling import Sampling
from hil.studies.chance import Share, highest
from hil.studies.footprint import Footprint
from hil.studies.intervals import binomial_interval
from hil.studies.score import Score
from hil.studies.track_score import TrackTotals

Verdict = Literal["pass", "fail", "inconclusive", "error"]

_LEAST_CLUSTER = 4.0  # tests that share samples cross together, about this many at a time
_LONGEST_RUN = 8  # CPIs; by then a new track could have started, so each such run is a fresh chance
_LEAST_ERRORS = 5  # fewer give no useful estimate of their own spread
_RANGE = "range_error_m_at_most"
_ANGLE = "angle_error_deg_at_most"
_VELOCITY = "velocity_error_mps_at_most"
_ERRORS = _RANGE, _ANGLE, _VELOCITY
_FLAGS = {
    "no_overflow": Flag.OVERFLOW,
    "no_clipping": Flag.CLIPPED,
    "no_gaps": Flag.GAP | Flag.NO_RANGE_ZERO | Flag.DRIFT | Flag.REPEATED,
    "no_phase_jumps": Flag.PHASE_JUMP,
}


@dataclass(frozen=True)
class Check:
    scenario: str
    check: str
    verdict: Verdict
    detail: str
    limit: float | None = None
    measured: float | None = None
    interval: tuple[float, float] | None = None
    chance: float | None = None  # what a Pd or a coverage would be with no target there

    @property
    def figures(self) -> dict[str, float | None]:
        low, high = self.interval or (None, None)
        return {
            "measured": self.measured,
            "low": low,
            "high": high,
            "limit": self.limit,
            "chance": self.chance,
        }


class Tally:
    """Attributes:
    tracks: How the scenario's tracks did, once that is known.
    """

    def __init__(self, sampling: Sampling) -> None:
        self.tracks: TrackTotals | None = None
        self._score = Score(sampling)
        self._tests = 0
        self._strays = Strays()
        self._errors: dict[str, list[float]] = {check: [] for check in _ERRORS}
        self._flags: Counter[str] = Counter()

    def add(self, burst: Burst, result: CpiResult, cells: range) -> None:
        sampling = self._score.sampling
        targets = []
        for target, found in self._score.add(burst.truth, result.detections, cells):
            targets.append(result.plots[result.detections.index(found)])
            range_m = sampling.first_cell_m + found.cell * (sampling.cell_m or 1)
            self._errors[_RANGE].append(range_m - target.range_m)
            if found.angle_deg is not None:
                self._errors[_ANGLE].append(found.angle_deg - target.angle_deg)
            true_mps = Footprint.of(target, sampling).velocity_mps
            if found.velocity_mps is not None and true_mps is not None:
                self._errors[_VELOCITY].append(found.velocity_mps - true_mps)
        self._tests += result.tests
        self._strays.add(result, targets)
        self._flags.update(name for name, flags in _FLAGS.items() if flags & burst.flags)

    def results(
        self, name: str, expect: Expect, confidence: float, blank: "Tally | None" = None
    ) -> Iterator[Check]:
        """`blank` is the same scenario, run with its targets far too dim to see."""

        def judge(
            check: str, value: float | None, interval: tuple[float, float], detail: str
        ) -> Check:
            limit = getattr(expect, check)
            (low, high) = interval
            holds = high <= limit
            broken = low > limit
            if check.endswith("least"):
                holds = low >= limit
                broken = high < limit
            verdict: Verdict = "pass" if holds else "inconclusive"
            if broken or value is None:
                verdict = "fail"
            bounded = value is not None and math.isfinite(high)
            return Check(name, check, verdict, detail, limit, value, interval if bounded else None)

        score = self._score
        tracks = self.tracks
        chance = highest(score.decoys.chance, *([blank._score.share] if blank else []))
        if expect.pd_at_least:
            detail = f"{score.found} of {score.chances} found"
            found = judge("pd_at_least", score.pd, score.share.interval(confidence), detail)
            yield _beyond_chance(found, score.share, chance, confidence)
        if expect.pfa_at_most:
            yield judge("pfa_at_most", *self._pfa(confidence))
        for check in filter(lambda each: getattr(expect, each), _ERRORS):
            found = judge(check, *_rms(self._errors[check], confidence))
            if found.verdict == "pass" and not score.share.is_clearly_above(chance, confidence):
                detail = f"{found.detail}, which chance alone could have given"
                found = replace(found, verdict="inconclusive", detail=detail)
            yield found
        if tracks and expect.track_coverage_at_least:
            covered = _coverage(tracks)
            detail = f"{tracks.covered} of {tracks.chances} tracked"
            value = tracks.covered / tracks.chances if tracks.chances else None
            found = judge("track_coverage_at_least", value, covered.interval(confidence), detail)
            if blank and blank.tracks:
                found = _beyond_chance(found, covered, _coverage(blank.tracks), confidence)
            yield found
        if tracks and (most := expect.false_tracks_at_most) is not None:
            count = tracks.false_tracks
            verdict: Verdict = "fail" if count > most else "pass"
            detail = f"{count} in {self._strays.cpis} CPIs"
            yield Check(name, "false_tracks_at_most", verdict, detail, most, count)
        for check in _FLAGS:
            if getattr(expect, check):
                count = self._flags[check]
                detail = f"{count} of {self._strays.cpis} CPIs flagged"
                yield Check(name, check, "fail" if count else "pass", detail, 0, count)

    def _pfa(self, confidence: float) -> tuple[float | None, tuple[float, float], str]:
        count = self._strays.total
        tests = self._tests
        cluster = max(
            self._strays.variance * self._strays.cpis / count if count else 0, _LEAST_CLUSTER
        )
        low, high = binomial_interval(count / cluster, tests / cluster, confidence)
        rate = count / tests if tests else None
        return rate, (float(low), float(high)), f"{count} crossings in {tests} tests"


def _beyond_chance(check: Check, found: Share, chance: Share, confidence: float) -> Check:
    """Judge a share again, without what chance gives: found = real + (1 - real) chance."""
    verdict = check.verdict
    if found.rate <= chance.rate and chance.hits:
        verdict = "fail"
    elif verdict == "pass":
        real = (found.interval(confidence)[0] - chance.rate) / (1 - chance.rate)
        if real < (check.limit or 0) or not found.is_clearly_above(chance, confidence):
            verdict = "inconclusive"
    return replace(check, verdict=verdict, chance=chance.rate)


def _coverage(tracks: TrackTotals) -> Share:
    """A track is lost for several CPIs at a time, so they count in runs as long as its gaps."""
    gap = (tracks.chances - tracks.covered) / tracks.gaps if tracks.gaps else 1
    run = min(gap, _LONGEST_RUN)
    return Share(tracks.covered / run, tracks.chances / run)


def _rms(errors: list[float], confidence: float) -> tuple[float | None, tuple[float, float], str]:
    """The root mean square error, with an interval from Student's t for the mean square."""
    squares = np.square(errors)
    detail = f"RMS of {len(errors)} detections"
    if len(errors) < _LEAST_ERRORS:
        return math.sqrt(squares.mean()) if errors else None, (0, math.inf), detail
    mean = squares.mean()
    spread = squares.std(ddof=1) / math.sqrt(len(errors))
    margin = special.stdtrit(len(errors) - 1, (1 + confidence) / 2) * spread
    return math.sqrt(mean), (math.sqrt(max(mean - margin, 0)), math.sqrt(mean + margin)), detail
