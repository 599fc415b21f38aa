from xml.etree import ElementTree

import numpy as np
import pytest

from hil.bench.verdicts import Check, Tally, _beyond_chance, _rms
from hil.burst import Burst, Setup
from hil.chain.results import CpiResult, Detection
from hil.config.plan import Expect, load_plan
from hil.config.scene import Target, load_scene
from hil.errors import InputError
from hil.extraction.plots import Plot
from hil.studies.chance import Share
from tests.support import (
    ROOT,
    assert_binomial,
    hil,
    hil_json,
    record,
    scene_of,
    simulate,
    small_profile,
)

SHORT = """
[bench]
loop_snr_db = 62

[[scenarios]]
name = "<car> & \\u0001 [bold]"
cpis = 30
targets = [{ range_m = 400, velocity_mps = 45, angle_deg = -25, snr_db = 12 }]

[scenarios.expect]
pd_at_least = 0.8
range_error_m_at_most = 4
angle_error_deg_at_most = 4
no_overflow = true
no_phase_jumps = true
"""


@pytest.fixture
def plan(tmp_path):
    def write(text=SHORT):
        (tmp_path / "plan.toml").write_text(text)
        return tmp_path / "plan.toml"

    return write


def verdicts(result):
    return {each["check"]: each["verdict"] for each in result["results"]}


@pytest.mark.slow
@pytest.mark.libiio
def test_the_example_passes_on_a_cabled_board(bench, tmp_path):
    scene = scene_of(receiver={"phase_error_deg": 90, "delay_error_ns": 10}).cabled("pairs")
    board, served = bench(small_profile(), scene)
    junit = tmp_path / "report.xml"
    result = hil("verify", "example", "--uri", served.uri, "--transmit", "--junit", junit)
    assert "11 pass" in result.stdout
    suite = ElementTree.parse(junit).find("testsuite")
    assert (suite.get("tests"), suite.get("failures"), len(suite.findall("testcase"))) == (
        "11",
        "0",
        11,
    )
    assert board.quiet


@pytest.mark.slow
@pytest.mark.libiio
@pytest.mark.parametrize(
    ("attenuation_db", "faults", "failing"),
    [
        (42, {}, "pd_at_least"),
        (30, {"overflow": 0.8}, "no_overflow"),
        (30, {"silent_loss": 0.8}, "no_overflow"),
        (30, {"phase_jump": 0.8}, "no_phase_jumps"),
    ],
)
def test_a_degraded_board_fails(bench, plan, tmp_path, attenuation_db, faults, failing):
    _, served = bench(small_profile(), scene_of(faults=faults).cabled("pairs", attenuation_db))
    junit = tmp_path / "report.xml"
    result = hil_json(
        "verify", plan(), "--uri", served.uri, "--transmit", "--junit", junit, status=1
    )
    assert verdicts(result)[failing] == "fail"
    assert result["loop_snr_db"] == pytest.approx(92 - attenuation_db, abs=0.5)
    case = ElementTree.parse(junit).find(f".//testcase[@name='{failing}']")
    assert case.get("classname") == "plan.<car> & \ufffd [bold]"
    assert case.find("failure").get("type") == "fail"


@pytest.mark.libiio
def test_a_board_with_its_cables_off_is_an_error_in_the_report(bench, plan, tmp_path):
    board, served = bench(small_profile(), scene_of().cabled("pairs", 200))
    flags = "verify", plan(), "--uri", served.uri
    assert "add --transmit" in hil(*flags, status=2).stderr
    hil(*flags, "--transmit", "--junit", tmp_path / "report.xml", status=1)
    assert "check the cables" in ElementTree.parse(tmp_path / "report.xml").find(".//error").get(
        "message"
    )
    assert board.quiet


def test_an_interrupted_run_does_not_leave_last_nights_pass(plan, tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    (tmp_path / "report.xml").write_text("<testsuites/>")
    monkeypatch.setattr(Tally, "add", interrupt)
    hil(
        "verify", plan(), "--uri", "sim:", "--junit", tmp_path / "report.xml", "--force", status=130
    )
    assert ElementTree.parse(tmp_path / "report.xml").find("testsuite").get("errors") == "1"


def test_the_same_plan_runs_in_process_and_on_a_recording(plan, tmp_path):
    setup, bursts = simulate(
        small_profile(waveform={"prt_s": 8.5e-3}), load_scene("empty-road"), 30
    )
    for source in ("--uri", "sim:"), ("--recording", record(tmp_path / "a.h5", setup, bursts)):
        assert set(verdicts(hil_json("verify", plan(), *source)).values()) == {"pass"}


@pytest.mark.slow
def test_a_phaser_is_verified_through_its_pluto(plan):
    text = SHORT.replace(
        "400, velocity_mps = 45, angle_deg = -25", "9, velocity_mps = 6, angle_deg = 8"
    )
    text = 'profile = "phaser"\nprocessing = { pfa = 0.01 }' + text.replace(
        "m_at_most = 4", "m_at_most = 0.3"
    )
    assert hil_json("verify", plan(text), "--uri", "sim:")["passed"]


def test_with_a_splitter_the_angle_tests_the_calibration(plan, tmp_path):
    (tmp_path / "board.toml").write_text("seed = 3\n[receiver]\nphase_error_deg = 30")
    board = "--uri", "sim:", "--scene", tmp_path / "board.toml"
    path = plan(SHORT.replace("-25", "0").replace("[bench]", '[bench]\nwiring = "splitter"'))
    assert verdicts(hil_json("verify", path, *board, status=1))["angle_error_deg_at_most"] == "fail"
    hil("calibrate", "--profile", "pluto-2r2t", *board, "--out", tmp_path / "cal.toml")
    hil("verify", path, *board, "--calibration", tmp_path / "cal.toml")


@pytest.mark.parametrize(
    ("found", "trials", "verdict"),
    [(10, 10, "inconclusive"), (36, 36, "pass"), (35, 35, "inconclusive"), (80, 100, "fail")],
)
def test_only_a_whole_interval_decides(found, trials, verdict):
    sampling = Setup.planned(small_profile()).sampling
    tally = Tally(sampling)
    truth = (Target(range_m=10 * sampling.cell_m, snr_db=0),)
    hit = Detection(0, 10, "receding", 16, 0, 1, 0, 1, None, None, None)
    plot = Plot(None, None, None, power=1, statistic=1, threshold=0, crossings=3)
    seen = CpiResult(None, np.zeros(10), 3, (hit,), (plot,))
    missed = CpiResult(None, np.zeros(10))
    for trial in range(trials):
        tally.add(Burst(trial, 0, None, truth=truth), seen if trial < found else missed, range(256))
    pd, pfa = tally.results("s", Expect(pd_at_least=0.9, pfa_at_most=0.5), 0.95)
    assert pd.verdict == verdict
    assert pfa.measured == 0  # a target's own crossings are no false alarms


@pytest.mark.parametrize(
    ("found", "by_chance", "verdict"),
    [(80, 0, "pass"), (80, 50, "inconclusive"), (99, 50, "pass"), (80, 80, "fail")],
)
def test_what_chance_gives_does_not_count_toward_a_limit(found, by_chance, verdict):
    passed = Check("s", "pd_at_least", "pass", "", limit=0.6)
    assert _beyond_chance(passed, Share(found, 100), Share(by_chance, 100), 0.95).verdict == verdict


def test_the_interval_of_an_rms_error_covers_it():
    intervals = [
        _rms(list(each), 0.9)[1] for each in np.random.default_rng(0).uniform(-3, 3, (400, 100))
    ]
    assert_binomial(sum(low <= 3**0.5 <= high for low, high in intervals), 400, 0.9)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("pd_at_least", "pd_atleast", "did you mean pd_at_least"),
        ("= 0.8", "= 1", "less than 1"),
        ("400", "4000", "outside the tested"),
        ("targets =", "#", "needs a target"),
        (SHORT.partition("expect]")[2], "", "nothing is expected"),
        ("[bench]", '[bench]\nwiring = "splitter"', "off boresight"),
        ("[bench]", 'profile = "pluto-1r1t"\n[bench]', "one channel tells no angles"),
        ("[bench]", "profile = 3\n[bench]", "profile must be a name"),
        ("[bench]", 'processing = { detector = "x.py:f" }\n[bench]', "which is code"),
        ("cpis = 30", 'scene = "nowhere"', "no scene 'nowhere'"),
    ],
)
def test_a_bad_plan_gets_a_reason(plan, old, new, message):
    assert message in hil("verify", plan(SHORT.replace(old, new)), "--uri", "sim:", status=2).stderr


def test_a_name_in_a_legacy_code_page_is_not_garbled(plan):
    path = plan()
    path.write_bytes(
        SHORT.replace("car", "v\N{LATIN SMALL LETTER E WITH ACUTE}lo").encode("cp1252")
    )
    with pytest.raises(InputError, match="save the file as UTF-8"):
        load_plan(path)


def test_format_1_still_loads():
    plan, _ = load_plan(ROOT / "tests/data/plan-v1.toml")
    assert [len(each.clutter) for each in plan.scenarios] == [1, 0, 1]
    assert (plan.bench.loop_snr_db, plan.scenarios[2].expect.pfa_at_most) == (62, 3e-4)
    with pytest.raises(InputError, match="one of example"):
        load_plan("nightly")
