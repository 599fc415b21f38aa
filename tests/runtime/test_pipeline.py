"""Overlapped work: nothing is lost, order is kept, and recording comes first."""

import csv
import itertools
import threading
from dataclasses import replace

import pytest

from hil.chain.detection_chain import DetectionChain
from hil.config.scene import load_scene
from hil.errors import DetectorError, InputError, RunError
from hil.runtime import pipeline
from hil.runtime import run as runs
from hil.runtime.pacing import paced
from hil.runtime.pipeline import Pipeline
from hil.runtime.relay import Step, relay
from hil.runtime.run import Run
from tests.support import hil, hil_json, record, simulate, small_profile, wait_until

SETUP, BURSTS = simulate(small_profile(waveform={"prt_s": 8.5e-3}), load_scene("road"), 20)
ROOMY = 1
CRAMPED = pipeline.QUEUE_BYTES // 4


@pytest.fixture
def run():
    return Run(DetectionChain(SETUP, SETUP.processing))


def test_threads_overlap_but_keep_the_ordered_steps_in_order():
    both = threading.Barrier(2, timeout=60)
    learned = []
    counted = []

    def meet(item):
        both.wait()
        return item

    steps = (
        Step(meet, False),
        Step(lambda i: learned.append(i) or i, True),
        Step(counted.append, True),
    )
    relay(range(50), steps, 2)
    assert learned == counted == list(range(50))


@pytest.mark.parametrize("error", [ZeroDivisionError, KeyboardInterrupt])
def test_a_failure_in_any_thread_ends_them_all(error):
    done = []

    def fail(item):
        if item == 7:
            raise error
        return item

    with pytest.raises(error):
        relay(itertools.count(), [Step(fail, False), Step(done.append, True)], 3)
    assert done == list(range(len(done)))
    assert len(done) <= 7


def test_threads_do_not_change_the_detections(run, monkeypatch):
    run.over(BURSTS)
    monkeypatch.setattr(runs, "_WORTH_THREADS", 0)
    monkeypatch.setattr(runs, "n_threads", lambda: 3)
    threaded = Run(DetectionChain(SETUP, SETUP.processing))
    threaded.over(BURSTS)
    assert list(threaded.result().detections) == list(run.result().detections) != []


def test_detection_that_is_stuck_skips_cpis_and_costs_no_sample(run):
    recorded = []
    release = threading.Event()
    with Pipeline(recorded.append, run, CRAMPED, lambda *_: release.wait(60)) as line:
        line.put(BURSTS[0])
        wait_until(lambda: run.summary.cpis)
        for burst in BURSTS[1:]:
            line.put(burst)
        wait_until(lambda: run.skipped == 15)
        release.set()
    assert recorded == BURSTS
    assert (run.summary.cpis, run.skipped, run.result().skipped) == (5, 15, 15)
    assert "skipped 15 CPIs" in run.result().warnings[0]


def test_a_patient_pipeline_skips_none(run):
    with Pipeline(lambda _: None, run, CRAMPED, patient=True) as line:
        for burst in BURSTS:
            line.put(burst)
    assert (run.summary.cpis, run.skipped) == (20, 0)


def test_a_detector_that_fails_does_not_stop_the_recording(run, caplog):
    def fail(*_):
        raise DetectorError("mine")

    recorded = []
    with (  # noqa: PT012
        pytest.raises(DetectorError),
        Pipeline(recorded.append, run, CRAMPED, fail, patient=True) as line,
    ):
        for burst in BURSTS:
            line.put(burst)
    assert recorded == BURSTS
    assert caplog.messages[0] == "detection has stopped, but recording goes on: mine"
    assert "detection failed and skipped 19" in run.result().warnings[0]


def test_a_stuck_detector_does_not_hold_up_ctrl_c(run, monkeypatch):
    monkeypatch.setattr(pipeline, "_GRACE_S", 0.05)
    release = threading.Event()
    recorded = []
    with (  # noqa: PT012
        pytest.raises(KeyboardInterrupt),
        Pipeline(recorded.append, run, ROOMY, lambda *_: release.wait(600)) as line,
    ):
        line.put(BURSTS[0])
        wait_until(lambda: run.summary.cpis)
        line.put(BURSTS[1])
        raise KeyboardInterrupt
    assert (len(recorded), run.skipped) == (2, 1)
    release.set()


def test_for_a_viewer_stale_cpis_are_skipped(run):
    with Pipeline(lambda _: None, run, ROOMY, fresh_s=-1) as line:
        line.put(BURSTS[0])
    assert (run.summary.cpis, run.skipped) == (0, 1)


def test_a_full_disk_stops_the_capture_and_ctrl_c_loses_nothing_queued(run):
    def fail(_):
        raise RunError("disk")

    with pytest.raises(RunError), Pipeline(fail, None, CRAMPED) as line:  # noqa: PT012
        for burst in itertools.cycle(BURSTS):
            line.put(burst)

    recorded = []
    with pytest.raises(KeyboardInterrupt), Pipeline(recorded.append, run, ROOMY) as line:  # noqa: PT012
        for burst in BURSTS:
            line.put(burst)
        raise KeyboardInterrupt
    assert recorded == BURSTS
    assert run.summary.cpis + run.skipped == 20


class Clock:
    now = 0.0

    def monotonic(self):
        return self.now

    def sleep(self, seconds):
        self.now += seconds


def test_realtime_keeps_the_recorded_pace_or_skips(run, monkeypatch):
    monkeypatch.setattr("hil.runtime.pacing.time", clock := Clock())
    times_s = [100, 100.5, 103, 103.1, 103.2, 110]
    bursts = [replace(burst, time_s=t) for burst, t in zip(BURSTS, times_s, strict=False)]
    seen = []
    for burst in paced(bursts, SETUP.sampling, run=run):
        seen.append(clock.now)
        clock.now += 2 * (burst.index == 2)
    assert (seen, run.skipped) == (pytest.approx([0, 0.5, 3, 10]), 2)

    untimed = [replace(burst, time_s=float("nan")) for burst in BURSTS[:3]]
    assert [clock.now for _ in paced(untimed, SETUP.sampling)] == pytest.approx(
        [10, 10.136, 10.272]
    )
    with pytest.raises(InputError, match="no pace"):
        list(paced(untimed, SETUP.sampling.model_copy(update={"prt_s": None})))


def test_many_files_give_what_each_gives_alone_and_a_bad_one_spoils_no_other(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = [
        record(tmp_path / name, SETUP, BURSTS[i : i + 3]).name
        for i, name in enumerate(["=a.h5", "b.h5"])
    ]
    result = hil_json("replay", names[0], "absent.h5", names[1], "--csv", "all.csv", status=2)
    assert result["detections"] == [
        {"file": name, **each} for name in names for each in hil_json("replay", name)["detections"]
    ]
    assert [bool(each["error"]) for each in result["files"]] == [False, True, False]
    assert result["cpis"] == 6
    with (tmp_path / "all.csv").open(newline="") as file:
        assert {row["file"] for row in csv.DictReader(file)} == {"./=a.h5", "b.h5"}
    assert "3 of 3" in hil("replay", *names).stdout
    assert "take one file" in hil("replay", *names, "--live", status=2).stderr


def test_a_spoilt_cpi_marks_its_detections_and_is_not_blamed_on_the_scene(run):
    scene = load_scene("road").changed({"faults": {"overflow": 0.5}}, "test")
    _, bursts = simulate(small_profile(waveform={"prt_s": 8.5e-3}), scene, 8)
    run.over(bursts)
    assert {(d.cpi, d.flagged) for d in run.result().detections} == {
        (b.index, bool(b.flags)) for b in bursts
    }
    assert run.summary.crossings > 50 * 1e-4 * run.summary.tests
    assert [
        warning.split(", ")[1] for warning in run.result().warnings if "strong echo" not in warning
    ] == ["the radio dropped samples"]


def test_no_detect_only_records(tmp_path, monkeypatch):
    monkeypatch.setattr(DetectionChain, "prepare", None)
    flags = "--profile", "pluto-2r2t", "--uri", "sim:", "--out", tmp_path / "a.h5", "--cpis", 3
    result = hil_json("capture", *flags, "--no-detect")
    assert (result["recorded"], result["cpis"], hil_json("info", tmp_path / "a.h5")["cpis"]) == (
        3,
        0,
        3,
    )
