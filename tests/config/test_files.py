from pathlib import Path

import numpy as np
import pytest

from hil.config import files
from hil.config.array import Array, steering
from hil.config.calibration import load_calibration
from hil.config.injection import load_injection
from hil.config.plan import load_plan
from hil.config.profile import load_profile
from hil.config.scene import load_scene, scene_for
from hil.errors import InputError
from tests.support import ROOT, profile_of, scene_of, small_profile

PLUTO = (files.SHIPPED / "pluto-2r2t.toml").read_text()


@pytest.mark.parametrize(
    "saved",
    [
        PLUTO.encode("utf-8-sig"),
        PLUTO.encode("utf-16"),
        PLUTO.encode("utf-16-be"),
        PLUTO.encode("utf-16-le"),
        PLUTO.encode("utf-32"),
        PLUTO.replace("\n", "\r\n").encode(),
        PLUTO.replace("\n", "\r").encode(),
        PLUTO.upper().encode(),
        PLUTO.replace("= -", "= \N{MINUS SIGN}").encode(),
        ("# 45\N{DEGREE SIGN}\n" + PLUTO).encode("cp1252"),
    ],
    ids=range(10),
)
def test_a_profile_reads_the_same_however_it_was_saved(tmp_path, saved):
    (tmp_path / "p.toml").write_bytes(saved)
    assert load_profile(tmp_path / "p.toml") == load_profile("Pluto-2R2T")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("carrier_hz", "carier_hz", "unknown key radio.carier_hz .did you mean carrier_hz"),
        ("2.45e9", "7e9", "carrier_hz.*nearest legal value is 6e.09"),
        ("30.72e6", "61.44e6", "sample_rate_hz.*nearest legal value is 3.072e.07"),
        ("rx_gain_db = 40", "rx_gain_db = 73", "rx_gain_db.*nearest legal value is 71"),
        ("rx_gain_db = 40", "rx_gain_db = true", "rx_gain_db: must be a number"),
        ("rx_gain_db = 40", "rx_gain_db = nan", "finite"),
        ("tx_gain_db = -20", "tx_gain_db = 3", "nearest legal value is 0"),
        ("8.5e-3", "1", "do not fit one block"),
        ("8.5e-3", "1e-5", "raise waveform.prt_s"),
        ("26e6", "40e6", "wider than"),
        ("channels = 2", "channels = 2\npositions_m = [0, 1]", "give one of"),
        ("channels = 2", "channels = 2\nCHANNELS = 3", "given twice"),
        ('"pluto-2r2t"', '"hackrf"', "unknown board"),
        ("format = 1", "format = 99", "upgrade"),
        ("format = 1", 'format = "1"', "write 1 without quotes"),
        ("[radio]", "[radio", r"not valid TOML.*line 5"),
        (PLUTO, "", "is empty"),
        ("format = 1", "#" * 2**20, "limit of 1 MiB"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_profile_gets_a_reason(tmp_path, old, new, message):
    (tmp_path / "p.toml").write_text(PLUTO.replace(old, new))
    with pytest.raises(InputError, match=message):
        load_profile(tmp_path / "p.toml")


def test_an_unknown_name_lists_the_shipped_ones():
    with pytest.raises(InputError, match="pluto-2r2t"):
        load_profile("plutto")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"targets": [{"range_m": 1, "snr": 3}]}, r"targets\[0\].snr .did you mean snr_db"),
        ({"targets": {"range_m": 1, "snr_db": 3}}, r"\[\[targets\]\]"),
        ({"targets": [{"range_m": -1, "snr_db": 3}]}, "negative"),
        ({"clutter": [{"from_m": 9, "to_m": 1, "cnr_db": 3}]}, "less than from_m"),
        ({"clutter": [{"to_m": 1, "cnr_db": 3, "texture_s": 2}]}, "needs a shape"),
        ({"bursts": [{"inr_db": 3, "duty": 10}]}, r"bursts\[0\].duty must be less than 1"),
        ({"bursts": [{"inr_db": 3, "carrier_hz": 2e9}]}, "needs a bandwidth_hz"),
        ({"bursts": [{"inr_db": 3}], "cable": {"wiring": "pairs"}}, "a cabled board"),
        ({"radars": [{"inr_db": 3, "bandwidth_hz": 1, "duration_s": 2, "prt_s": 1}]}, "less than"),
    ],
)
def test_a_bad_scene_gets_a_reason(keys, message):
    with pytest.raises(InputError, match=message):
        scene_of(**keys)


@pytest.mark.parametrize(("profile", "scene"), [("pluto-2r2t", "road"), ("paper", "paper")])
def test_the_default_target_crosses_a_cell_within_one_cpi(profile, scene):
    assert load_scene(scene).targets[0].velocity_mps > load_profile(profile).migration_mps
    assert load_profile(profile).migration_warning() is None


def test_a_short_cpi_gets_a_migration_warning():
    assert "3050 m/s" in small_profile().migration_warning()


def test_the_longest_prt_that_the_error_offers_is_legal():
    with pytest.raises(InputError) as refusal:
        profile_of("pluto-2r2t", waveform={"prt_s": 1})
    longest = profile_of("pluto-2r2t", waveform={"prt_s": float(str(refusal.value).split()[-1])})
    assert 0.999 * 2**26 < longest.block_bytes <= 2**26


def test_positions_in_metres_and_the_sign_of_an_angle():
    positions = Array(channels=3, positions_m=[0, [0.05], [0, 0.1, 7]]).in_wavelengths(0.1)
    assert positions == ((0, 0), (0.5, 0), (0, 1))
    np.testing.assert_allclose(steering(positions, 30.0), [1, 1j, np.exp(1j * np.pi * 3**0.5)])


def test_files_of_format_1_still_load():
    profile = load_profile(ROOT / "tests/data/profile-v1.toml")
    assert (profile.period_samples, profile.window.cells) == (261120, 256)
    assert profile.processing.training_snapshots == 32
    scene = load_scene(ROOT / "tests/data/scene-v1.toml")
    assert [target.velocity_mps for target in scene.targets] == [40, -47]
    assert (scene.leakage.fluctuation_db, scene.jammers[0].jnr_db) == (-25, 20)


def test_a_profile_of_format_2_loads():
    profile = load_profile(ROOT / "tests/data/profile-v2.toml")
    shipped = load_profile("phaser")
    assert (profile.radio.rx_gain_db, profile.waveform.pulses) == (35, 8)
    assert (profile.radio.carrier_hz, profile.window) == (shipped.radio.carrier_hz, shipped.window)
    assert profile.beamformer.steer_deg == 20
    assert profile.beamformer.taper == (8, 34, 84, 127, 127, 84, 34, 8)


def test_a_scene_of_format_2_loads():
    scene = load_scene(ROOT / "tests/data/scene-v2.toml")
    receiver = scene.receiver
    transmitter = scene.transmitter
    faults = scene.faults
    assert (receiver.element_gain_error_db, receiver.element_phase_error_deg) == (1.5, 20)
    assert (transmitter.frequency_offset_hz, transmitter.prt_error_ppm) == (-250, 12.5)
    assert (faults.silent_loss, faults.repeated_block, faults.frame_length) == (0.01, 0.02, 0.03)
    assert (scene.seed, scene.targets[0].velocity_mps) == (3, -1.5)


def test_a_scene_of_format_3_loads():
    scene = load_scene(ROOT / "tests/data/scene-v3.toml")
    (patch,) = scene.clutter
    (bursts,) = scene.bursts
    (radar,) = scene.radars
    assert (scene.phase_noise.rms_deg, scene.phase_noise.shared) == (2.5, True)
    assert (scene.iq_imbalance.gain_db, scene.iq_imbalance.phase_deg) == (-0.3, 1.5)
    assert (patch.shape, patch.texture_s, patch.texture_m) == (0.7, 2, 15)
    assert (bursts.duty, bursts.duration_s, bursts.carrier_hz) == (0.05, 2e-3, 2.437e9)
    assert (radar.inr_db, radar.bandwidth_hz, radar.prt_s) == (35, 80e6, 7e-3)


def test_a_scene_of_format_3_can_be_cabled_injected_and_planned():
    path = ROOT / "tests/data/scene-v3.toml"
    cabled = load_scene(path).cabled("pairs")
    assert (cabled.bursts, cabled.radars, cabled.phase_noise.rms_deg) == ((), (), 2.5)
    assert load_injection(path).targets[0].range_m == 400
    plan, _ = load_plan(ROOT / "tests/data/plan-v3.toml")
    played = plan.scene(plan.scenarios[0])
    assert (played.clutter[0].shape, played.radars[0].inr_db) == (0.7, 35)
    assert played.bursts[0].duty == 0.2


def test_a_calibration_of_format_2_loads():
    calibration = load_calibration(ROOT / "tests/data/calibration-v2.toml")
    assert (calibration.method, calibration.channels[1].phase_deg) == ("reflector", 2.354)
    assert calibration.elements.shifters_delay is False
    phases_deg = [each.phase_deg for each in calibration.elements.errors]
    assert phases_deg == [-14.609, -9.972, 4.24, 17.127, -8.498, 21.384, -19.428, 1.065]


@pytest.mark.parametrize("name", ["base.toml", "pluto-2r2t"])
def test_a_file_names_its_neighbour_or_a_shipped_one_and_never_the_working_folders(name):
    Path("cfg").mkdir()
    Path(name).write_text(
        f'extends = "{files.SHIPPED / "pluto-2r2t.toml"}"\n[radio]\ntx_gain_db = 0'
    )
    Path("cfg/mine.toml").write_text(f'extends = "{name}"')
    Path("cfg/plan.toml").write_text(
        f'profile = "{name}"\nscenarios = [{{name = "a", expect = {{no_gaps = true}}}}]'
    )
    for load in (
        lambda: load_profile("cfg/mine.toml"),
        lambda: load_profile(load_plan("cfg/plan.toml")[0].profile),
    ):
        if name == "base.toml":
            with pytest.raises(InputError, match=r"no profile 'base\.toml'.*path from cfg"):
                load()
        else:
            assert load().radio.tx_gain_db < 0


def test_a_stray_file_does_not_replace_a_boards_own_scene():
    Path("road").write_text("seed = 99")
    assert scene_for(load_profile("pluto-2r2t")).targets
