"""WAV headers as recorders leave them, and NetCDF's packed and missing values."""

import struct
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.io import netcdf_file, wavfile

from hil.errors import InputError
from hil.formats import cf_conventions
from tests.storage.frames import imported

pytestmark = pytest.mark.usefixtures("folder")

SOUND = np.random.default_rng(0).integers(-9000, 9000, (640, 2)).astype("<i2")
LIST = b"LIST" + struct.pack("<I", 40) + b"INFO" + bytes(range(36))


def wav(data=None, *, size=None, riff=None, tag=1, bits=16, align=None, rate=None, **extra):
    """`rate` is the byte rate. `extra` holds the bytes `before`, `after` and in the `extension`."""
    data = SOUND.tobytes() if data is None else data
    order = ">" if extra.get("magic") == b"RIFX" else "<"
    align = bits // 4 if align is None else align
    fields = tag, 2, 8000, 8000 * align if rate is None else rate, align, bits
    form = struct.pack(f"{order}HHIIHH", *fields) + extra.get("extension", b"")
    body = b"WAVE" + extra.get("before", b"") + b"fmt " + struct.pack(f"{order}I", len(form)) + form
    body += b"data" + struct.pack(f"{order}I", len(data) if size is None else size)
    body += data + extra.get("after", b"")
    length = struct.pack(f"{order}I", len(body) if riff is None else riff)
    Path("a.wav").write_bytes(extra.get("magic", b"RIFF") + length + body)


def assert_sound(expected=SOUND, **flags):
    samples, setup, notes = imported("a.wav", samples=40, **flags)
    np.testing.assert_array_equal(samples.transpose(0, 2, 1).reshape(-1, 2), expected)
    assert setup.sampling.prt_s == 40 / 8000
    return notes


@pytest.mark.parametrize(
    ("header", "note"),
    [
        ({"size": 0, "riff": 8}, "closes the file"),
        ({"size": 0, "riff": 0}, "closes the file"),
        ({"size": 2**32 - 1, "riff": 2**32 - 1}, "closes the file"),
        ({"size": 1000, "riff": 1036}, "closes the file"),
        ({"size": 10**6, "after": b"\1\2\3"}, "3 byte(s) make no whole frame"),
        ({"rate": 8 * 32000}, "byte rate"),
        ({"align": 2}, "block align"),
        ({"align": 0}, "block align"),
        ({"after": bytes(400)}, "padding"),
    ],
)
def test_a_faulty_wav_header_is_read_with_a_note(header, note):
    wav(**header)
    assert note in assert_sound()


@pytest.mark.parametrize(
    "header",
    [
        {"after": LIST * 9},
        {"after": b"auxi" + LIST[4:]},
        {"after": b"TAG" + b"\1" * 125},
        {"before": b"JUNK\3\0\0\0abc\0"},
        {"magic": b"RIFX", "data": SOUND.astype(">i2").tobytes()},
        {"tag": 3, "bits": 32, "data": SOUND.astype("<f4").tobytes()},
        {"tag": 0xFFFE, "extension": struct.pack("<HHII12x", 22, 16, 3, 1)},
        {
            "magic": b"RF64",
            "size": 2**32 - 1,
            "before": b"ds64" + struct.pack("<IQQQI", 28, 0, SOUND.nbytes, 640, 0),
            "after": LIST * 9,
        },
    ],
)
def test_every_sound_wav_layout_is_read_without_a_note(header):
    wav(**header)
    notes = assert_sound()
    assert "header" not in notes
    assert "left out" not in notes


@pytest.mark.parametrize("size", [None, 0])
def test_24_bits_fill_the_top_of_32(size):
    words = SOUND.astype("<i4") * 77 << 8
    wav(words.view("u1").reshape(-1, 4)[:, 1:].tobytes(), bits=24, size=size)
    assert_sound(words)
    wav(words.tobytes(), bits=24, align=8, size=size)
    assert_sound(words)


def test_8_bits_are_offset_binary_however_loud():
    loud = np.where(SOUND > 0, 120, -120) + SOUND % 7
    wavfile.write("a.wav", 8000, (loud + 128).astype("u1"))
    assert_sound(loud)
    assert_sound(loud + 128, unsigned="plain")


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ({"tag": 7}, "save it as PCM"),
        ({"bits": 0}, "0 bits"),
        ({"data": b"", "after": LIST}, "no samples"),
    ],
)
def test_a_wav_file_that_cannot_be_read_says_why(header, message):
    wav(**header)
    with pytest.raises(InputError, match=message):
        imported("a.wav", samples=40)


WORDS = SOUND.reshape(32, 40)
ROWS = {"axes": "pulse,sample", "pulses": 16}


def classic(name, **variables):
    with netcdf_file(name, "w") as file:
        file.createDimension("pulse", 32)
        file.createDimension("sample", 40)
        for key, (values, attributes) in variables.items():
            variable = file.createVariable(key, values.dtype, ["pulse", "sample"])
            variable[:] = values
            for attribute, value in attributes.items():
                setattr(variable, attribute, value)


def version_4(name, **variables):
    with h5py.File(name, "w") as file:
        file.attrs["_NCProperties"] = np.bytes_("version=2")
        for key, (values, attributes) in variables.items():
            file.create_dataset(key, data=values).attrs.update(attributes)


SAVERS = pytest.mark.parametrize("save", [classic, version_4])


def holed(values, fill, where=(20, 7)):
    values = values.copy()
    values[where] = fill
    return values


@SAVERS
@pytest.mark.parametrize(
    ("kind", "fill", "attributes"),
    [
        ("i2", -32768, {"_FillValue": np.int16(-32768)}),
        ("i2", 9999, {"missing_value": np.array([-9999, 9999], "i2")}),
        ("f4", 1e20, {"missing_value": np.float64(1e20)}),
        ("i2", -32767, {}),
        ("i4", -2147483647, {}),
        ("f4", 9.969209968386869e36, {}),
    ],
)
def test_missing_samples_become_nan_and_the_rest_are_scaled(
    monkeypatch, save, kind, fill, attributes
):
    monkeypatch.setattr(cf_conventions, "_BLOCK_VALUES", 33)
    scales = {"scale_factor": 0.5, "add_offset": 3.0}
    save("a.dat", adc=(holed(WORDS.astype(kind), fill), attributes | scales))
    samples, _, notes = imported("a.dat", **ROWS)
    np.testing.assert_array_equal(samples[:, 0].real, holed(WORDS / 2 + 3, np.nan))
    assert "1 fill value(s)" in notes
    assert "scale_factor 0.5" in notes


@SAVERS
def test_i_and_q_have_their_own_scales(save):
    save("a.nc", I=(WORDS, {"scale_factor": 0.25}), Q=(WORDS[::-1], {"scale_factor": 2.0}))
    samples = imported("a.nc", var="I,Q", **ROWS)[0]
    np.testing.assert_array_equal(samples[:, 0], WORDS / 4 + 2j * WORDS[::-1])


@SAVERS
def test_unsigned_words_with_a_fill(save):
    words = holed((WORDS.astype(int) + 32768).astype("u2"), 65535).view("i2")
    save("a.nc", adc=(words, {"_Unsigned": "true", "_FillValue": np.int16(-1)}))
    samples = imported("a.nc", unsigned="offset", **ROWS)[0]
    np.testing.assert_array_equal(samples[:, 0].real, holed(WORDS.astype(float), np.nan))


@SAVERS
def test_whole_arrays_keep_their_type_and_a_later_file_may_have_holes(save):
    attributes = {"_FillValue": np.int16(-32768)}
    save("1.nc", adc=(WORDS, attributes))
    save("2.nc", adc=(holed(WORDS, -32768), attributes))
    assert imported("1.nc", **ROWS)[1].dtype == np.int16
    samples = imported(["1.nc", "2.nc"], **ROWS)[0]
    np.testing.assert_array_equal(samples[32:, 0].real, holed(WORDS.astype(float), np.nan))


@SAVERS
def test_a_loud_sample_is_no_default_fill_but_an_unwritten_row_is(save):
    loud = (4 * WORDS.astype(int)).clip(-32767, 32767).astype("i2")
    save("a.nc", adc=(loud, {}))
    samples, _, notes = imported("a.nc", **ROWS)
    np.testing.assert_array_equal(samples[:, 0], loud)
    assert "default fill" in notes
    save("a.nc", adc=(holed(loud, -32767, 31), {}))
    assert np.isnan(imported("a.nc", **ROWS)[0][31]).all()


def test_plain_hdf5_has_no_default_fill():
    with h5py.File("a.h5", "w") as file:
        file["adc"] = holed(WORDS, -32767)
    assert imported("a.h5", **ROWS)[0][20, 0, 7] == -32767


def test_a_scale_that_is_no_number_is_refused():
    version_4("a.nc", adc=(WORDS, {"scale_factor": "half"}))
    with pytest.raises(InputError, match="scale_factor of 'adc' is not a number"):
        imported("a.nc", **ROWS)
