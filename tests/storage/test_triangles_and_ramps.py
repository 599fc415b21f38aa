"""Triangular sweeps and free-running ramps, from a model of the transmitted frequency."""

import numpy as np
import pytest
from scipy.io import wavfile

import hil
from hil.errors import InputError
from hil.storage.reader import Reader
from tests.storage.frames import coffee_can, imported
from tests.support import noise

pytestmark = pytest.mark.usefixtures("folder")

AXES = "pulse,sample"
MOVER = (10, 3, 0.2)  # its cell, its amplitude, and its Doppler in turns a period
CLUTTER = ((23.4, 30, 0), (5.7, 20, 0), (37.2, 8, 0))
SCENES = {
    "both": (MOVER, *CLUTTER),
    "mover": ((10.2, 30, 0.2),),
    "still": CLUTTER,
    "strong mover": ((10, 60, 0.2), *CLUTTER),
}
PARTS = pytest.mark.parametrize("part", [np.asarray, np.real], ids=["complex", "real"])


def beat(periods, scene=SCENES["both"], *, triangle=True, seed=0):
    """At times that are counted in periods of the ramp."""
    rng = np.random.default_rng(seed)
    frequency = 1 - np.abs(1 - 2 * (periods % 1)) if triangle else periods % 1
    echoes = (
        size * np.exp(2j * np.pi * (cell * frequency + doppler * periods + rng.random()))
        for cell, size, doppler in scene
    )
    return sum(echoes) + noise(rng, *periods.shape)


def rows(samples=256, count=64, start=0.0, **model):
    periods = start + (np.arange(count * samples) + 0.5) / samples
    return beat(periods, **model).reshape(count, samples)


def mover(samples):
    """The cell and the Doppler of the strongest mover, and its power over the median in dB."""
    moving = samples[:, 0] - samples[:, 0].mean(axis=0)
    pulses, n = moving.shape
    power = np.abs(np.fft.fft2(moving * np.outer(np.hanning(pulses), np.hanning(n)))) ** 2
    power = power[:, : n // 2] if np.isrealobj(samples) or not samples.imag.any() else power
    doppler, cell = np.unravel_index(power.argmax(), power.shape)
    return cell, np.fft.fftfreq(pulses)[doppler], power


def assert_mover(samples, doppler=0.2):
    cell, found, _ = mover(samples)
    assert (cell, found) == (10, pytest.approx(doppler, abs=0.02))


def load(values, **flags):
    np.save("a.npy", values)
    return imported("a.npy", **{"axes": AXES if values.ndim == 2 else "sample"} | flags)


@PARTS
@pytest.mark.parametrize("scene", SCENES)
@pytest.mark.parametrize("samples", [256, 128], ids=["halves", "alternate"])
def test_a_triangle_is_noticed(part, scene, samples):
    notes = load(part(rows(scene=SCENES[scene])).reshape(-1, samples))[2]
    assert "triangular" in notes
    assert "--sweep" in notes
    assert ("in turn" in notes) == (samples == 128)
    assert "--find-ramps" not in notes


@PARTS
def test_a_triangle_that_starts_anywhere_is_noticed(part):
    assert "--find-ramps" in load(part(rows(start=0.27)))[2]


@PARTS
@pytest.mark.parametrize("seed", range(12))
def test_a_sawtooth_or_noise_is_never_called_triangular(part, seed):
    rng = np.random.default_rng(seed)
    count, samples = rng.choice([1, 2, 4, 16, 64]), rng.choice([16, 33, 128, 256])
    tone = 50 * np.exp(2j * np.pi * (4 + seed) * (np.arange(samples) - (samples - 1) / 2) / samples)
    scenes = [rows(samples, count, scene=x, triangle=False, seed=seed) for x in SCENES.values()]
    alternating = tone * (-1) ** np.arange(count)[:, None]
    for values in (*scenes, noise(rng, count, samples), tone + 0 * scenes[0], alternating):
        assert "triangular" not in load(part(values))[2]


@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("ti-openradar/doppler_example_1.npy", {"axes": "pulse,channel,sample"}),
        ("siradar-out-and-back/out-and-back.json", {"axes": "pulse,sample+iq"}),
        ("cw-two-cars/two-cars.wav", {"samples": 882, "pulses": 16}),
    ],
)
def test_no_public_recording_is_called_triangular(public_data, name, flags):
    assert "triangular" not in imported(public_data(name), **flags)[2]


@PARTS
@pytest.mark.parametrize("sweep", ["up", "down"])
@pytest.mark.parametrize("samples", [256, 128], ids=["halves", "alternate"])
def test_either_sweep_gives_the_range_the_doppler_and_the_scales(part, sweep, samples):
    scales = {"sample_rate_hz": 1e6, "slope_hz_per_s": 1e12, "speed_mps": 3e8}
    got, setup, notes = load(part(rows()).ravel(), samples=samples, sweep=sweep, **scales)
    assert got.shape == (64, 1, 128)
    assert_mover(got)
    assert setup.sampling.prt_s == pytest.approx(256e-6)
    assert setup.sampling.cell_m == pytest.approx(3e8 / (2 * 128e6))
    assert "do not confirm" not in notes


@pytest.mark.parametrize("sweep", ["up", "down"])
@pytest.mark.parametrize("samples", [256, 128])
def test_complex_samples_show_which_sweep_comes_first(sweep, samples):
    assert_mover(load(rows(start=0.5).reshape(-1, samples), sweep=sweep)[0])
    assert_mover(load(rows().conj().reshape(-1, samples), sweep=sweep, conjugate=True)[0])


@PARTS
@pytest.mark.parametrize("sweep", ["up", "down"])
def test_a_sweep_keeps_its_if(part, sweep):
    values = part(rows(scene=(MOVER, (15.3, 30, 0))) * np.exp(2j * np.pi * np.arange(256) / 4))
    cell, doppler, _ = mover(load(values, sweep=sweep, if_hz=250, sample_rate_hz=1000)[0])
    assert (cell, doppler) == (32 + 10, pytest.approx(0.2, abs=0.02))


def test_sweeps_of_unsigned_values_are_decoded_and_then_kept_in_part():
    signed = np.rint(10 * rows().real).astype("i2")
    got = load(signed.view("u2"), sweep="down", keep=100)[0]
    np.testing.assert_array_equal(got[:, 0], signed[:, ::-1][:, :100])


@pytest.mark.parametrize(("samples", "prt_s", "cell_m"), [(256, 1e-3, 1), (128, 2e-3, 0.5)])
def test_a_recordings_own_scales_and_times_follow_the_sweep(samples, prt_s, cell_m):
    np.save("a.npy", rows().reshape(-1, samples))
    flags = {"prt_s": 1e-3, "cell_m": 0.5, "pulses": 32, "frame_s": 0.1}
    whole = hil.import_file("a.npy", "whole.h5", axes=AXES, domain="fmcw", **flags)
    sampling = imported(whole.path, sweep="up")[1].sampling
    assert (sampling.prt_s, sampling.cell_m) == (prt_s, cell_m)
    with Reader(whole.path.with_name("out.h5")) as reader:
        assert [x.time_s for x in reader] == pytest.approx(0.1 * np.arange(whole.cpis))


@pytest.mark.parametrize("sweep", ["up", "down"])
@pytest.mark.parametrize("duty", [0.5, 0.02], ids=["square", "trigger"])
def test_a_sync_channel_gives_either_sweep(sweep, duty):
    periods = 0.7 + (np.arange(66 * 256) + 0.5) / 256
    sound = np.c_[100 * beat(periods).real, np.where(periods % 1 < duty, 9000, -9000)]
    wavfile.write("a.wav", 25600, sound.astype("i2"))
    got, setup, _ = imported("a.wav", sync_channel=1, sweep=sweep)
    assert got.shape[1:] == (1, 128)
    assert_mover(got)
    assert setup.sampling.prt_s == pytest.approx(0.01)


def test_the_flag_stands_without_a_triangle_and_needs_fmcw():
    got, _, notes = load(rows(triangle=False), sweep="up")
    assert got.shape[-1] == 128
    assert "do not confirm" in notes
    with pytest.raises(InputError, match="--sweep applies to --domain fmcw"):
        load(rows(), sweep="up", domain="range")


def free_running(period, drift, start=0.63, count=128):
    """The time in ramps at each sample. The rate wanders by `drift` of itself."""
    sample = np.arange(round(count * period))
    return start + np.cumsum(1 + drift * np.sin(2 * np.pi * sample / len(sample))) / period


@pytest.mark.slow
@PARTS
@pytest.mark.parametrize("scene", ["both", "mover", "strong mover"])
@pytest.mark.parametrize(("period", "drift"), [(200, 0), (203.37, 0), (191.8, 0.003)])
def test_the_starts_of_a_free_running_sawtooth_are_found(part, scene, period, drift):
    periods = free_running(period, drift)
    stream = part(beat(periods, SCENES[scene], triangle=False))
    got, setup, notes = load(stream, samples=200, find_ramps=True, sample_rate_hz=1e3)
    assert len(got) == 127
    assert_mover(got)
    assert setup.sampling.prt_s == pytest.approx(period / 1e3, rel=2e-4)
    start = float(notes.split("from sample ")[1].split(",")[0])
    assert start == pytest.approx(np.searchsorted(periods, 1), abs=2)
    assert "unlike" not in notes


@pytest.mark.slow
@PARTS
@pytest.mark.parametrize("sweep", ["up", "down"])
@pytest.mark.parametrize("about", [400, 200], ids=["triangle", "one sweep"])
@pytest.mark.parametrize("scene", ["both", "mover"])
def test_the_turning_points_of_a_free_running_triangle_are_found(part, sweep, about, scene):
    stream = part(beat(free_running(407.3, 0.002), SCENES[scene]))
    flags = {"samples": about, "find_ramps": True, "sample_rate_hz": 1e3}
    got, setup, _ = load(stream, sweep=sweep, **flags)
    assert_mover(got)
    assert setup.sampling.prt_s == pytest.approx(0.4073, rel=2e-4)
    assert "triangular" in load(stream, **flags)[2]


@PARTS
def test_still_echoes_cancel_from_ramp_to_ramp(part):
    """Timing from the flybacks alone leaves them only about 25 dB down."""
    stream = part(
        beat(free_running(203.37, 0.002), [(x, 10 * y, 0) for x, y, _ in CLUTTER], triangle=False)
    )
    got = load(stream, samples=200, find_ramps=True)[0][:, 0, 10:-10]
    assert np.mean(np.abs(got - got.mean(axis=0)) ** 2) < 1e-3 * np.mean(np.abs(got) ** 2)


def test_a_gap_in_the_stream_is_mentioned():
    stream = beat(free_running(203.37, 0), triangle=False)
    assert (
        "unlike the rest"
        in load(np.delete(stream, range(20_000, 20_070)), samples=200, find_ramps=True)[2]
    )


@PARTS
@pytest.mark.parametrize("kind", ["noise", "silence", "tone", "another period"])
def test_a_stream_with_no_such_ramp_is_refused(part, kind):
    hiss = noise(np.random.default_rng(0), 20_000)
    stream = {
        "noise": hiss,
        "silence": 0 * hiss,
        "tone": hiss + 30 * np.exp(0.31j * np.arange(20_000)),
        "another period": beat(free_running(290, 0), triangle=False),
    }[kind]
    with pytest.raises(InputError, match="found no ramp"):
        load(part(stream), samples=200, find_ramps=True)


def test_finding_ramps_needs_one_stream_and_a_rough_period():
    with pytest.raises(InputError, match="needs --samples"):
        load(rows().ravel(), find_ramps=True)
    with pytest.raises(InputError, match="one stream"):
        load(rows(), samples=256, find_ramps=True)
    with pytest.raises(InputError, match="leave out --sync-channel"):
        load(coffee_can(), axes="sample,channel", sync_channel=1, find_ramps=True)
