"""No CPI is read or tested twice, and batches change no result."""

from collections import Counter

import pytest

import hil
from hil.chain.detection_chain import DetectionChain
from hil.detectors.coherent.detector import PathDetector
from hil.runtime.relay import Step, in_batches
from hil.runtime.run import Run
from hil.storage.reader import Reader
from tests.support import hil as command

CPIS = 20


def capture(path, **options):
    return hil.capture("phaser", "sim:", path, cpis=CPIS, transmit=True, detector="auto", **options)


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    return capture(tmp_path_factory.mktemp("once") / "a.h5", detect=False).recording


@pytest.fixture
def tested(monkeypatch):
    """The CPIs that `auto` has searched."""
    cubes = []
    search = PathDetector.__call__

    def counted(self, cube, thresholds):
        cubes.extend([cube] * (not cube.usable.all()))  # a rehearsal's cells are all usable
        return search(self, cube, thresholds)

    monkeypatch.setattr(PathDetector, "__call__", counted)
    return cubes


def test_a_capture_that_tracks_tests_each_cpi_once_and_finds_what_its_replay_does(tested):
    live = capture("a.h5", track=True, pfa=1e-3)
    assert len(tested) == CPIS
    again = hil.replay("a.h5")
    assert (live.crossings, list(live.detections)) == (again.crossings, list(again.detections))
    assert live.tracks.movers


def test_a_report_reads_and_tests_each_cpi_once(recording, tested, monkeypatch):
    reads = Counter()
    read = Reader.read
    monkeypatch.setattr(Reader, "read", lambda self, k: reads.update([k]) or read(self, k))
    command("report", recording, "--out", "a.html")
    assert reads == dict.fromkeys(range(CPIS), 1)
    assert len(tested) == CPIS


def test_batches_change_no_result(recording):
    def detections(at_hand):
        with Reader(recording) as reader:
            run = Run(DetectionChain(reader.setup, reader.setup.processing))
            run.over(reader, at_hand=lambda: at_hand)
        return list(run.result().detections)

    assert detections(True) == detections(False) != []


def test_no_item_waits_for_one_that_has_not_come():
    more = iter([True, False, True, True, True, True])
    batches, (step,) = in_batches(range(7), [Step(str, True)], 3, lambda: next(more))
    assert ["".join(step.work(each)) for each in batches] == ["01", "234", "56"]
