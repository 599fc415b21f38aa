"""From Python, a served board transmits only with consent, and always ends quiet."""

import signal
import threading
from pathlib import Path

import pytest

import hil
from hil.detectors.thresholds.store import ThresholdStore
from tests.support import scene_of, small_profile, wait_until, write_small_profile

pytestmark = pytest.mark.libiio


@pytest.fixture
def watched(bench, monkeypatch):
    """A served board, its URI, its profile's file, and an event that is set once it transmits."""

    def start(scene=None):
        (board, served) = bench(small_profile(), scene)
        sent = threading.Event()
        opening = board.open_transmitter
        monkeypatch.setattr(
            board, "open_transmitter", lambda *a, **k: (sent.set(), opening(*a, **k))[1]
        )
        return board, served.uri, write_small_profile(Path()), sent

    return start


def test_without_consent_nothing_is_sent(watched):
    board, uri, profile, sent = watched()
    assert hil.capture(profile, uri, "a.h5", cpis=2, detect=False).recorded == 2
    with hil.open_radio(profile, uri) as radio:
        next(radio.cubes())
    with pytest.raises(ValueError, match="this command transmits"):
        hil.verify("example", uri, profile=profile)
    for word in "no", 1:
        with pytest.raises(ValueError, match="True or False"):
            hil.capture(profile, uri, "b.h5", cpis=1, transmit=word)
        with (
            pytest.raises(ValueError, match="True or False"),
            hil.open_radio(profile, uri, transmit=word),
        ):
            pass
        with pytest.raises(ValueError, match="transmit"):
            hil.verify("example", uri, profile=profile, transmit=word)
    assert not sent.is_set()
    assert board.quiet


@pytest.mark.parametrize(
    ("mishap", "error"),
    [
        (lambda: 1 / 0, ZeroDivisionError),
        (lambda: signal.raise_signal(signal.SIGINT), KeyboardInterrupt),
    ],
)
def test_an_open_radio_ends_quiet_and_stays_so(watched, mishap, error):
    board, uri, profile, _ = watched()

    def cell():
        with hil.open_radio(profile, uri, transmit=True) as radio:
            next(cubes := radio.cubes())
            assert not board.quiet
            kept.append(cubes)  # as a notebook keeps its variables
            mishap()

    kept = []
    with pytest.raises(error):
        cell()
    assert board.quiet
    with pytest.raises(ValueError, match="closed"):
        next(kept[0])
    assert board.quiet


@pytest.mark.parametrize("cpis", [None, 10_000])
def test_an_interrupted_capture_ends_quiet_and_keeps_its_cpis(watched, cpis):
    board, uri, profile, _ = watched()

    def interrupt():
        wait_until(Path("a.h5").exists)
        blocks = threading.Semaphore(0)
        reading = board.read
        board.read = lambda *a, **k: (blocks.release(), reading(*a, **k))[1]
        for _ in range(4):
            blocks.acquire()
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

    threading.Thread(target=interrupt, daemon=True).start()
    try:
        result = hil.capture(profile, uri, "a.h5", cpis=cpis, transmit=True)
        raised = False
    except KeyboardInterrupt as error:
        result = error.result
        raised = True
    assert raised == (cpis is not None)  # an endless capture has no other way to end
    assert board.quiet
    with hil.open_recording("a.h5") as recording:
        assert len(recording) == result.recorded > 0


def test_a_detector_that_fails_leaves_the_board_quiet(watched):
    board, uri, profile, sent = watched()

    def fragile(cube):
        return abs(cube[0, 0]) if not sent.is_set() else 1 / 0

    with pytest.raises(ValueError, match="ZeroDivisionError") as failure:
        hil.capture(profile, uri, "a.h5", cpis=3, transmit=True, detector=fragile, pfa=0.1)
    assert failure.value.result.recorded == 3
    assert board.quiet


@pytest.mark.slow
@pytest.mark.parametrize("detector", ["gamf"])
def test_thresholds_are_found_before_transmitting_and_recorded(watched, monkeypatch, detector):
    """The clutter map and the leakage canceller each change the threshold during this run."""
    _, uri, profile, sent = watched(scene_of(leakage={"snr_db": 62, "fluctuation_db": -15}))
    get = ThresholdStore.get
    worked_out = []

    def spy(store, key, find):
        return get(store, key, lambda: (worked_out.append(sent.is_set()), find())[1])

    monkeypatch.setattr(ThresholdStore, "get", spy)
    options = {"detector": detector, "pfa": 0.05, "clutter": "background", "background_cpis": 3}
    live = hil.capture(profile, uri, "a.h5", cpis=8, transmit=True, **options)
    assert len({each.threshold for each in live.detections}) > 1
    assert (live.cpis, set(worked_out)) == (8, {False})
    worked_out.clear()
    assert hil.replay("a.h5").detections == live.detections
    assert not worked_out
