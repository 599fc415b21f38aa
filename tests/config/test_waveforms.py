import io
import pickle

import numpy as np
import pytest
from scipy.io import savemat

from hil.config import files
from hil.config.profile import load_profile
from hil.errors import InputError
from hil.formats.pulse_files import read_pulse
from tests.support import profile_of, small_profile

PULSE = np.array([1, 0.5 - 0.25j, -0.125j, -0.5 + 0.5j])
PAIRS = "1,0\n0.5,-0.25\n0,-0.125\n-0.5,0.5\n"


def saved(save, *arguments, **options):
    save(buffer := io.BytesIO(), *arguments, **options)
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("name", "raw"),
    [
        ("a.npy", saved(np.save, 7 * PULSE)),
        ("a.npy", saved(np.save, (800 * np.c_[PULSE.real, PULSE.imag]).astype(np.int16))),
        ("a.MAT", saved(savemat, {"x": PULSE, "fs": 1e6})),
        ("a.cf32", PULSE.astype(np.complex64).tobytes()),
        ("a.txt", saved(np.savetxt, PULSE)),
        ("a.csv", b"1+0i,0.5-0.25i,0-0.125i,-0.5+0.5i\r\n"),
        ("a.txt", b"1 + 0i\n0.5 - 0.25i\n0 - 0.125i\n-0.5 + 0.5i\n"),
        ("a.CSV", f"My pulse\nI,Q\n{PAIRS}\n".encode("utf-16")),
        ("a.csv", PAIRS.replace(",", ";").replace(".", ",").encode("utf-8-sig")),
        ("a.csv", b"# run 3\nQ,I\n0,1\n-0.25,0.5\n-0.125,0\n0.5,-0.5\n"),
    ],
    ids=range(10),
)
def test_a_pulse_reads_the_same_however_it_was_saved(tmp_path, name, raw):
    (tmp_path / name).write_bytes(raw)
    np.testing.assert_allclose(read_pulse(tmp_path / name).samples, PULSE)


@pytest.mark.parametrize(
    ("name", "raw", "message"),
    [
        ("a.npy", saved(np.save, np.array([{}], object)), "allow_pickle"),
        ("a.npy", pickle.dumps(PULSE), "not .npy"),
        ("a.npy", saved(np.save, np.zeros(4)), "all zeros"),
        ("a.npy", saved(np.save, np.ones((3, 3))), r"shape \(3, 3\)"),
        ("a.npy", saved(np.save, PULSE)[:-3], "cannot read"),
        ("a.mat", saved(savemat, {"x": PULSE, "y": PULSE}), "one vector"),
        ("a.csv", b"1,0\n1,x\n", "line 2"),
        ("a.csv", b"I,Q\n#N/A,0\n1,0\n1,1", "line 2 is not"),
        ("a.csv", b"1,0\n1,(0.5)\n1,1", "line 2 is not"),
        ("a.csv", b"1,0\n1\n", "line 2 has 1"),
        ("a.csv", b"1,0\nnan,0\n1,1", "NaN"),
        ("a.cf32", bytes(17 << 20), "limit of 16 MiB"),
    ],
    ids=range(12),
)
def test_a_bad_pulse_gets_a_reason(tmp_path, name, raw, message):
    (tmp_path / name).write_bytes(raw)
    with pytest.raises(InputError, match=message):
        read_pulse(tmp_path / name)


def test_a_pulse_is_found_beside_its_profile_and_is_not_tapered(tmp_path):
    (tmp_path / "pulses").mkdir()
    (tmp_path / "pulses/a.csv").write_text(PAIRS)
    text = (files.SHIPPED / "pluto-2r2t.toml").read_text().replace('taper = "hamming"', "")
    own = text.replace('"lfm"', "'file'\nfile = 'pulses\\a.csv'").replace("\nbandwidth_hz", "\n#")
    (tmp_path / "p.toml").write_text(own.replace("duration_s", "#"))
    profile = load_profile(tmp_path / "p.toml")
    (tmp_path / "pulses/a.csv").unlink()
    np.testing.assert_array_equal(profile.pulse(), 2**14 * PULSE)
    assert profile.processing.taper == "none"


@pytest.mark.parametrize("chips", [2, 3, 4, 5, 7, 11, 13])
def test_barker_codes_have_unit_sidelobes(chips):
    waveform = {"kind": "barker", "chips": chips, "bandwidth_hz": 15.36e6, "duration_s": None}
    profile = small_profile(waveform=waveform)
    code = profile.pulse()[::2].real / 2**14
    assert np.abs(np.correlate(code, code, "full")[chips:]).max() == 1
    assert any("taper" in warning for warning in profile.warnings())


@pytest.mark.parametrize(
    ("name", "changes", "message"),
    [
        ("pluto-1r1t", {"radio": {"carrier_hz": 5.8e9}}, r"nearest legal value is 3\.8e\+09"),
        ("pluto-1r1t", {"radio": {"rf_bandwidth_hz": 30e6}}, r"nearest legal value is 2e\+07"),
        (
            "fmcomms3",
            {"radio": {"carrier_hz": 5.8e9, "rx_gain_db": 70}},
            "nearest legal value is 62",
        ),
        ("fmcomms3", {"radio": {"sample_rate_hz": 70e6}}, r"nearest legal value is 6\.144e\+07"),
        ("fmcomms3", {"radio": {"range_zero": "tdd"}}, "needs a Pluto"),
        ("fmcomms5", {"waveform": {"prt_s": 4e-3}}, "a PRT of at most 0.00213"),
        ("fmcomms5", {"waveform": {"kind": "fmcw"}}, "must be lfm, barker or file"),
        ("phaser", {"radio": {"carrier_hz": 10e9}}, r"nearest legal value is 1\.015e\+10"),
        ("phaser", {"waveform": {"bandwidth_hz": 1e9}}, r"nearest legal value is 7e\+08"),
        ("phaser", {"window": {"cells": 600}}, "ends at cell 495"),
        ("pluto-2r2t", {"waveform": {"kind": "barker", "chips": 13}}, "duration_s does not apply"),
        ("pluto-2r2t", {"waveform": {"bandwidth_hz": None}}, "bandwidth_hz is missing"),
    ],
)
def test_what_a_board_cannot_run(name, changes, message):
    with pytest.raises(InputError, match=message):
        profile_of(name, **changes)


def test_duty():
    pluto = load_profile("pluto-2r2t")
    assert pluto.duty() == pytest.approx(1 / (1 + 30.72e6 * 8 / 20e6), rel=1e-3)
    assert profile_of("pluto-2r2t", radio={"stream": True}).duty(1e9) == pytest.approx(1, abs=1e-3)
