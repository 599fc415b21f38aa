"""A pulse table is transmitted, so it is read as its header says, or else refused."""

import logging

import numpy as np
import pytest

from hil.errors import InputError
from hil.formats.pulse_files import read_pulse
from tests.support import small_profile

HUMP = [0.25, 0.5, 1, 0.5, 0.125]
TURNS = [1, 1j, -1, -1j]
PAIRS = [1, 0.5 - 0.25j, -0.125j]


def read(folder, text, encoding="utf-8"):
    (folder / "a.csv").write_bytes(text.encode(encoding))
    return read_pulse(folder / "a.csv")


@pytest.mark.parametrize(
    ("text", "samples", "said"),
    [
        ("Amplitude\n0,25\n0,5\n1,0\n0,5\n0,125\n", HUMP, "commas are decimal marks"),
        ('"0,25"\n"0,5"\n1\n"0,5"\n"0,125"\n', HUMP, "commas are decimal marks"),
        ("2,5E-01\n5,0E-01\n1,0E+00\n5,0E-01\n1,25E-01\n", HUMP, "real values"),
        ("1 0\n0,5 -0,25\n0 -0,125\n", PAIRS, "I from column 1"),
        ("I\tQ\n1\t0\n0,5\t-0,25\n0\t-0,125\n", PAIRS, "I from 'I'"),
        ("I;Q\n2.048,0;0\n1.024;-512\n0;-256\n", PAIRS, "commas are decimal marks"),
        ('I,Q\n"2,048.0",0\n"1,024",-512\n0,-256\n', PAIRS, "I from 'I'"),
        ("8,0\n4,-2\n0,-1\n", PAIRS, "Q from column 2"),
        ("I,Q\n2,0\n0,2\n1,1\n", [1, 1j, 0.5 + 0.5j], "I from 'I'"),
        ("1,0\n-1,0\n1,0\n", [1, -1, 1], "column 1"),
        ("mag,phase_deg\n1,0\n1,90\n1,180\n1,270\n", TURNS, "phase in degrees from 'phase_deg'"),
        (f"# Phase (rad) Amplitude\n0 2\n{np.pi / 2} 2\n", [1, 1j], "radians"),
        ("Magnitude,Phase\ndB,°\n0,0\n-20,90\n", [1, 0.1j], "decibels"),
        ("phase_deg\n0\n90\n180\n270\n", TURNS, "degrees"),
        ("time_s,amplitude\n0,0.25\n3.3e-8,0.5\n6.5e-8,1.0\n9.8e-8,0.5\n", HUMP[:4], "'time_s' is"),
        ("Zeit (s),Amplitude\n0,0.25\n1,0.5\n2,1.0\n3,0.5\n", HUMP[:4], "'Zeit (s)' is left"),
        ("n,imag,real\n1,0,1\n2,-0.25,0.5\n3,-0.125,0\n", PAIRS, "I from 'real'"),
        (",0\n0,1.0\n1,1.0\n2,-1.0\n3,1.0\n4,-1.0\n", [1, 1, -1, 1, -1], "index is left out"),
        (",0\n0,1\n1,1\n2,-1\n", [1, 1, -1], "index is left out"),
        (",0,1\n0,1.0,0.0\n1,0.5,-0.25\n2,0.0,-0.125\n", PAIRS, "index is left out"),
        ("0,1\n1.0,0.0\n0.5,-0.25\n0.0,-0.125\n", PAIRS, "line 1 is a header"),
        ("0\n1.0\n-1.0\n1.0\n", [1, -1, 1], "line 1 is a header"),
        ("0\n0.5\n1\n0.5\n0\n", [0, 0.5, 1, 0.5, 0], "real values"),
        (",0\n0,(1+0j)\n1,(0.5-0.25j)\n2,-0.125j\n", PAIRS, "index is left out"),
        ("Q,I,note\n0,1\n-0.25,0.5\n-0.125,0\n", PAIRS, "I from 'I'"),
        ("I,Q,note\n-,-,-\n1,0,ok\n0.5,-0.25,ok\n0,-0.125,ok\n", PAIRS, "I from 'I"),
        ("Rate,1e6\nI,Q,\n1,0,\n0.5,-0.25,\n,,\n0,-0.125,\n", PAIRS, "lines 1 to 2"),
    ],
)
def test_a_table_is_read_as_it_was_meant_and_says_how(tmp_path, caplog, text, samples, said):
    with caplog.at_level(logging.INFO, "hil"):
        np.testing.assert_allclose(read(tmp_path, text).samples, samples, atol=1e-12)
    assert said in caplog.text
    saved_on_windows = read(tmp_path, text.replace("\n", "\r\n"), "utf-16")
    np.testing.assert_allclose(saved_on_windows.samples, samples, atol=1e-12)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,25\n0,5\n1,0\n", "'0,25' may be two numbers, or one with a decimal comma"),
        ("My pulse\n0,25\n0,5\n1,0\n", "decimal comma"),
        ("1.024;512\n2.047;0\n", "'1.024' may be a decimal or a thousands mark"),
        ("I;Q\n1,024;512\n2,047;0\n", "thousands"),
        ("512\n1.024\n-2.047\n", "thousands"),
        ("mag,phase\n1,0\n1,1.5\n", "column 'phase' needs .* a unit"),
        ("1.0,0\n1.0,90\n1.0,180\n", "may be a phase"),
        ("0,0.25\n1,0.5\n2,1.0\n", "column 1 rises evenly"),
        ("x,y\n1,0.5\n-1,0.5\n", "columns 'x' and 'y'"),
        ("freq_hz,mag\n1,0.5\n2,0.5\n", "'freq_hz'"),
        ("Frequenz,Amplitude\n1,0.5\n2,0.25\n3,1\n4,0.5\n", "'Frequenz'"),
        ("I,Q\n1,0.5\n0.5,1\nI,Q\n1,0.5\n0.5,1\n", "comes again"),
        ("time,I,Q\n0,1,0\n1,1,0\n9,0,1\n", "'time' does not rise evenly"),
        ("# magnitude and phase\n1.0,0\n1.0,1\n", "does not name each column"),
        ("# Q then I\n1.0 0\n-1.0 1\n", "does not name each column"),
        ("0,1\n0.5,0.25\n0.25,0.5\n", "number the columns"),
        ("#N/A\n0.5\n1\n", "line 1 is not numbers"),
        ("O.25\n0.5\n1\n", "line 1 is not numbers"),
        ("0.25x\n0.5\n1\n", "line 1 is not numbers"),
        ("abc,0.5\n0.5,0.5\n1,0.5\n", "line 1 is not numbers"),
        (",0.5\n0.5,0.5\n1,0.5\n", "line 1 is not numbers"),
        ("I,Q\n#N/A,#N/A\n0.5,0.5\n1,0.5\n", "line 2 is not numbers"),
        ("Amplitude\nabc\n0.5\n1\n", "line 2 is not numbers"),
        ("0.5\n0.5,0.5\n1,0.5\n", "line 1 has 1 values"),
    ],
)
def test_a_table_that_can_be_read_two_ways_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


def test_a_time_column_must_agree_with_the_radios_rate(tmp_path):
    waveform = {"kind": "file", "file": str(tmp_path / "a.csv")}
    waveform |= {"bandwidth_hz": None, "duration_s": None}
    read(tmp_path, "time_s,amplitude\n0,0.25\n3.3e-8,0.5\n6.5e-8,1.0\n9.8e-8,0.5\n")
    assert len(small_profile(waveform=waveform).pulse()) == 4
    read(tmp_path, "Time (µs),amplitude\n0,0.25\n1,0.5\n2,1.0\n")
    with pytest.raises(InputError, match=r"gives 1e\+06 samples a second.*sample_rate_hz"):
        small_profile(waveform=waveform)
