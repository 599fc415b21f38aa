import itertools
import json
import subprocess
import sys
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest
import sigmf
from hypothesis import given
from hypothesis import strategies as st
from scipy import io
from scipy.io import wavfile

from hil import open_recording
from hil.burst import Flag
from hil.errors import InputError
from hil.storage.importers import codes
from hil.storage.reader import Reader
from tests.support import ROOT, hil, hil_json, noise, small_profile, write_small_profile

PARTS = np.random.default_rng(0).integers(
    -900, 900, (3, 2, 4, 10, 2), "i2"
)  # cpi, channel, pulse, sample
DATA = PARTS @ np.array([1, 1j])
AXES = "cpi,channel,pulse,sample"
SAMPLE = ROOT / "recordings/road-v1.h5"


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def imported(file, *flags, domain="range"):
    hil(
        "import",
        file,
        "--out",
        "out.h5",
        "--force",
        *(("--domain", domain) if domain else ()),
        *flags,
    )
    with Reader(Path("out.h5")) as reader:
        return reader.setup, np.stack([burst.samples for burst in reader])


def compound(real, imaginary, kind):
    return np.rec.fromarrays(
        [PARTS[..., 0], PARTS[..., 1]], dtype=[(real, kind), (imaginary, kind)]
    )


def save_hdf5(name, value, **options):
    with h5py.File(name, "w", **options) as file:
        file.create_dataset("group/x", data=value, compression="gzip")


def save_v73(name):
    save_hdf5(name, compound("real", "imag", "f8").T, userblock_size=512)
    with Path(name).open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


@pytest.mark.parametrize(
    ("name", "save"),
    [
        ("a.npy", lambda name: np.save(name, DATA)),
        ("big.npy", lambda name: np.save(name, np.asfortranarray(DATA.astype(">c8")))),
        ("a.npz", lambda name: np.savez_compressed(name, x=DATA, fs=1e6, t=np.arange(9))),
        (
            "A.MAT",
            lambda name: io.savemat(name, {"x": DATA, "note": "text", "fs": 1e6}, appendmat=False),
        ),
        (
            "struct.mat",
            lambda name: io.savemat(
                name, {"s": {"inner": {"x": DATA}, "n": 3}}, do_compression=True
            ),
        ),
        ("v73.mat", save_v73),
        ("a.h5", lambda name: save_hdf5(name, DATA)),
        ("b.hdf", lambda name: save_hdf5(name, compound("real", "imag", ">i2"))),
        ("c.dat", lambda name: save_hdf5(name, compound("I", "Q", "f4"))),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_every_format_gives_the_same_samples(name, save):
    save(name)
    np.testing.assert_array_equal(imported(name, "--axes", AXES)[1], PARTS)


def test_matlab_cells_dropped_axes_and_separate_parts():
    save_v73("a.mat")
    with h5py.File("a.mat", "r+") as file:
        file.move("group", "#refs#")
        file["frames"] = np.array([[file["#refs#/x"].ref]], h5py.ref_dtype)
    np.testing.assert_array_equal(imported("a.mat", "--axes", AXES, "--var", "frames{1}")[1], PARTS)
    io.savemat("b.mat", {"I": PARTS[0, 0, ..., 0], "Q": PARTS[0, 0, ..., 1]})
    _, samples = imported("b.mat", "--var", "I,Q", "--axes", "pulse,sample,channel")
    np.testing.assert_array_equal(samples, PARTS[:1, :1])


def test_wav():
    wavfile.write("a.wav", 48000, PARTS[0, :, :, :, 0].reshape(2, 40).T)
    setup, samples = imported("a.wav", "--samples", 10, "--speed-mps", 1500)
    np.testing.assert_array_equal(samples, PARTS[:1, ..., :1])
    assert setup.sampling.cell_m == 1500 / 96000


def test_a_sigmf_header_is_skipped_and_a_retune_is_mentioned():
    Path("a.sigmf-data").write_bytes(b"header.." + PARTS[0, 0].tobytes())
    captures = [{"core:sample_start": 0, "core:header_bytes": 8}, {"core:sample_start": 20}]
    meta = {"global": {"core:datatype": "ci16_le"}, "captures": captures, "annotations": []}
    Path("a.sigmf-meta").write_text(json.dumps(meta))
    np.testing.assert_array_equal(imported("a.sigmf-meta", "--samples", 10)[1], PARTS[:1, :1])
    assert (
        "at sample 20" in hil("import", "a.sigmf-meta", "--out", "b.h5", "--domain", "range").stderr
    )


def test_not_even_force_replaces_an_input():
    hil("export", SAMPLE, "--out", "x.sigmf-meta")
    np.save("pulse.npy", DATA[0, 0, 0])
    for out in ("x.sigmf-data", "x.sigmf-meta", "pulse.npy"):
        result = hil(
            "import", "x.sigmf-meta", "--replica", "pulse.npy", "--out", out, "--force", status=2
        )
        assert "also reads" in result.stderr


def test_matlab_v4():
    io.savemat("a.mat", {"x": DATA[0, 0].T}, format="4")
    np.testing.assert_array_equal(imported("a.mat", "--axes", "sample,pulse")[1], PARTS[:1, :1])


@pytest.mark.parametrize("order", list(itertools.permutations(range(5)))[::7])
def test_any_axis_order(order):
    np.save("a.npy", PARTS.transpose(order)[None])
    names = ",".join(["-", *np.array([*AXES.split(","), "iq"])[list(order)]])
    _, samples = imported("a.npy", f"--axes={names}")
    np.testing.assert_array_equal(samples, PARTS)
    assert samples.dtype == np.int16


def test_repeated_axes_merge_and_pulses_are_cut():
    np.save("a.npy", DATA)
    _, samples = imported("a.npy", "--axes", "pulse,channel,pulse,sample", "--pulses", 5)
    joined = PARTS.transpose(1, 0, 2, 3, 4).reshape(2, 12, 10, 2)
    np.testing.assert_array_equal(samples, [joined[:, :5], joined[:, 5:10]])
    _, samples = imported("a.npy", "--axes", "channel,channel,pulse,sample")
    np.testing.assert_array_equal(samples, PARTS.reshape(1, 6, 4, 10, 2))


@pytest.mark.parametrize(("dtype", "kind"), [("iio", "<i2"), ("cf32", "<f4"), ("CI32_BE", ">i4")])
def test_bare_interleaved_samples(dtype, kind):
    stream = PARTS.transpose(0, 2, 3, 1, 4).astype(kind)
    Path("a.bin").write_bytes(b"head" + bytes(3 * 4 * stream.itemsize) + stream.tobytes() + b"x")
    flags = "--dtype", dtype, "--channels", 2, "--samples", 10, "--pulses", 4
    setup, samples = imported(
        "a.bin", *flags, "--skip-bytes", 4, "--first-sample", 3, "--sample-rate-hz", 100
    )
    np.testing.assert_array_equal(samples, PARTS)
    assert setup.sampling.prt_s == 0.1


def test_a_boards_profile_describes_its_bare_stream(tmp_path):
    profile = small_profile()
    stream = np.tile(np.roll(profile.period(), 30), 32)[:, None].repeat(2, axis=1) / 16
    stream.astype("c8").view("f4").astype("i2").tofile("a.bin")
    imported("a.bin", "--dtype", "iio", "--profile", write_small_profile(tmp_path), domain=None)
    with open_recording("out.h5") as recording:
        cubes = list(recording.cubes(clutter="none"))
    assert (len(cubes), cubes[1].data.shape) == (2, (2, 16, 256))
    assert cubes[1].range_m[np.abs(cubes[1].data[1, 9]).argmax()] == pytest.approx(
        30 * profile.cell_m
    )


def test_real_sonar_pulses_with_a_replica_and_any_geometry():
    """A hydrophone ring, with a target at 11 m and 100 degrees that moves away."""
    rng = np.random.default_rng(1)
    rate = 48e3
    carrier = 12e3
    speed = 1500.0
    turn = np.arange(5) * 2 * np.pi / 5
    positions = 0.05 * np.c_[np.sin(turn), np.cos(turn)]

    def ping(t):
        return np.cos(2 * np.pi * (carrier * t + 2e6 * t * (t - 4e-3))) * ((t >= 0) & (t < 4e-3))

    lead = positions @ [np.sin(np.radians(100)), np.cos(np.radians(100))] / speed
    delay = 2 * (11 + 0.002 * np.arange(16)) / speed
    echo = ping(np.arange(1200) / rate - delay[:, None] + lead[:, None, None])
    io.savemat(
        "a.mat",
        {"rx": 0.5 * echo + rng.standard_normal(echo.shape), "ping": ping(np.arange(192) / rate)},
    )
    text = "".join(f"[{x}, {y}]," for x, y in positions)
    Path("p.toml").write_text(
        f"[sensor]\nspeed_mps = 1500\ncarrier_hz = 12e3\npositions_m = [{text}]"
    )
    flags = "--axes", "channel,pulse,sample", "--replica", "ping", "--sample-rate-hz", rate
    imported("a.mat", *flags, "--profile", "p.toml", domain="raw")
    options = "--sector-deg", 180, "--pfa", 0.01, "--cells", "650:760", "--detector", "gamf"
    best = max(
        hil_json("replay", "out.h5", *options)["detections"], key=lambda each: each["statistic"]
    )
    assert best["range_m"] == pytest.approx(11, abs=0.04)
    assert (best["angle_deg"], best["direction"]) == (pytest.approx(100, abs=4), "receding")


def test_fmcw_cells_in_metres():
    np.save("a.npy", DATA)
    flags = "--axes", AXES, "--sample-rate-hz", 2.5e6
    assert imported("a.npy", *flags, domain="fmcw")[0].sampling.cell_m is None
    sampling = imported("a.npy", *flags, "--slope-hz-per-s", 60e12, domain="FMCW")[0].sampling
    assert sampling.cell_m == pytest.approx(0.0488 * 128 / 10, rel=1e-3)


@given(
    bits=st.sampled_from([8, 12, 14, 16, 32]),
    level=st.floats(0.01, 0.15),
    offset=st.booleans(),
    kind=st.sampled_from(["u4", "f8", "i8"]),
)
def test_wrapped_and_offset_binary_codes_are_told_apart(bits, level, offset, kind):
    half = 1 << bits - 1
    signed = np.rint(np.random.default_rng(0).standard_normal(4000) * level * half).astype(int)
    saved = (signed + half if offset else signed % (2 * half)).astype(kind)
    code = codes.recognise([saved], "auto")
    assert code == codes.Code("offset" if offset else "signed", bits)
    np.testing.assert_array_equal(code.decode(saved), signed)


@pytest.mark.parametrize("drive", [0.95, 3, 30])
@pytest.mark.parametrize("offset", [False, True])
def test_a_full_scale_signal_is_never_guessed_wrong(drive, offset):
    signed = np.rint(2048 * drive * np.sin(0.37 * np.arange(4000))).clip(-2048, 2047).astype(int)
    saved, truth = (signed + 2048, "offset") if offset else (signed % 4096, "signed")
    with pytest.raises(InputError, match="--unsigned"):
        codes.recognise([saved], "auto")
    np.testing.assert_array_equal(codes.recognise([saved], truth).decode(saved), signed)


def test_magnitudes_are_left_alone():
    magnitudes = np.abs(noise(np.random.default_rng(0), 4000)) * 40
    assert codes.recognise([np.rint(magnitudes)], "auto") == codes.Code()
    for plain in 0 * magnitudes, 3900 + np.rint(magnitudes):
        assert codes.recognise([plain], "auto") == codes.Code()
    with pytest.raises(InputError, match="--unsigned"):  # a few bright cells in 8 bits
        codes.recognise([np.r_[np.rint(magnitudes / 8), [250, 252] * 99]], "auto")
    magnitudes[7] = 4000  # an echo, or a rare negative sample?
    with pytest.raises(InputError, match="--unsigned"):
        codes.recognise([np.rint(magnitudes)], "auto")


@pytest.mark.parametrize(("scale", "clipped"), [(1, False), (100, False), (1500, True)])
def test_clipping_is_flagged_on_import(scale, clipped):
    values = np.random.default_rng(0).standard_normal((16, 200)) * scale
    np.save("a.npy", np.rint(values).clip(-2048, 2047))
    imported("a.npy", "--axes", "pulse,sample")
    with Reader(Path("out.h5")) as reader:
        assert (Flag.CLIPPED in reader.read(0).flags) == clipped


class Bomb:
    def __reduce__(self):
        return Path("unpickled").touch, ()


def absurd_npz(name):
    with zipfile.ZipFile(name, "w") as archive, archive.open("x.npy", "w") as member:
        np.lib.format.write_array_header_1_0(
            member, {"descr": "<c8", "fortran_order": False, "shape": (10**9,) * 4}
        )


def odd_hdf5(name):
    with h5py.File(name, "w") as file:
        file["far"] = h5py.ExternalLink("other.h5", "/x")
        file.create_dataset("huge", (10**12, 2, 4, 10), "c8", chunks=True)


def truncated(save):
    def write(name):
        save(name)
        Path(name).write_bytes(Path(name).read_bytes()[:-100])

    return write


def two(name):
    np.savez(name, x=DATA, y=DATA)


@pytest.mark.parametrize(
    ("name", "save", "flags", "message"),
    [
        ("a.npz", two, [], "y: (3, 2, 4, 10) complex128\nAdd --var NAME and --axes"),
        ("a.npz", two, ["--axes", AXES], "add --var"),
        ("a.npz", two, ["--axes", AXES, "--var", "z"], "None is called 'z'"),
        ("a.npz", two, ["--axes", "pulse,sample", "--var", "x"], "does not fit"),
        ("a.npz", two, ["--axes", "-,channel,pulse,sample", "--var", "x"], "does not fit"),
        ("a.npz", two, ["--axes", "a,b,c,d"], "'a' is not one of"),
        ("a.npz", two, ["--axes", AXES, "--var", "x", "--pulses", 5], "more than the 4"),
        (
            "a.npz",
            two,
            ["--axes", AXES, "--var", "x", "--domain", "time"],
            "raw, fmcw or range",
        ),
        ("a.npz", two, ["--axes", AXES, "--var", "x", "--positions-m", "0,1"], "--carrier-hz"),
        (
            "a.npz",
            two,
            ["--axes", AXES, "--var", "x", "--positions-wavelengths", "0"],
            "1 positions",
        ),
        ("a.npz", two, ["--axes", AXES, "--var", "x", "--channels", 2], "for bare files"),
        ("a.npz", two, ["--axes", AXES, "--var", "x", "--replica", "y"], "applies to --domain raw"),
        ("a.npz", absurd_npz, ["--axes", AXES], "truncated"),
        (
            "a.npy",
            lambda name: np.save(name, np.array([Bomb()] * 2)),
            ["--axes", "sample"],
            "never loaded",
        ),
        (
            "a.npz",
            lambda name: np.savez(name, x=np.array([Bomb()] * 2)),
            ["--axes", "sample"],
            "no numeric",
        ),
        ("a.npy", truncated(lambda name: np.save(name, DATA)), ["--axes", AXES], "truncated"),
        (
            "a.mat",
            truncated(lambda name: io.savemat(name, {"x": DATA})),
            ["--axes", AXES],
            "truncated",
        ),
        ("a.h5", odd_hdf5, ["--axes", AXES, "--var", "far"], "links to another file"),
        ("a.h5", odd_hdf5, ["--axes", AXES], "absurd"),
        ("a.bin", lambda name: PARTS.tofile(name), [], "--dtype"),
        ("a.sigmf-meta", lambda name: Path(name).write_text("{}"), [], "'global' is missing"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_a_file_that_is_unclear_or_bad_says_what_to_do(name, save, flags, message):
    save(name)
    assert (
        message
        in hil("import", name, "--out", "out.h5", "--domain", "range", *flags, status=2).stderr
    )
    assert [each.name for each in Path().iterdir()] == [name]


@pytest.mark.parametrize("name", ["x.sigmf-meta", "x.sigmf"])
def test_sigmf_is_valid_and_comes_back_the_same(name):
    hil("export", SAMPLE, "--out", name)
    subprocess.run([Path(sys.executable).with_name("sigmf_validate"), name], check=True)
    setup, samples = imported(name, domain=None)
    with Reader(SAMPLE) as original:
        np.testing.assert_array_equal(samples, [burst.samples for burst in original])
        np.testing.assert_array_equal(setup.replica, original.setup.replica)
        assert setup.sampling == original.setup.sampling
    theirs = sigmf.fromfile(name, autoscale=False)
    assert theirs.read_samples(5, 1)[0, 1] == samples[0, 1, 0, 5] @ [1, 1j]
    assert "--force" in hil("export", SAMPLE, "--out", name, status=2).stderr


def test_sigmf_with_a_bom_is_read_and_with_a_wrong_hash_is_not():
    hil("export", SAMPLE, "--out", "x.sigmf-meta", "--cpis", "1:2")
    meta = Path("x.sigmf-meta")
    assert json.loads(meta.read_text())["captures"][0]["hil:cpi"] == 1
    meta.write_text(meta.read_text(), "utf-16")
    assert len(imported("x.sigmf-data")[1]) == 1
    with Path("x.sigmf-data").open("r+b") as file:
        file.write(b"damage")
    assert "hash" in hil("import", meta, "--out", "y.h5", status=2).stderr


@pytest.mark.parametrize(
    ("name", "load"), [("x.npz", np.load), ("x.MAT", lambda n: io.loadmat(n, appendmat=False))]
)
def test_cubes_export(name, load):
    hil("export", SAMPLE, "--out", name, "--clutter", "none")
    with open_recording(SAMPLE) as recording:
        cubes = list(recording.cubes(clutter="none"))
    saved = dict(load(name))
    np.testing.assert_array_equal(saved["cubes"], [cube.data for cube in cubes])
    np.testing.assert_array_equal(saved["range_m"].ravel(), cubes[0].range_m)


def test_the_sigmf_logo(public_data):
    setup, samples = imported(public_data("sigmf-logo/sigmf_logo.sigmf-meta"))
    expected = np.fromfile(public_data("sigmf-logo/sigmf_logo.sigmf-data"), "<i2").reshape(-1, 2)
    np.testing.assert_array_equal(samples[0, :, 0, :, 0].T, expected)
    assert (setup.sampling.real, setup.sampling.sample_rate_hz) == (True, 48000)
