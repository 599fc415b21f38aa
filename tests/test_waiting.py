"""A long wait shows its progress, ends at Ctrl-C, and never happens with a transmitter on."""

import re
import subprocess
import sys
import threading
import time
from contextlib import nullcontext

import pytest

import hil
from hil import progress
from hil.detectors.migration.thresholds import NullModel
from hil.jobs import capture
from hil.runtime.relay import Step, relay
from hil.simd.jit import compiled, entry_point
from hil.storage.reader import Reader
from hil.views import terminal
from tests.support import write_small_profile


@compiled
def halved(x):
    return x / 2


def quartered(x):
    return halved(halved(x))


def interrupt():
    raise KeyboardInterrupt


def test_compiling_shows_progress_and_survives_an_interrupt(tmp_path, monkeypatch):
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    kernel = entry_point(quartered)
    totals = []
    steps = []
    with progress.shown_on(lambda *_: nullcontext(interrupt)), pytest.raises(KeyboardInterrupt):
        kernel(2)

    def display(what, total, log):
        totals.append(total)
        return nullcontext(lambda: steps.append(what))

    with progress.shown_on(display):
        assert kernel(2.0) == 0.5
        assert totals == [len(steps)]
        assert entry_point(quartered)(2.0) == 0.5
        assert len(totals) == 1  # a cached kernel is no wait


def test_an_interrupt_reaches_a_task_on_another_thread():
    busy = threading.Event()
    cancelled = threading.Event()

    def work(item):
        if threading.current_thread() is threading.main_thread():
            busy.wait(30)
            interrupt()
        busy.set()
        for _ in range(3000):
            if progress.cancelled():
                cancelled.set()
                interrupt()
            time.sleep(0.01)

    with pytest.raises(KeyboardInterrupt):
        relay(range(4), [Step(work, in_order=False)], 2)
    assert cancelled.is_set()


@pytest.mark.parametrize(
    ("total", "steps", "line"),
    [(None, 0, "Work"), (9, 0, "Work 0/9"), (9, 3, r"Work 3/9, .* left")],
)
def test_a_log_hears_of_a_slow_task_even_between_its_steps(capsys, monkeypatch, total, steps, line):
    monkeypatch.setattr(terminal, "_PATIENCE_S", 0.2)
    with terminal.showing(), progress.counting("Work", total) as advance:
        for _ in range(steps):
            advance()
        while not (said := capsys.readouterr().err):
            time.sleep(0.01)
    assert re.fullmatch(line, said.strip())


def test_a_recording_holds_the_thresholds_that_were_found_before_it_began(tmp_path, monkeypatch):
    out = tmp_path / "live.h5"
    open_source = capture.open_source

    def with_no_more_thresholds(*arguments, **options):
        monkeypatch.delattr(NullModel, "threshold")
        return open_source(*arguments, **options)

    monkeypatch.setattr(capture, "open_source", with_no_more_thresholds)
    live = hil.capture(write_small_profile(tmp_path), "sim:", out, cpis=3, transmit=True)
    with Reader(out) as reader:
        # Both channels or one, each with and without the leakage canceller.
        assert len(reader.thresholds) == 4
        assert live.detections[0].threshold in reader.thresholds.values()
    assert hil.replay(out).detections == live.detections


SEALED_CAPTURE = """
import sys, hil
from hil.jobs import capture
from hil.simd import jit

def open_source(*arguments, opened=capture.open_source, **options):
    jit.compile_aside = lambda kernel, _: sys.exit(f"{kernel} was not ready")
    return opened(*arguments, **options)

capture.open_source = open_source
found = hil.capture(sys.argv[1], "sim:", "out.h5", cpis=3, transmit=True, detector=sys.argv[2])
assert found.detections
"""


@pytest.mark.parametrize("detector", ["m-tsa-1", "auto"])
def test_no_kernel_is_compiled_once_the_radio_is_open(tmp_path, detector):
    command = sys.executable, "-c", SEALED_CAPTURE, write_small_profile(tmp_path), detector
    subprocess.run(command, cwd=tmp_path, check=True)
