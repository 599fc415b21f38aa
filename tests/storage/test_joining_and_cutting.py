"""Several files as one, sweeps cut on a sync, and changes to the samples."""

from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage, signal
from scipy.io import savemat, wavfile

from hil.dsp.matched_filter import MatchedFilter
from hil.errors import InputError
from hil.storage.reader import Reader
from tests.storage.frames import (
    CLEAN,
    assert_clean,
    coffee_can,
    imported,
    strongest_cells,
    two_lanes,
)
from tests.support import hil, hil_json, noise

pytestmark = pytest.mark.usefixtures("folder")

AXES = "pulse,channel,sample"


def test_a_folder_or_a_list_of_frames_joins_in_natural_order():
    Path("frames").mkdir()
    for number, frame in enumerate(np.split(CLEAN, 12), 1):
        savemat(f"frames/frame{number}.mat", {f"adc{number}": frame})
    files = sorted(Path("frames").iterdir())
    Path("frames/notes.txt").write_text("run 3")
    Path("frames/._frame1.mat").write_text("left by macOS")
    assert "left out: notes.txt" in assert_clean("frames", axes=AXES)
    assert "span files" in assert_clean(files, axes=AXES, pulses=32)
    hil("import", *files, "--out", "b.h5", "--axes", AXES, "--domain", "fmcw")
    assert strongest_cells("b.h5") == [20] * 12
    # Between frames the radar may pause, so a CPI that fits within one does not span two.
    assert_clean(
        files, CLEAN.reshape(12, 16, 4, 64)[:, :12].reshape(-1, 4, 64), axes=AXES, pulses=12
    )
    savemat("frames/frame13.mat", {"adc": CLEAN[:16, :3]})
    with pytest.raises(InputError, match=r"frame13.mat has 3 channels.*frame1.mat has 4"):
        imported("frames", axes=AXES)


@pytest.mark.parametrize(
    "names",
    [
        "adc.1 adc.2 adc.10 adc.11",
        "1700000000.25.bin 1700000000.5.bin 1700000000.75.bin 1700000001.0.bin",
        "run1.2.bin RUN1.9.BIN run1.10.bin run2.1.bin",
    ],
)
def test_numbered_endings_and_times_join_in_order_among_many_small_files(names):
    Path("run").mkdir()
    for name, piece in zip(names.split(), np.split(CLEAN, 4), strict=True):
        piece.transpose(0, 2, 1).astype("c8").tofile(f"run/{name}")
    flags = {"dtype": "cf32", "channels": 4, "samples": 64}
    assert_clean(sorted(Path("run").iterdir()), **flags)
    for number in range(5):
        Path(f"run/{number}.json").write_text("{}")
    Path("run/all.zip").write_bytes(bytes(1 << 21))
    assert_clean("run", **flags)


def test_files_of_one_pulse_or_of_one_stretch_of_a_stream():
    for number, pulse in enumerate(CLEAN[:32]):
        np.save(f"{number}.npy", pulse)
    assert_clean(list(Path().glob("*.npy")), CLEAN[:32], axes="channel,sample")
    stream = CLEAN.real.transpose(0, 2, 1).reshape(-1, 4).astype("i2")
    for name, piece in zip("ab", np.split(stream, [1001]), strict=True):
        wavfile.write(f"{name}.wav", 8000, piece)
    assert_clean(["a.wav", "b.wav"], CLEAN.real, samples=64)


def test_channels_and_parts_saved_as_separate_files():
    names = ["left", "middle", "inner", "right"]
    for channel, name in enumerate(names):
        np.savetxt(f"{name}-i.txt", CLEAN[:, channel].real, "%d")
        np.savetxt(f"{name}-q.txt", CLEAN[:, channel].imag, "%d")
    flags = "--axes", "pulse,sample", "--domain", "fmcw", "--pulses", 16
    hil("import", "left-i.txt", "--imag", "left-q.txt", "--out", "a.h5", *flags)
    assert strongest_cells("a.h5") == [20] * 12
    assert_clean("left-i.txt", CLEAN[:, :1], imag="left-q.txt", axes="pulse,sample")
    i, q = ([f"{name}-{part}.txt" for name in names] for part in "iq")
    assert_clean(i, imag=q, join="channel", axes="pulse,sample")
    with pytest.raises(InputError, match="but --imag has"):
        imported(i, imag=q[:3], join="channel", axes="pulse,sample")


def test_channels_are_chosen_with_their_positions():
    np.save("a.npy", CLEAN)
    assert_clean("a.npy", CLEAN[:, [3, 0, 1]], axes=AXES, use_channels="3,0:2")
    setup = imported("a.npy", axes=AXES, use_channels=[0, 3], positions_wavelengths=[0, 1, 2, 4])[1]
    assert setup.sampling.positions_wavelengths == ((0, 0), (4, 0))
    with pytest.raises(InputError, match="0 to 3"):
        imported("a.npy", axes=AXES, use_channels=[4])


def test_conjugating_is_suggested_and_undoes_a_mirror():
    np.save("a.npy", CLEAN.conj())
    assert "add --conjugate" in imported("a.npy", axes=AXES, pulses=16)[2]
    assert "--conjugate" not in assert_clean("a.npy", axes=AXES, conjugate=True)
    np.save("a.npy", CLEAN)
    assert "leave out --conjugate" in imported("a.npy", axes=AXES, conjugate=True)[2]
    np.save("a.npy", noise(np.random.default_rng(0), 16, 1, 64))
    assert "--conjugate" not in imported("a.npy", axes=AXES)[2]
    np.save("a.npy", np.int16([[5, -32768], [-6, 7]]))
    assert imported("a.npy", axes="sample,iq", conjugate=True)[0].ravel().tolist() == [
        5 + 32767j,
        -6 - 7j,
    ]


def test_sweeps_are_cut_on_a_sync_channel():
    wavfile.write("a.wav", 44100, coffee_can().astype("i2"))
    flags = "--sync-channel", 1, "--sync-edge", "rising", "--keep", 880, "--domain", "fmcw"
    assert (
        "1 channel(s) x 64 pulse(s) x 880" in hil("import", "a.wav", "--out", "a.h5", *flags).stderr
    )
    assert strongest_cells("a.h5") == [30]
    assert hil_json("info", "a.h5")["sampling"]["prt_s"] == pytest.approx(1800.5 / 44100, rel=1e-3)
    with pytest.raises(InputError, match="--sync-channel"):
        imported("a.wav", sync_channel=0, keep=880)


def test_a_sync_that_is_inverted_droops_clicks_and_pauses():
    sound = coffee_can()
    wavfile.write("a.wav", 44100, sound.astype("i2"))
    expected = imported("a.wav", sync_channel=1)[0]
    assert expected.shape == (64, 1, 880)
    sound = np.insert(sound, 18_400, np.tile([0, -9000], (9000, 1)), axis=0)
    sound[:, 1] = -signal.lfilter([1, -1], [1, -0.999], sound[:, 1])
    sound[40_000:40_003, 1] *= 3
    wavfile.write("a.wav", 44100, sound[:, ::-1].clip(-32000, 32000).astype("i2"))
    samples, _, notes = imported("a.wav", sync_channel=0, sync_edge="falling")
    np.testing.assert_array_equal(samples, expected)
    assert "1 gap" in notes


@pytest.mark.parametrize("part", [np.asarray, np.real])
def test_an_if_offset_does_not_add_to_range(part):
    """As ADI's Phaser examples sweep: 500 MHz in 300 us, on a tone of 100 kHz."""
    pulse, sample = np.ogrid[:16, :1080]
    beat_hz = 100e3 + 2 * 5.0 / 299_792_458 * 500e6 / 300e-6
    np.save("a.npy", part(np.exp(2j * np.pi * (beat_hz * sample / 4e6 + 0.2 * pulse))))
    flags = {"axes": "pulse,sample", "sample_rate_hz": 4e6, "slope_hz_per_s": 500e6 / 300e-6}
    for if_hz, range_m in (None, 14), (100e3, 5):
        sampling = imported("a.npy", if_hz=if_hz, **flags)[1].sampling
        assert sampling.range_m(strongest_cells()[0]) == pytest.approx(range_m, abs=0.17)


@pytest.mark.parametrize("if_hz", [None, 0.3, 1.3])
def test_decimation_filters_and_keeps_ranges(if_hz):
    pulse, cell = np.ogrid[:16, :800]
    echo = np.exp(-(((cell - 400) / 40) ** 2) + 2j * np.pi * (0.2 * pulse + (if_hz or 0) * cell))
    data = echo + noise(np.random.default_rng(0), 16, 800)
    np.save("a.npy", data.real if if_hz else data)
    flags = {"axes": "pulse,sample", "domain": "range", "cell_m": 0.01, "sample_rate_hz": 1}
    samples, setup, _ = imported("a.npy", decimate=20, if_hz=if_hz, **flags)
    assert setup.sampling.range_m(strongest_cells()[0]) == pytest.approx(4)
    assert np.abs(samples[:, 0, 20]).mean() == pytest.approx(1, abs=0.15)
    assert np.mean(np.abs(samples[:, 0, :14]) ** 2) == pytest.approx(
        0.1 if if_hz else 0.05, rel=0.3
    )


CHIRP = np.exp(1j * np.pi * np.arange(1000) ** 2 / 2000)


@pytest.mark.parametrize("cell", [91, 995])
@pytest.mark.parametrize(
    "replica", [CHIRP, np.r_[CHIRP[::10], np.zeros(900)]], ids=["full", "padded"]
)
def test_a_replica_that_fills_the_period_compresses_circularly(cell, replica):
    moving = np.roll(replica, cell) * np.exp(2j * np.pi * 0.2 * np.arange(16))[:, None]
    np.savez("a.npz", tx=replica, rx=moving + noise(np.random.default_rng(0), 16, 1000))
    setup = imported("a.npz", axes="pulse,sample", domain="raw", replica="tx")[1]
    assert (setup.n_cells, strongest_cells()) == (1000, [cell])
    matched = MatchedFilter(setup, "hann")
    alone = matched(np.c_[moving[0].real, moving[0].imag][None, None])[0, 0]
    model = matched.point(np.array([cell]), matched.correlation)[0]
    np.testing.assert_allclose(model, alone / np.abs(alone).max(), atol=1e-4)


def test_a_smooth_signal_is_not_flagged_as_clipped_until_it_is():
    white = np.random.default_rng(0).standard_normal((192, 827, 2))
    smooth = 4 * ndimage.gaussian_filter1d(
        np.round(ndimage.gaussian_filter1d(white, 40, axis=1) * 40), 2, axis=1
    )
    for values, count in (
        (smooth, 0),
        (np.clip(ndimage.gaussian_filter1d(white, 10, axis=1) * 9000, -2048, 2047), 12),
    ):
        np.save("a.npy", np.round(values) @ [1, 1j])
        imported("a.npy", axes="pulse,sample", domain="range", pulses=16)
        assert hil_json("info", "out.h5")["flags"]["clipped"] == count


def test_frames_with_pauses_between_them_get_their_times():
    two_lanes().tofile("a.bin")
    flags = {"dtype": "dca1000-2lane", "channels": 4, "samples": 64, "transmitters": 2}
    flags |= {"axes": "cpi+pulse=96,channel,sample", "prt_s": 1e-3, "frame_s": 0.1}
    assert_clean("a.bin", CLEAN.reshape(96, 8, 64), **flags)
    with Reader(Path("out.h5")) as reader:
        times_s = [burst.time_s for burst in reader]
    assert times_s == pytest.approx([0, 0.016, 0.032, 0.1, 0.116, 0.132])
    assert "0.132 s from the first" in hil("info", "out.h5").stdout
