"""Text is read as its writer meant it, and whatever is left out or in doubt gets a note."""

import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from hil.errors import InputError
from hil.formats.protocol import Candidate, Layout
from hil.formats.registry import read_contents
from tests.storage.frames import imported

pytestmark = pytest.mark.usefixtures("folder")

ROWS = np.round(3 * np.random.default_rng(1).standard_normal((16, 40)), 4)
PAIRS = np.round(np.random.default_rng(2).standard_normal((640, 2)), 4)
COUNT = np.arange(640)
TIMES = COUNT / 1000
Z = ROWS + 1j * ROWS[::-1]
DATES = pd.date_range("2024-01-01", periods=16, freq="ms")


def lines(rows, cell=str, between=","):
    return "".join(between.join(map(cell, row)) + "\n" for row in rows)


def read(text, var=None, name="a.csv", encoding="utf-8", **layout):
    """The first array, or the one called `var`; and the notes as one text."""
    Path(name).write_text(text, encoding)
    contents = read_contents(Candidate(Path(name), layout=Layout(**layout)))
    found = next(each for each in contents.variables if var in (None, each.name))
    return found.load()[(slice(None),) * len(found.shape)], "\n".join(contents.notes)


def assert_reads(text, expected, **options):
    values, notes = read(text, **options)
    assert values.shape == expected.shape
    np.testing.assert_allclose(values, expected, atol=1e-9)
    return notes


CLOCKS = {
    "seconds": TIMES,
    "rounded": np.round(COUNT / 3000, 4),
    "jittered": 1.7e9 + np.cumsum(np.random.default_rng(3).uniform(0.5, 1.5, 640)),
    "stepping back": TIMES + np.random.default_rng(4).normal(0, 4e-4, 640),
    "wrapping": (100 * COUNT + 60000) % 65536,
    "wrapping with losses": np.cumsum(1 + (COUNT % 37 == 0)) % 256,
    "with gaps": COUNT + 100 * (COUNT > 300),
    "one missing": np.where(COUNT == 5, np.nan, TIMES),
    "countdown": COUNT[::-1],
    "pulse number": COUNT // 40,
    "sample number": COUNT % 40,
}


@pytest.mark.parametrize("clock", CLOCKS.values(), ids=CLOCKS)
@pytest.mark.parametrize(
    "header", ["Zeit (s);Kanal 1;Kanal 2", "Время;Канал;Опора", "时间;通道1;通道2", "i;re;im"]
)
def test_a_counter_is_known_by_its_values_in_any_language(header, clock):
    text = f"{header}\n" + lines(np.c_[clock, PAIRS], between=";")
    name = header.split(";")[0]
    assert f"column '{name}'" in assert_reads(text, PAIRS)
    assert_reads(text, clock, var=name)


def test_a_header_in_a_legacy_code_page():
    assert_reads("Время,Канал,Опора\n" + lines(np.c_[TIMES, PAIRS]), PAIRS, encoding="cp1251")


@pytest.mark.parametrize(
    ("header", "table"),
    [
        ("Nr.,Zeit,a,b", np.c_[COUNT, TIMES, PAIRS]),
        ("a,b,Zähler", np.c_[PAIRS, COUNT]),
        ("Rahmen,Abtastwert,a,b", np.c_[COUNT // 320, COUNT % 320, PAIRS]),
        ("X_Value,a,X_Value,b,Comment", np.c_[TIMES, PAIRS[:, 0], TIMES, PAIRS[:, 1]]),
        ("X,CH1,CH2,Start,Increment,\nSequence,Volt,Volt,-2e-04,1e-06", np.c_[COUNT, PAIRS]),
        ("x-axis,1,2\nsecond,Volt,Volt", np.c_[TIMES, PAIRS]),
        ("Time,Channel A,Channel B\n(ms),(A),(A)\n", np.c_[TIMES, PAIRS]),
        ("Zeit,links,rechts,Bemerkung", np.c_[TIMES, PAIRS]),
        ("Zeit,1,2", np.c_[TIMES, PAIRS]),
        ("# Zeit,a,b", np.c_[TIMES, PAIRS]),
        ("T1R1,T1R2", PAIRS),
        ("t0,t1", PAIRS),
        ("A01,A02", PAIRS),
        ("time,time domain,b", np.c_[TIMES, PAIRS]),
    ],
    ids=range(14),
)
def test_headers_of_instruments_and_scripts(header, table):
    assert_reads(f"{header}\n" + lines(table), PAIRS)


NOISY_RAMP = np.round(TIMES + 1e-4 * PAIRS[:, 0], 6)


@pytest.mark.parametrize(
    ("header", "table", "is_noted"),
    [
        ("CH1,CH2", np.c_[TIMES, PAIRS[:, 0]], True),
        ("Kanal A,Kanal B", np.c_[TIMES, PAIRS[:, 0]], True),
        ("I,Q", np.c_[TIMES, PAIRS[:, 0]], True),
        ("sweep (V),beat", np.c_[TIMES, PAIRS[:, 0]], True),
        ("sample_0,sample_1", np.c_[TIMES, PAIRS[:, 0]], True),
        ("beat,sweep", np.c_[PAIRS[:, 0], NOISY_RAMP], True),
        ("", np.c_[TIMES, PAIRS], True),
        ("links,rechts", np.c_[[0.1, 0.5, 0.7, 1.9], PAIRS[:4, 0]], True),
        ("links,rechts", np.c_[COUNT > 300, PAIRS[:, 0]], True),
        ("links,rechts", np.c_[np.ones(640), PAIRS[:, 0]], False),
        ("links,rechts", np.c_[np.sin(COUNT / 300), PAIRS[:, 0]], False),
        ("CH1,,CH2", ROWS[:, :3], False),
        ("Rampe", TIMES[:, None], False),
    ],
    ids=range(13),
)
def test_a_signal_that_may_be_a_counter_is_kept(header, table, is_noted):
    assert ("but was kept" in assert_reads(f"{header}\n" + lines(table), table)) == is_noted


def test_a_column_is_judged_along_its_whole_length():
    ramp = np.arange(60_000)
    table = np.c_[np.minimum(ramp, 80_000 - ramp), ramp % 7 * ramp % 5]
    assert "but was kept" in assert_reads("links,rechts\n" + lines(table), table)


INDEXES = {
    "numbers": pd.RangeIndex(16),
    "seconds": pd.Index(np.arange(16) / 1000),
    "shuffled": pd.Index(np.random.default_rng(4).permutation(16)),
    "dates": DATES,
    "zoned": DATES.tz_localize("UTC"),
    "durations": DATES - DATES[0],
    "labels": pd.Index([f"chirp {k}" for k in range(16)]),
    "intervals": pd.interval_range(0, 16),
    "two levels": pd.MultiIndex.from_product([range(2), range(8)]),
}


@pytest.mark.parametrize("index", INDEXES.values(), ids=INDEXES)
@pytest.mark.parametrize("is_named", [False, True])
@pytest.mark.parametrize("width", [1, 2, 40])
@pytest.mark.parametrize("style", [{}, {"sep": ";", "decimal": ","}, {"sep": "\t"}], ids=range(3))
def test_pandas_with_any_index(index, is_named, width, style):
    names = ["Puls", "Teil"][: index.nlevels] if is_named else [None] * index.nlevels
    frame = pd.DataFrame(ROWS[:, :width], index.set_names(names))
    assert "left out" in assert_reads(frame.to_csv(**style), ROWS[:, :width])


@pytest.mark.parametrize(
    "text",
    [
        pd.DataFrame(ROWS).add_prefix("s").rename_axis("pulse").to_csv(),
        pd.DataFrame(ROWS, INDEXES["shuffled"]).add_prefix("t").to_csv(),
        pd.DataFrame(ROWS, INDEXES["two levels"]).add_prefix("s").to_csv(),
        pd.DataFrame(ROWS, DATES, np.arange(40) * 0.15).to_csv(),
        pd.DataFrame(ROWS, columns=np.arange(40) * 0.15).to_csv(),
        pd.DataFrame(ROWS).assign(label="walker").to_csv(index=False),
        pd.DataFrame(ROWS).assign(time=np.arange(16) / 10).to_csv(),
        pd.DataFrame(ROWS).to_csv(sep=" "),
        pd.DataFrame(ROWS).add_prefix("s").to_string(),
        "Rate,1e6\n" + pd.DataFrame(ROWS, DATES).to_csv(),
    ],
    ids=range(10),
)
def test_pandas_with_other_columns(text):
    assert_reads(text, ROWS)


def test_pandas_with_any_column_numbers_over_dates():
    assert_reads(pd.DataFrame(ROWS[:, :3], DATES, [7, 3, 5]).to_csv(), ROWS[:, :3])


def test_a_first_row_is_not_lost_as_a_header():
    assert_reads("ok;0\nrun1;-3\nrun2;-3\nrun3;4\nrun4;1\n", np.c_[[0, -3, -3, 4, 1]])
    for first in "", "about 0":
        with pytest.raises(InputError, match="line 2 is not numbers"):
            read(f"Zeit,a,b\n{first},0.5,0.7\n" + lines(np.c_[TIMES, PAIRS]))


def test_a_row_of_ranges_with_no_label_gets_a_note():
    text = pd.DataFrame(ROWS, columns=np.arange(40) * 0.15).to_csv(index=False)
    assert "first row rises evenly" in read(text)[1]


def labview(rows, remark=""):
    heading = (
        "Channels\t2\t\t\nSamples\t640\t640\t\nDate\t2024/01/01\t2024/01/01\t\n"
        "X0\t0.0E+0\t0.0E+0\t\nDelta_X\t0.001\t0.001\t\n***End_of_Header***\t\t\t\n"
        "X_Value\tVoltage_0\tVoltage_1\tComment\n"
    )
    return "\t\n" + heading + lines(rows, between="\t").replace("\n", f"{remark}\n", 1)


@pytest.mark.parametrize("times", [TIMES, [""] * 640], ids=["x", "no x"])
@pytest.mark.parametrize("remark", ["", "\tfirst try"])
@pytest.mark.parametrize("mark", ".,")
@pytest.mark.parametrize("length", [640, 160])
def test_labview_measurement_files(times, remark, mark, length):
    rows = [[time, *pair] for time, pair in zip(times, PAIRS, strict=True)]
    text = "LabVIEW Measurement\t\nWriter_Version\t2\nSeparator\tTab\n***End_of_Header***\t\n"
    text += "".join(labview(rows[k : k + length], remark) for k in range(0, 640, length))
    notes = assert_reads(text.replace(".", mark), PAIRS, name="a.lvm")
    assert ("repeat the heading" in notes) == (length < 640)


def test_labview_with_one_channel_and_no_times():
    text = labview([["", value] for value in PAIRS[:, 0]], "\tfirst try")
    assert_reads(text.replace("\tVoltage_1", ""), PAIRS[:, :1])


def test_an_oscilloscopes_settings_beside_its_samples():
    settings = ["Record Length,640,", "Sample Interval,1e-3,", ",,", "Source,CH1,"] + [",,"] * 636
    table = np.c_[TIMES, PAIRS[:, 0]]
    text = lines([[each, *row, ""] for each, row in zip(settings, table, strict=True)])
    assert "rises evenly" in assert_reads(text, table)


def test_a_setting_above_dated_rows_is_not_a_sample():
    text = lines([[f"12:00:{k:02}", value] for k, value in enumerate(ROWS[0])])
    assert_reads("Rate,1e6\nTime,Value\n" + text, ROWS[:1].T)
    with pytest.raises(InputError, match="line 1 is not numbers"):
        read("Rate,1e6\n" + text)


@pytest.mark.parametrize("between", [" ", ",", "\t", ";"])
@pytest.mark.parametrize(
    "form",
    [
        "%.18e",
        "%8.4f",
        "%+.4f",
        "%-9.4f",
        "% .4f",
        "%14.6E",
        ["%.4f%+.4fi"] * 40,
        ["%.4f %+.4fj"] * 40,
        ["%.4f %+.4f i"] * 40,
        ["%.4f + %.4fi"] * 40,
        ["%.4f + %.4fim"] * 40,
        ["%.4f + %.4f*I"] * 40,
        ["%.4f %.4fj"] * 40,
        ["%9.4f %9.4fj"] * 40,
        ["(%.4f%+.4fi)"] * 40,
        ["(%.4f,%.4f)"] * 40,
    ],
    ids=lambda form: form if isinstance(form, str) else form[0],
)
def test_complex_numbers_in_any_spelling(form, between):
    np.savetxt(saved := io.StringIO(), Z, form, between)
    assert_reads(saved.getvalue(), Z)


def test_complex_numbers_with_the_unit_first_or_a_decimal_comma():
    assert_reads(lines(Z, lambda z: f"{z.real} {'+-'[int(z.imag < 0)]} j{abs(z.imag)}"), Z)
    assert_reads(lines(Z, "{0.real:.4f} {0.imag:+.4f} i".format, "\t").replace(".", ","), Z)


def test_complex_parts_in_two_cells_get_a_note():
    assert "no real part" in read(lines(PAIRS, between=",").replace("\n", "i\n"))[1]


def test_one_pair_on_a_line():
    assert_reads(lines(PAIRS[:, None], "({0[0]},{0[1]})".format), PAIRS @ [[1], [1j]])
    assert_reads("(3,4)\n(-1,2)\n(5,6)\n", np.array([[3 + 4j], [-1 + 2j], [5 + 6j]]))
    with pytest.raises(InputError, match="not"):  # a spreadsheet's negative numbers
        read("1,5;2,5\n(1,5);2,5\n3,5;1,5\n")


SILENCE = np.zeros((900, 40))
LOUD = np.round(abs(ROWS), 3) + 1


def with_comma(value):
    return f"{value:.3f}".replace(".", ",") if value else "0"


@pytest.mark.parametrize("between", [";", "\t", " "])
@pytest.mark.parametrize("end", [LOUD, np.round(ROWS, 3)], ids=["unclear", "clear"])
def test_a_decimal_comma_after_a_silent_start(between, end):
    table = np.r_[SILENCE, end]
    assert "decimal marks" in assert_reads(lines(table, with_comma, between), table)


def test_thousands_marks_that_show_only_late():
    table = np.r_[np.tile(np.round(100 * LOUD) + 1000, (30, 1)), [[1_234_567] * 40]]
    assert_reads(lines(table, "{:,.0f}".format, ";"), table)
    table[-1] = 512
    with pytest.raises(InputError, match=r"thousands mark.*--decimal"):
        read(lines(table, "{:,.0f}".format, ";"))
    with pytest.raises(InputError, match=r"thousands mark.*--decimal"):
        read(lines(np.r_[SILENCE, SILENCE + 5, SILENCE, LOUD * 1000], "{:,.0f}".format, ";"))


@pytest.mark.parametrize("between", ",;")
def test_three_decimals_beside_an_index(between):
    frame = pd.DataFrame(LOUD)
    assert_reads(frame.to_csv(sep=between, float_format="%.3f"), LOUD)


def test_three_decimals_beside_whole_numbers_between_commas():
    assert_reads("512,1.024\n7,2.047\n", np.array([[512, 1.024], [7, 2.047]]))


def test_complex_numbers_after_a_real_start():
    assert_reads(lines(SILENCE, "{:g}".format) + lines(Z), np.r_[SILENCE, Z])


@pytest.mark.parametrize("level", [12, 32, 50, 100])
@pytest.mark.parametrize(
    ("name", "dtype"), [("a.bin", "ru8"), ("a.dat", "ri8"), ("a.txt", "ru8"), ("a.cs8", None)]
)
def test_quiet_8_bit_samples_are_not_text(level, name, dtype):
    samples = (level + 3 * np.random.default_rng(0).standard_normal(4096)).astype("i1")
    samples.tofile(name)
    values, _, notes = imported(
        name,
        dtype=dtype,
        samples=64,
        unsigned="plain" if dtype == "ru8" else "signed",
        domain="range",
    )
    expected = samples if dtype else samples.reshape(-1, 2) @ [1, 1j]
    np.testing.assert_array_equal(values.ravel(), expected)
    assert "text" not in notes


@pytest.mark.parametrize("text", [lines(ROWS), lines([PAIRS.ravel()]), json.dumps(ROWS.tolist())])
@pytest.mark.parametrize(("name", "dtype"), [("a.bin", "ru8"), ("a.cu8", None)])
def test_text_that_is_read_as_binary_gets_a_note(text, name, dtype):
    assert "looks like text" in read(text, name=name, dtype=dtype)[1]


@pytest.mark.parametrize(
    "form", ["{}{:+}i", "{} {:+} i", "({}{:+}j)", "{} + {}j", "{}{:+}I", "{} + {}im"]
)
def test_complex_numbers_in_json(form):
    rows = [[form.format(z.real, z.imag) for z in row] for row in Z]
    assert_reads(json.dumps(rows), Z, name="a.json")


def json_lines(*records):
    return "".join(json.dumps(each) + "\n" for each in records)


def test_json_lines_with_records_of_other_kinds():
    frames = [{"t": k, "adc": row} for k, row in enumerate(ROWS.tolist())]
    text = json_lines({"fs": 1e6}, *frames[:5], {"t": 4, "event": "hot"}, *frames[5:])
    assert "2 record(s) have no 'adc'" in assert_reads(text, ROWS, var="adc", name="a.jsonl")
    assert_reads(json_lines({"fs": 1e6}, *ROWS.tolist()), ROWS, var="data", name="a.jsonl")
    text = json_lines({"fs": 1e6}, {"re": 1, "im": 2}, {"im": 3}, {"re": 4, "im": 5})
    assert_reads(text, np.array([1, np.nan, 4]), var="re", name="a.jsonl")


def test_a_comma_in_a_json_string_is_not_guessed_at():
    text = json.dumps({"a": [["1,024", "2,048"]], "b": [1, 2], "at": ["2024-01-01"]})
    assert read(text, name="a.json")[1].count("is not read") == 1


def test_columns_are_left_out_of_a_whole_import():
    Path("a.csv").write_text(
        "a,Zähler,b\n" + lines(np.c_[PAIRS[:, 0], COUNT, PAIRS[:, 1]]), "utf-8"
    )
    samples, _, notes = imported("a.csv", axes="sample,channel", samples=40)
    np.testing.assert_allclose(samples, PAIRS.reshape(16, 40, 2).transpose(0, 2, 1), atol=1e-6)
    assert "column 'Zähler' rises evenly, and was left out" in notes
