import io
import json
import pickle

import h5py
import numpy as np
import pytest
from scipy.io import savemat, wavfile

from hil.config import files
from hil.config.profile import load_profile
from hil.errors import InputError
from hil.formats.pulse_files import read_pulse
from tests.support import profile_of, small_profile

PULSE = np.array([1, 0.5 - 0.25j, -0.125j, -0.5 + 0.5j])
PARTS = np.c_[PULSE.real, PULSE.imag]
PAIRS = "1,0\n0.5,-0.25\n0,-0.125\n-0.5,0.5\n"


def saved(save, *arguments, **options):
    save(buffer := io.BytesIO(), *arguments, **options)
    return buffer.getvalue()


def as_wav(file, frames):
    wavfile.write(file, 48_000, frames)


def as_matlab_v73(file, vector):
    with h5py.File(file, "w", userblock_size=512) as hdf5:
        hdf5["x"] = vector[None].view([("real", float), ("imag", float)])
    file.seek(0)
    file.write(b"MATLAB 7.3 MAT-file")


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
        ("a.npz", saved(np.savez_compressed, x=PULSE, fs=1e6)),
        ("a.npz", saved(np.savez, Q=PULSE.imag, I=PULSE.real)),
        ("a.mat", saved(savemat, {"x": PULSE, "settings": {"band": [1, 2]}})),
        ("a.mat", saved(as_matlab_v73, PULSE)),
        ("a.wav", saved(as_wav, (800 * PARTS).astype("i2"))),
        ("a.wav", saved(as_wav, (128 + 64 * PARTS).astype("u1"))),
        ("a.cs16", (800 * PARTS).astype("<i2").tobytes()),
        ("a.json", json.dumps(PARTS.tolist()).encode()),
        ("a.dat", PAIRS.encode()),
        ("a.txt", b"1 +0i\n0.5 -0.25i\n0 -0.125i\n-0.5 +0.5i\n"),
        ("a.txt", b"(1,0)\n(0.5,-0.25)\n(0,-0.125)\n(-0.5,0.5)\n"),
    ],
    ids=range(21),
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
        ("a.cf32", PULSE.astype("c8").tobytes()[:-3], "ends within a sample"),
        ("a.cf32", PAIRS.encode(), "it is text"),
        ("a.npz", saved(np.savez, x=PULSE, y=PULSE), "one vector"),
        ("a.npz", saved(np.savez_compressed, x=np.ones(1 << 20)), "2 to 262144 samples"),
        ("a.csv", b"1\n" * (1 << 19), "limit of 262144 samples"),
    ],
    ids=range(17),
)
def test_a_bad_pulse_gets_a_reason(tmp_path, name, raw, message):
    (tmp_path / name).write_bytes(raw)
    with pytest.raises(InputError, match=message):
        read_pulse(tmp_path / name)


def test_a_pulse_may_be_only_on_or_off(tmp_path):
    np.save(tmp_path / "a.npy", [True, False, True])
    np.testing.assert_array_equal(read_pulse(tmp_path / "a.npy").samples, [1, 0, 1])


def test_a_wav_file_gives_its_rate(tmp_path):
    as_wav(tmp_path / "a.wav", PARTS)
    assert read_pulse(tmp_path / "a.wav").step_s == 1 / 48_000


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


def test_a_logical_matlab_vector_is_a_code(tmp_path):
    savemat("a.mat", {"code": np.array([True, False, True])})
    assert read_pulse(tmp_path / "a.mat").samples.tolist() == [1, 0, 1]
