import os
import shutil

import numpy as np
import pytest
from playwright.sync_api import sync_playwright

from hil import import_file
from tests.support import noise

_BROWSERS = "chromium-headless-shell", "chromium", "chromium-browser", "google-chrome"
_OFFLINE = "--disable-background-networking", "--disable-component-update", "--disable-gpu"


@pytest.fixture
def page():
    """A headless Chromium tab. A script error or a request that leaves this host fails the test."""
    path = next(filter(None, map(shutil.which, _BROWSERS)), None)
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Chromium is not installed")
    problems = []

    def check(request):
        if not request.url.startswith(("file:", "data:", "blob:", "http://127.0.0.1:")):
            problems.append(request.url)

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=list(_OFFLINE))
        tab = browser.new_page(viewport={"width": 1400, "height": 950})
        tab.set_default_timeout(120_000)
        tab.on("request", check)
        tab.on("pageerror", problems.append)
        tab.on("dialog", problems.append)
        tab.on("console", lambda said: "Policy" in said.text and problems.append(said.text))
        yield tab
        browser.close()
    assert not problems


@pytest.fixture(scope="session")
def crossing(tmp_path_factory):
    """Two steady movers, which use little of the 64 m and the 25 m/s each way that are seen.

    One recedes at 2 m/s from 6 m, at 20°. The other approaches at 3 m/s from 12 m, at -15°.
    """
    time_s = 1e-3 * np.arange(10 * 96)
    data = noise(np.random.default_rng(0), 4, len(time_s), 128)
    for start_m, velocity_mps, angle_deg, level in (6, 2, 20, 3), (12, -3, -15, 2):
        range_m = start_m + velocity_mps * time_s[:, None]
        cells_off = np.arange(128) - range_m / 0.5
        echo = np.exp(-(cells_off**2) - 4j * np.pi * range_m / 0.1)  # with no sidelobes to track
        across = np.exp(1j * np.pi * np.arange(4) * np.sin(np.radians(angle_deg)))
        data += level * across[:, None, None] * echo
    folder = tmp_path_factory.mktemp("crossing")
    np.save(folder / "a.npy", data)
    scales = {"carrier_hz": 3e9, "prt_s": 1e-3, "cell_m": 0.5, "doppler_sign": "negative"}
    layout = {"axes": "channel,pulse,sample", "domain": "range", "pulses": 96}
    search = {"detector": "auto", "max_speed_mps": 5}
    import_file(folder / "a.npy", folder / "a.h5", **scales, **layout, **search)
    return folder / "a.h5"


@pytest.fixture(scope="session")
def one_cell(tmp_path_factory):
    """A continuous-wave radar with one real sample a pulse, and a car at 10 m/s."""
    pulses = np.arange(8 * 1024)
    tone = np.cos(2 * np.pi * 1600 / 44_100 * pulses)
    folder = tmp_path_factory.mktemp("one_cell")
    np.save(folder / "a.npy", (tone + np.random.default_rng(0).normal(size=len(pulses)))[:, None])
    scales = {"carrier_hz": 23.98e9, "prt_s": 1 / 44_100}
    layout = {"axes": "pulse,sample", "domain": "range", "pulses": 1024}
    import_file(folder / "a.npy", folder / "a.h5", detector="auto", **scales, **layout)
    return folder / "a.h5"
