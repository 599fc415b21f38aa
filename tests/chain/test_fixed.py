"""Fixed returns through the chain, and in all that counts or lists detections."""

import csv
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from benchmarks.scenes import yardstick
from benchmarks.scenes.yardstick import CELL_M, PRT_S, SENSOR
from hil import compare, import_file, process, replay
from hil.bench.verdicts import Tally
from hil.chain.detection_chain import DetectionChain
from hil.config.plan import Expect
from hil.config.profile import load_profile
from hil.config.scene import load_scene
from hil.jobs.live_feed import Feed
from hil.runtime import run as runs
from hil.runtime.run import Run
from hil.storage.reader import Reader
from tests.support import detect_all, hil, hil_json, noise, scene_of, simulate, small_profile

BUSHES = 12, 25, 26, 40, 55, 70, 84
CPIS = 30
PULSES = 64


def mover_cell(cpi):
    return 20 + 4 * cpi * PULSES * PRT_S / CELL_M


@pytest.fixture(scope="module")
def garden(tmp_path_factory):
    """Bushes at 25 dB, and a mover at 4 m/s that passes through three of them."""
    rng = np.random.default_rng(0)
    spectrum = np.exp(-((np.fft.fftfreq(256) / 0.04) ** 2))
    data = noise(rng, CPIS, 4, PULSES, 96)
    for cell in BUSHES:
        sway = np.fft.ifft(noise(rng, CPIS, 4, 256) * spectrum)[..., :PULSES, None]
        data += (
            sway / sway.std() * (300 / 96) ** 0.5 * np.exp(2j * np.pi * cell * np.arange(96) / 96)
        )
    time_s = (np.arange(PULSES) - (PULSES - 1) / 2) * PRT_S
    for cpi in range(CPIS):
        data[cpi] += yardstick.echo(mover_cell(cpi) * CELL_M + 4 * time_s, 10, 25, 4, 96)
    folder = tmp_path_factory.mktemp("garden")
    np.save(folder / "a.npy", data.astype(np.complex64))
    import_file(folder / "a.npy", folder / "a.h5", **SENSOR)
    return folder / "a.h5"


@pytest.fixture(scope="module")
def result(garden):
    return replay(garden, detector="cfar")


def chain_of(reader):
    return DetectionChain(reader.setup, reader.setup.processing.changed({"detector": "cfar"}, ""))


def is_the_mover(each):
    return abs(each.mid_cell - mover_cell(each.cpi)) < 1 and abs((each.velocity_mps or 0) - 4) < 0.3


def test_each_bush_is_one_fixed_plot_and_the_mover_is_none(result):
    for cpi in range(8, CPIS):
        found = [each for each in result.detections if each.cpi == cpi]
        assert [each.fixed for each in found if is_the_mover(each)] == [False]
        assert [each.fixed for each in found] == sorted(each.fixed for each in found)
        assert 5 <= sum(each.fixed for each in found) <= len(BUSHES)
    slow = [x.fixed for x in result.detections if x.cpi >= 8 and abs(x.doppler or 0) < 0.15]
    assert np.mean(slow) >= 0.98
    assert not result.warnings


def test_without_blanking_nothing_is_marked_or_merged(garden, result):
    plain = replay(garden, detector="cfar", blanking=False)
    assert not any(each.fixed for each in plain.detections)
    assert len(plain.detections) > 1.5 * len(result.detections)
    assert "times the design rate" in plain.warnings[0]


def test_a_run_on_any_threads_marks_what_the_chain_does_alone(garden, result, monkeypatch):
    monkeypatch.setattr(runs, "_WORTH_THREADS", 0)
    monkeypatch.setattr(runs, "n_threads", lambda: 4)
    with Reader(garden) as reader:
        alone = [each for scan in map(chain_of(reader), reader) for each in scan.detections]
        run = Run(chain_of(reader))
        run.over(reader)
    assert run.result().detections == alone == list(result.detections)


def test_the_key_comes_last_and_tables_list_fixed_returns_after_the_movers(garden, result):
    text = hil("replay", garden, "--detector", "cfar", "--csv", "a.csv").stdout
    assert text.index("SINR dB") < text.index("fixed returns in cells")
    assert f"... and {result.n_movers - 40} more" in text
    assert f"{result.n_movers}, and {result.n_fixed} fixed" in text
    with Path("a.csv").open() as file:
        column = [row[-1] for row in csv.reader(file)]
    assert (column[0], column.count("True")) == ("fixed", result.n_fixed)
    last = hil_json("replay", garden, "--detector", "cfar")["detections"][-1]
    assert list(last.items())[-1] == ("fixed", True)
    assert result.to_pandas().iloc[:, -1].sum() == result.n_fixed


@pytest.mark.slow
def test_the_pages_count_fixed_returns_apart(garden, result, tmp_path):
    hil("report", garden, "--detector", "cfar", "--patches", 1, "--out", "a.html")
    page = (tmp_path / "a.html").read_text()
    assert f"<b>{result.n_movers}</b>detections" in page
    assert f"<b>{result.n_fixed}</b>more of fixed returns" in page
    assert 'id="fixed-table"' in page
    with Reader(garden) as reader:
        run = Run(chain_of(reader))
        feed = Feed("")
        feed.start(reader.setup, run)
        run.over(reader, feed.tested)
    frame = json.loads(feed.frame())
    assert (frame["counts"]["detections"], frame["counts"]["fixed"]) == (
        result.n_movers,
        result.n_fixed,
    )
    assert {each["fixed"] for each in frame["detections"]} == {False}
    assert {each["fixed"] for each in frame["fixed"]} == {True}


def test_a_plans_pfa_leaves_out_fixed_returns_even_before_they_are_known(garden):
    with Reader(garden) as reader:
        chain = chain_of(reader)
        tally = Tally(reader.setup.sampling)
        for burst in reader:
            scan = chain(burst)
            others = [
                x for x, d in zip(scan.plots, scan.detections, strict=True) if not is_the_mover(d)
            ]
            crossings = sum(each.crossings for each in others)
            tally.add(burst, replace(scan, plots=others, crossings=crossings), chain.cells)
    (check,) = tally.results("", Expect(pfa_at_most=1e-3), 0.95)
    assert check.verdict == "pass"


@pytest.mark.slow
def test_a_comparison_leaves_out_the_cells_of_fixed_returns(garden):
    (standing,) = compare(garden, detectors=["cfar"], trials=30).detectors
    assert standing.threshold < 10  # to leave so few of the bushes' plots would take hundreds


def test_a_plan_finds_a_fluctuating_target_that_stands_still(tmp_path):
    scene = scene_of(targets=[{"range_m": 400, "snr_db": 20}])
    setup, bursts = simulate(small_profile(waveform={"prt_s": 8.5e-3}), scene, 40)
    chain = DetectionChain(setup, setup.processing)
    tally = Tally(setup.sampling)
    for burst in bursts:
        tally.add(burst, scan := chain(burst), chain.cells)
    assert scan.detections[-1].fixed
    (check,) = tally.results("", Expect(pd_at_least=0.9), 0.95)
    assert (check.verdict, check.measured) == ("pass", 1)


@pytest.mark.parametrize(
    ("profile", "scene", "detector"),
    [
        ("paper", load_scene("paper"), "m-tsa-1"),
        (
            "pluto-1r1t",
            scene_of(targets=[{"range_m": 100, "velocity_mps": 1, "snr_db": 25, "kind": "walker"}]),
            "cfar",
        ),
    ],
    ids=["a path that repeats", "a walker in coarse cells"],
)
def test_simulated_movers_are_not_fixed(profile, scene, detector):
    scans = detect_all(*simulate(load_profile(profile), scene, 70), detector=detector)
    found = [each.fixed for scan in scans for each in scan.detections]
    assert len(found) > 55
    assert not any(found)


@pytest.mark.slow
def test_the_sitter_is_fixed(public_data):
    scales = {"cell_m": 0.06, "carrier_hz": 60.5e9, "prt_s": 728e-6, "frame_s": 0.05}
    source = public_data("acconeer-sitter/breathing-sitting.h5")
    import_file(source, "a.h5", var="frame", axes="cpi,pulse,sample", domain="range", **scales)
    found = [x.fixed for x in replay("a.h5").detections if 4 <= x.mid_cell <= 7 and x.cpi > 100]
    assert len(found) > 100
    assert np.mean(found) > 0.9


@pytest.mark.slow
def test_a_slow_mover_with_no_cell_size_is_not_fixed(public_data):
    chirps = json.loads(public_data("siradar-out-and-back/out-and-back.json").read_text())["data"]
    options = {"axes": "pulse,sample+iq", "domain": "fmcw", "pulses": 16, "conjugate": True}
    found = [
        x.fixed for x in process(np.array(chirps), **options).detections if 9 <= x.mid_cell <= 14
    ]
    assert len(found) > 150
    assert not any(found)


def test_the_a121s_leakage_is_fixed_and_its_mover_is_not(public_data):
    source = public_data("acconeer-a121/small_tank.h5")
    import_file(source, "a.h5", axes="pulse,-,sample", domain="range", pulses=16)
    found = [each for each in replay("a.h5").detections if each.cpi > 40]
    assert [x.fixed for x in found if 10.5 < x.mid_cell < 12.5].count(True) > 280
    assert [x.fixed for x in found if 10.5 < x.mid_cell < 12.5].count(False) <= 5
    assert {each.fixed for each in found if each.mid_cell > 16} == {False}
