import os
import shutil
import signal
import tempfile
import threading
from contextlib import ExitStack

import pytest
from hypothesis import HealthCheck, settings
from threadpoolctl import threadpool_limits

from hil.errors import RunError
from hil.radio.ad936x import libiio
from hil.sim.board import Board
from hil.sim.firmware import Firmware
from hil.sim.iiod import IiodServer
from hil.sim.servers import serving
from tests.support import PUBLIC_DATA, scene_of, small_profile

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="also run the tests that are marked slow")


def pytest_collection_modifyitems(config, items):
    if not config.getoption("slow"):
        config.hook.pytest_deselected(items=[x for x in items if x.get_closest_marker("slow")])
        items[:] = [each for each in items if not each.get_closest_marker("slow")]


def pytest_configure(config):
    """One empty threshold cache for the whole run, its workers and their child processes."""
    threadpool_limits(1)
    # A background job or nohup ignores these, and would pass that on to the tests that send them.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    if hasattr(signal, "SIGHUP"):
        signal.signal(signal.SIGHUP, signal.SIG_DFL)
    os.environ.pop("HIL_BOARD_PASSWORD", None)
    if not hasattr(config, "workerinput"):
        folder = os.environ["HIL_CACHE_DIR"] = tempfile.mkdtemp(prefix="hil-tests-")
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))


def pytest_runtest_setup(item):
    if not item.get_closest_marker("libiio"):
        return
    try:
        libiio.load()
        libiio.load_multichip()
        problem = None if shutil.which("iio_info") else "iio_info (libiio-utils) is not installed"
    except RunError:
        problem = "libiio 0.x (libiio0) or libad9361-0 is not installed"
    if problem:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(problem)


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def public_data():
    """Finds a public recording, or skips the test. docs/testing.md says where to get them."""

    def find(name):
        if not (path := PUBLIC_DATA / name).exists():
            pytest.skip(f"{name} is not in {PUBLIC_DATA}; set HIL_TEST_DATA to its folder")
        return path

    return find


@pytest.fixture
def serve():
    """Serves a simulated board from this process, so that a test can look inside it."""
    with ExitStack() as stack:

        def start(profile=None, scene=None, **options):
            board = Board(profile or small_profile(), scene or scene_of(), **options)
            server = stack.enter_context(IiodServer(board, 0))
            threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
            stack.callback(server.shutdown)
            return server

        yield start


@pytest.fixture
def bench(tmp_path, monkeypatch):
    """Serves a board with its console and a Phaser's Pi too. Gives the board and its addresses."""
    monkeypatch.setattr("platformdirs.user_state_path", lambda _: tmp_path / "state")
    with ExitStack() as stack:

        def start(profile=None, scene=None, usb=False, **firmware):
            profile = profile or small_profile()
            firmware = Firmware.for_profile(profile, **firmware)
            board = Board(profile, scene or scene_of(), lambda: 0.0, firmware)
            return board, stack.enter_context(serving(board, usb=usb))

        yield start
