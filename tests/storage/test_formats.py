"""Each format, saved as its own tools save it."""

import bz2
import gzip
import io
import json
import lzma
import struct
import tarfile
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.io import netcdf_file, savemat, wavfile

from benchmarks import imports
from hil.burst import Flag
from hil.errors import InputError
from hil.formats import readers, registry
from hil.storage.importers import axes
from hil.storage.reader import Reader
from tests.storage.frames import CLEAN, assert_clean, four_lanes, imported, two_lanes
from tests.support import ROOT, hil, record

pytestmark = pytest.mark.usefixtures("folder")

AXES = "pulse,channel,sample"
ONE = CLEAN[:, :1]


def alternating(data):
    return np.ascontiguousarray(data).view(float)


@pytest.mark.parametrize(("lanes", "words"), [(2, two_lanes()), (4, four_lanes())])
@pytest.mark.parametrize(
    "code",
    [lambda x: x, lambda x: x ^ -0x8000, lambda x: x & 0xFFF],
    ids=["signed", "offset", "12"],
)
def test_dca1000_in_both_layouts_and_every_code(lanes, words, code):
    code(words).tofile("a.bin")
    assert "correlated" not in assert_clean(
        "a.bin", dtype=f"dca1000-{lanes}lane", channels=4, samples=64, domain=None
    )


@pytest.mark.parametrize("words", [two_lanes(), four_lanes()])
def test_a_dca1000_capture_is_not_scrambled_silently(words):
    words.tofile("a.bin")
    assert "dca1000-2lane" in hil("import", "a.bin", "--out", "a.h5", status=2).stderr
    assert "dca1000" in imported("a.bin", dtype="ci16", channels=4, samples=64, pulses=16)[2]
    alternating(CLEAN.transpose(0, 2, 1)).astype("<i2").tofile("a.bin")
    assert "dca1000" not in assert_clean("a.bin", dtype="ci16", channels=4, samples=64)


def test_dca1000_with_idle_lanes_or_real_samples():
    flags = {"dtype": "dca1000-4lane", "samples": 64}
    four_lanes(CLEAN * [[1], [1], [0], [0]]).tofile("a.bin")
    assert_clean("a.bin", CLEAN[:, :2], channels=2, **flags)
    with pytest.raises(InputError, match="--use-channels"):
        imported("a.bin", channels=1, **flags)
    CLEAN.real.astype("<i2").tofile("a.bin")
    assert_clean("a.bin", CLEAN.real, dtype="dca1000-2lane-real", channels=4, samples=64)
    CLEAN.real.transpose(0, 2, 1).astype("<i2").tofile("a.bin")
    assert_clean("a.bin", CLEAN.real, dtype="dca1000-4lane-real", samples=64)


def test_a_dca1000_capture_that_is_split_within_a_chirp_with_two_transmitters():
    for number, piece in enumerate(np.split(two_lanes(), [1001, 50_000])):
        piece.tofile(f"adc_data_Raw_{number}.bin")
    files = list(Path().glob("*.bin"))
    flags = {"dtype": "dca1000-2lane", "channels": 4, "samples": 64, "sample_rate_hz": 1e6}
    samples, setup, notes = imported(files, transmitters=2, pulses=16, **flags)
    np.testing.assert_array_equal(samples, CLEAN.reshape(96, 8, 64))
    assert (setup.sampling.transmitters, setup.sampling.prt_s) == (2, None)
    assert "go on in the next file" in notes


@pytest.mark.parametrize(("size", "header", "trailer"), [(16 * 1024, 32, 0), (1456, 10, 3)])
def test_frames_with_a_header_and_a_trailer(size, header, trailer):
    raw = two_lanes().tobytes()
    frames = (b"H" * header + raw[k : k + size] for k in range(0, len(raw), size))
    Path("a.bin").write_bytes(b"a text header\n" * 400 + (b"T" * trailer).join(frames))
    flags = {"dtype": "dca1000-2lane", "channels": 4, "samples": 64, "skip_bytes": 5600}
    flags |= {"frame_header_bytes": header, "frame_trailer_bytes": trailer}
    assert_clean("a.bin", frame_bytes=header + size + trailer, **flags)
    with pytest.raises(InputError, match="--frame-bytes"):
        imported("a.bin", **flags)


@pytest.mark.parametrize(
    ("saved", "names"),
    [
        (alternating(CLEAN), "pulse,channel,sample+iq"),
        (np.concatenate([CLEAN.real, CLEAN.imag], axis=2), "pulse,channel,iq+sample"),
        (CLEAN.reshape(192, -1), "pulse,channel=4+sample"),
        (np.r_[CLEAN.ravel(), 0], "pulse+channel=4+sample=64"),
        (CLEAN.transpose(1, 0, 2).reshape(-1, 64).T, "sample,channel=4+cpi+pulse=32"),
        (CLEAN.reshape(384, 2, 64), "pulse+channel=2,channel,sample"),
    ],
    ids=range(6),
)
def test_roles_that_share_an_axis(saved, names):
    np.save("a.npy", saved)
    assert_clean("a.npy", CLEAN[..., 3:43], axes=names, first_sample=3, keep=40)


def lines(rows, cell="{:.0f}".format, between=","):
    return "".join(between.join(map(cell, row)) + "\n" for row in rows)


_ROWS = alternating(ONE[:, 0])
_STREAM = alternating(ONE.reshape(-1, 1))
_WIDE = {"axes": "pulse,sample+iq"}
_LONG = {"samples": 64}


@pytest.mark.parametrize(
    ("text", "flags"),
    [
        (lines(_ROWS, between=" "), _WIDE),
        ("# run 3\n\n" + lines(_ROWS, "{:16.7e}".format, "") + "\n\n", _WIDE),
        ("sep=;\n" + lines(_ROWS, "{:.2f}".format, ";").replace(".", ","), _WIDE),
        (lines(_ROWS, between="\t").replace("\n", "\t\n"), _WIDE),
        (lines(_ROWS, '"{:.1f}"'.format).replace(".", ","), _WIDE),
        (pd.DataFrame(_ROWS).to_csv(), _WIDE),
        (pd.DataFrame(_ROWS.astype(int)).to_csv(index=False), _WIDE),
        ("".join(f"2024-05-01 10:00:{k % 60:02},{lines([x])}" for k, x in enumerate(_ROWS)), _WIDE),
        ("192 128\n" + lines(_ROWS, between=" "), _WIDE | {"skip_lines": 1}),
        (lines(ONE[:, 0], "{:g}".format).replace("j", "i"), {"axes": "pulse,sample"}),
        (lines(ONE[:, 0], " ({:e})".format, " "), {"axes": "pulse,sample"}),
        ("Q,I\n" + lines(_STREAM[:, ::-1]), _LONG),
        (lines([_STREAM.ravel()]), _LONG | {"axes": "sample+iq"}),
        (
            "Time (s);A;B;C\n"
            + lines(np.c_[np.arange(12288), _STREAM, _STREAM[:, 0]], between=";"),
            _LONG | {"var": "A,B", "axes": "sample"},
        ),
        (json.dumps({"PRI": "0.01", "data": _ROWS.astype(int).tolist()}), _WIDE),
        (json.dumps(_ROWS.tolist(), indent=1), _WIDE),
        ("\n".join(json.dumps({"t": 1, "adc": row}) for row in _ROWS.tolist()), _WIDE),
        (
            json.dumps({"x": [[{"re": z.real, "im": z.imag} for z in row] for row in ONE[:, 0]]}),
            {"var": "re,im", "axes": "pulse,sample"},
        ),
        (lines([range(1, 129), *_ROWS]), _WIDE),
        (lines(ONE.reshape(-1, 1), "{:g}".format), _LONG),
        ("".join(f"{row}\n" for row in ONE[:, 0].tolist()), {}),
        ("".join(f"{tuple(row)}\n" for row in _ROWS.tolist()), _WIDE),
        ("".join(f"chirp: {row}\n" for row in _ROWS.tolist()), _WIDE),
        ("# type: complex matrix\n" + lines(ONE[:, 0], " ({0.real:g},{0.imag:g})".format, ""), {}),
        (pd.DataFrame(_ROWS).to_json(), {"axes": "sample+iq,pulse"}),
        (pd.DataFrame(_ROWS).to_json(orient="records"), _WIDE),
        (json.dumps({f"f{k}": x for k, x in enumerate(_ROWS.tolist())}, sort_keys=True), _WIDE),
        (json.dumps(ONE[:, 0].tolist(), default=str), {"axes": "pulse,sample"}),
    ],
    ids=range(28),
)
def test_text_and_json_as_spreadsheets_and_scripts_save_them(text, flags):
    Path("a.dat").write_text(text)
    assert_clean("a.dat", ONE, **flags)
    Path("a.dat").write_text(text, "utf-16", newline="\r\n")
    assert_clean("a.dat", ONE, **flags)


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        (lines(_ROWS), {"dtype": "ri16"}, "--dtype is for bare files, and a.txt is text"),
        (lines(_ROWS), {"dtype": "ri16", "skip_bytes": 3}, "is text, not binary"),
        (lines(_ROWS) + "1,2\n", {}, "line 193 has 2 values, not 128"),
        (lines(_ROWS) + "#N/A" + ",1" * 127, {}, "line 193 is not numbers: it has '#N/A'"),
        ("12,5\n13,25\n", {}, "--decimal"),
        ("Dear all,\nthe data are attached.\n", {}, "is text, but not a table"),
        ('{"a": [[1, 2], [3]]}', {}, "'a' is not read"),
        ('{"a": [[1, 2], [3', {}, "damaged or truncated"),
        ("\0\0\0" + lines(_ROWS), {"dtype": "ri16"}, "a.txt is text"),
        ("\x1b[0m" + lines(_ROWS), {"dtype": "ri16"}, "a.txt is text"),
        ("\0\0\0" + lines(_ROWS), {}, "line 1 is not numbers.*--skip-lines"),
    ],
    ids=range(11),
)
def test_text_is_never_taken_for_something_else(text, flags, message):
    Path("a.txt").write_text(text)
    with pytest.raises(InputError, match=message):
        imported("a.txt", **_WIDE, **flags)


@pytest.mark.parametrize("flags", [{}, {"dtype": "ci16"}])
@pytest.mark.parametrize("packer", [gzip, bz2, lzma])
def test_compressed_bytes_are_not_taken_for_samples(packer, flags):
    Path("a.bin").write_bytes(packer.compress(two_lanes(CLEAN[:1]).tobytes()))
    with pytest.raises(InputError, match="unpack it first"):
        imported("a.bin", samples=8, **flags)


def test_an_unclear_decimal_mark_can_be_given():
    Path("a.txt").write_text("-12,5\n13,25\n")
    as_one = imported("a.txt", axes="sample", decimal="comma")[0]
    as_two = imported("a.txt", axes="sample,iq", decimal="point")[0]
    assert (as_one.ravel().tolist(), as_two.ravel().tolist()) == (
        [-12.5, 13.25],
        [-12 + 5j, 13 + 25j],
    )


def test_a_mat_file_that_also_holds_an_object():
    def element(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    savemat(handle := io.BytesIO(), {"a": np.uint32([[0xDD000000, 2, 1, 1, 1, 1]])})
    savemat(samples := io.BytesIO(), {"adc": CLEAN[:16]}, do_compression=True)
    names = b"".join(element(1, text) for text in (b"s", b"MCOS", b"string"))
    opaque = element(14, element(6, struct.pack("<II", 17, 0)) + names + handle.getvalue()[128:])
    whole = samples.getvalue()
    Path("a.mat").write_bytes(whole[:128] + opaque + whole[128:] + opaque)
    assert "2 MATLAB object" in assert_clean("a.mat", CLEAN[:16], axes=AXES)


@pytest.mark.parametrize("version", [1, 2])
def test_classic_netcdf(version):
    small = np.stack([CLEAN.real, CLEAN.imag], axis=-1) // 8
    with netcdf_file("a.cdf", "w", version=version) as file:
        for name, length in {"sweep": None, "rx": 4, "gate": 64, "iq": 2}.items():
            file.createDimension(name, length)
        file.createVariable("time", "d", ["sweep"])[:] = np.arange(192)
        for name, values in {"i": CLEAN.real, "q": CLEAN.imag}.items():
            packed = file.createVariable(name, "h", ["sweep", "rx", "gate"])
            packed[:] = 2 * values
            packed.scale_factor = 0.5
        # The format has no unsigned byte, so an ADC's offset binary is saved in a signed one.
        file.createVariable("adc", "b", list(file.dimensions))[:] = (
            (small + 128).astype("u1").view("i1")
        )
    assert "(sweep, rx, gate)" in hil("import", "a.cdf", "--out", "a.h5", status=2).stderr
    assert_clean("a.cdf", var="i,q", axes=AXES)
    assert_clean("a.cdf", small @ [1, 1j], axes=f"{AXES},iq", unsigned="offset")


def test_a_wav_file_whose_recorder_was_stopped_early():
    wavfile.write("a.wav", 8000, np.tile(ONE.real.ravel(), 2).astype("i2"))
    Path("a.wav").write_bytes(Path("a.wav").read_bytes()[: 44 + 2 * ONE.size])
    assert_clean("a.wav", ONE.real, samples=64)


@pytest.mark.parametrize("name", ["a.sigmf-meta", "a.sigmf", "a.sigmf.gz", "a.sigmf.zip"])
def test_sigmf_takes_2_point_0_for_an_integer(name):
    CLEAN[:, :2].transpose(0, 2, 1).astype("c8").tofile("a.sigmf-data")
    info = {"core:datatype": "cf32_le", "core:num_channels": 2.0}
    meta = {"global": info, "captures": [{"core:sample_start": 0.0}], "annotations": []}
    Path("a.sigmf-meta").write_text(json.dumps(meta))
    with (
        zipfile.ZipFile("a.sigmf.zip", "w") as zipped,
        tarfile.open("a.sigmf", "w") as plain,
        tarfile.open("a.sigmf.gz", "w:gz", compresslevel=1) as packed,
    ):
        for add in zipped.write, plain.add, packed.add:
            for member in "a.sigmf-data", "a.sigmf-meta":
                add(member, f"a/{member}")
    assert_clean(name, CLEAN[:, :2], samples=64)


def test_our_own_sigmf_comes_back_with_its_calibration_times_and_flags():
    with Reader(ROOT / "recordings/yard-v2.h5") as reader:
        setup = reader.setup
        burst = reader.read(0)
    changes = {"doppler_sign": "negative", "transmitters": 2, "look_deg": 10}
    setup = replace(setup, sampling=setup.sampling.changed(changes, "test"))
    record(Path("a.h5"), setup, [replace(burst, flags=Flag.GAP)])
    hil("export", "a.h5", "--out", "a.sigmf-meta")
    hil("import", "a.sigmf-meta", "--out", "b.h5")
    with Reader(Path("b.h5")) as reader:
        assert (reader.setup.sampling, reader.setup.calibration) == (
            setup.sampling,
            setup.calibration,
        )
        again = reader.read(0)
    assert setup.calibration
    assert (again.flags, again.time_s) == (Flag.GAP, pytest.approx(burst.time_s, abs=1e-5))
    np.testing.assert_array_equal(again.samples, burst.samples)
    second = imported("a.sigmf-meta", use_channels=[1], transmitters=1)[1]
    assert second.calibration.channels == setup.calibration.channels[1:]
    assert second.sampling.positions_wavelengths == setup.sampling.positions_wavelengths[1:]


def test_a_new_format_is_one_file(folder, monkeypatch):
    (folder / "plugins").mkdir()
    (folder / "plugins/toy_files.py").write_text(
        "import numpy as np\n"
        "from hil.formats.arrays import Contents, Variable\n"
        "from hil.formats.protocol import Evidence, Format\n"
        "def read(file):\n"
        "    data = np.fromfile(file.path, complex, offset=3).reshape(-1, 4, 64)\n"
        "    return Contents([Variable('x', data.shape, 'complex', lambda: data)])\n"
        "FORMAT = Format('toy', Evidence.SIGNATURE, lambda file: file.head[:3] == b'TOY', read)\n"
    )
    monkeypatch.setattr(readers, "__path__", [*readers.__path__, str(folder / "plugins")])
    monkeypatch.setattr(registry, "known_formats", registry.known_formats.__wrapped__)
    Path("a.toy").write_bytes(b"TOY" + CLEAN.tobytes())
    assert_clean("a.toy", axes=AXES)


def test_a_fault_of_our_own_is_not_called_damage(monkeypatch):
    np.save("a.npy", CLEAN)
    monkeypatch.setattr(axes, "parts", lambda values: values.reshape(7, -1))
    with pytest.raises(ValueError, match=r"^cannot reshape") as caught:
        imported("a.npy", axes=AXES)
    assert not isinstance(caught.value, InputError)


def test_a_recording_is_cut_again_and_keeps_what_it_knew():
    path = ROOT / "recordings/road-v1.h5"
    hil("import", path, "--out", "a.h5", "--pulses", 8)
    with Reader(path) as whole, Reader(Path("a.h5")) as halves:
        assert halves.setup.sampling == whole.setup.sampling.changed({"pulses": 8}, "test")
        np.testing.assert_array_equal(halves.setup.replica, whole.setup.replica)
        np.testing.assert_array_equal(halves.read(3).samples, whole.read(1).samples[:, 8:])
        later_s = halves.read(3).time_s - whole.read(1).time_s
        assert later_s == pytest.approx(8 * whole.setup.sampling.prt_s, abs=1e-6)
    Path("a.h5").write_bytes(Path("a.h5").read_bytes()[:-4] + b"oops")
    assert "CPI 5 of a.h5 is damaged" in hil("import", "a.h5", "--out", "b.h5", status=2).stderr


@pytest.mark.slow
@pytest.mark.parametrize("save", [imports.npy, imports.wav])
def test_streaming_takes_the_same_memory_at_ten_times_the_length(save):
    (_, short_mb), (_, long_mb) = (imports.measure(save, megabytes) for megabytes in (4, 40))
    assert long_mb < 1.2 * short_mb


@pytest.mark.parametrize("kind", ["i1", "<i2", ">i2", "<i4"])
def test_a_signed_type_is_believed_however_loud(kind):
    rng = np.random.default_rng(0)
    limit = np.iinfo(kind).max
    level = rng.choice([-0.92, 0.92], (16, 1, 64)) + 0.05 * rng.standard_normal((16, 1, 64))
    loud = (limit * level.clip(-1, 1)).astype(kind)
    np.save("a.npy", loud)
    assert "--unsigned offset" in assert_clean("a.npy", loud, axes=AXES)
    assert_clean("a.npy", loud - np.sign(loud) * (limit + 1.0), axes=AXES, unsigned="offset")
    np.save("a.npy", biased := (0.8 * limit + loud // 50).astype(kind))
    assert_clean("a.npy", biased, axes=AXES)


def test_a_signed_dtype_flag_is_believed():
    words = CLEAN[:, :1].real.astype("<i2") ^ -0x8000
    words.tofile("a.bin")
    assert "--unsigned offset" in assert_clean("a.bin", words, dtype="ri16", samples=64)
