"""Burst excision and pulse correction, judged against the same scene without the fault."""

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal.windows import blackmanharris

from benchmarks.scenes.yardstick import CELL_M, PRT_S, echo
from hil.burst import Setup
from hil.config.processing import Processing
from hil.config.sampling import Sampling
from hil.dsp.matched_filter import MatchedFilter
from hil.dsp.repair import Compressor, Repairs
from tests.support import assert_binomial, noise, profile_of, scene_of, simulate


class Radar:
    """Builds dechirped (channel, pulse, sample) scenes over unit noise, and compresses them."""

    def __init__(self, shape=(4, 64, 96), *, taper="hann", blind_cells=0, replica=None, **keys):
        self.rng = np.random.default_rng(0)
        self.shape = shape
        self.channels, self.pulses, self.samples = shape
        self.sampling = Sampling(
            **{"domain": "fmcw"} | keys,
            channels=self.channels,
            pulses=self.pulses,
            samples=self.samples,
            positions_wavelengths=tuple((each / 2, 0) for each in range(self.channels)),
        )
        setup = Setup(self.sampling, Processing(), replica)
        self.filter = MatchedFilter(setup, taper)
        self.compressor = Compressor(setup, self.filter, np.arange(setup.n_cells) >= blind_cells)

    def parts(self, data):
        if self.sampling.real:
            return (data.real * 2**0.5).astype(np.float32)[..., None]
        return np.ascontiguousarray(data, np.complex64)[..., None].view(np.float32)

    def repair(self, data):
        return self.compressor(self.parts(data))

    def plain(self, data):
        return self.filter(self.parts(data))

    def noise(self):
        return noise(self.rng, *self.shape)

    def each_pulse(self):
        return self.rng.standard_normal((self.pulses, 1))

    def _in_cells(self, cells, first, last):
        place = np.arange(self.samples) / self.samples
        return np.fft.ifft(cells * ((first <= place) & (place < last)), norm="ortho")

    def clutter(self, first=0.0, last=1.0):
        return self._in_cells(
            10**1.5 * noise(self.rng, self.channels, 1, self.samples), first, last
        )

    def trees(self, first=0.2, last=0.8, doppler=0.0, spread=0.02):
        lines = self.rng.normal(doppler, spread, (40, self.samples))
        waves = np.exp(2j * np.pi * lines * np.arange(self.pulses)[:, None, None])
        strengths = noise(self.rng, self.channels, *lines.shape) * np.sqrt(1000 / len(lines))
        return self._in_cells(np.einsum("pls,cls->cps", waves, strengths), first, last)

    def echo(self, cell, snr_db, velocity_mps=0.0):
        range_m = cell * CELL_M + velocity_mps * PRT_S * (np.arange(self.pulses) - self.pulses / 2)
        return echo(range_m, self.rng.uniform(-30, 30), snr_db, self.channels, self.samples)

    def _arriving(self, sine):
        return np.exp(1j * np.pi * sine * np.arange(self.channels))[:, None, None]

    def wifi(self, level_db=20, share=0.1):
        hit = self.rng.permutation(self.pulses) < round(share * self.pulses)
        burst = 10 ** (level_db / 20) * noise(self.rng, self.pulses, self.samples)
        return burst * hit[:, None] * self._arriving(-0.6)

    def other_radar(self):
        n = np.arange(self.samples) - self.rng.uniform(0, self.samples, (self.pulses, 1))
        chirp = 30 * np.exp(-((n / 2) ** 2) + 0.4j * n**2 + 9j * self.each_pulse())
        return chirp * self._arriving(0.2)

    def late(self, data, samples_rms):
        beats = np.arange(self.samples) / self.samples
        delay = np.exp(2j * np.pi * samples_rms * self.each_pulse() * beats)
        return np.fft.ifft(np.fft.fft(data) * delay)

    def jitter(self, rms_deg):
        return np.exp(1j * np.radians(rms_deg) * self.each_pulse())

    def floor_db(self, repaired, echoes, thermal):
        """Over the oracle's, in the Doppler bins that the echoes leave clear."""
        clear = doppler_power(self.plain(echoes + 0 * thermal)).mean(axis=0) < 0.05
        assert clear.mean() > 0.2
        oracle = doppler_power(self.plain(echoes + thermal))[:, clear].mean()
        return decibels(doppler_power(repaired)[:, clear].mean() / oracle)

    def assert_untouched(self, data):
        repaired, repairs = self.repair(data)
        assert (repairs.excised, repairs.jitter_deg, repairs.jitter_db) == (0, 0, 0)
        np.testing.assert_array_equal(repaired, self.plain(data))
        return repairs


def decibels(power):
    return 10 * np.log10(power)


def doppler_power(data):
    window = blackmanharris(data.shape[1], sym=False)[:, None]
    moving = data - data.mean(axis=1, keepdims=True)
    return np.abs(np.fft.fft(moving * window, axis=1)) ** 2 / (window**2).sum()


SCENES = {
    "clutter": lambda r: r.clutter(),
    "trees": lambda r: r.clutter() + r.trees(),
    "bright mover": lambda r: r.clutter() + r.echo(40.4, 60, 4),
    "fluctuating": lambda r: r.clutter() + r.echo(40.4, 45, 4) * noise(r.rng, r.pulses, 1),
}
SOUND_SCENES = SCENES | {
    "nothing": lambda r: 0,
    "walking": lambda r: r.clutter() + r.echo(40.4, 60, 25),
    "bright and fluctuating": lambda r: r.echo(40.4, 60, 4) * noise(r.rng, r.pulses, 1),
    "trees alone": lambda r: r.trees(),
    "rain alone": lambda r: r.trees(0, 1, 0.2, 0.04),
    "one mover": lambda r: r.echo(40.4, 60, 4),
    "convoy": lambda r: sum(r.echo(cell, 40, 4) for cell in (20.2, 31.6, 70.1)),
    "slow convoy": lambda r: sum(r.echo(cell, 40, 0.25 * 16 / r.pulses) for cell in (20.2, 70.1)),
}


@pytest.mark.parametrize("shape", [(4, 64, 96), (1, 16, 96), (8, 16, 256)])
@pytest.mark.parametrize("scene", SOUND_SCENES)
def test_sound_data_are_exactly_the_matched_filters(scene, shape):
    radar = Radar(shape)
    for _ in range(4):
        radar.assert_untouched(SOUND_SCENES[scene](radar) + radar.noise())


def test_a_bright_echos_cut_ends_are_no_bursts():
    radar = Radar((1, 16, 96), taper="hamming")
    for _ in range(12):
        radar.assert_untouched(SOUND_SCENES["bright and fluctuating"](radar) + radar.noise())


def test_a_bright_echo_that_walks_through_many_cells_is_no_burst():
    radar = Radar((2, 128, 64))
    for velocity_mps in 17, 21, 24, 28:
        radar.assert_untouched(radar.clutter() + radar.echo(30, 60, velocity_mps) + radar.noise())


def test_few_clean_cpis_get_past_the_screen(monkeypatch):
    radar = Radar((2, 16, 96))
    searched = []
    monkeypatch.setattr(Compressor, "_repair", lambda *_: (searched.append(1), Repairs()))
    for _ in range(300):
        radar.repair(radar.clutter() + radar.echo(40.4, 30, 4) + radar.noise())
    assert len(searched) <= 10  # the 99.9% binomial bound for 1 in 100


@pytest.mark.parametrize("shape", [(4, 64, 96), (1, 32, 96)])
@pytest.mark.parametrize("scene", SCENES)
@pytest.mark.parametrize("bursts", [Radar.wifi, Radar.other_radar])
def test_bursts_go_and_the_holes_modulate_nothing(bursts, scene, shape):
    radar = Radar(shape)
    echoes = SCENES[scene](radar)
    thermal = radar.noise()
    samples = radar.parts(echoes + thermal + bursts(radar))
    samples.flags.writeable = False
    repaired, repairs = radar.compressor(samples)
    assert -1 < radar.floor_db(repaired, echoes, thermal) < 0.2
    assert 0.05 < repairs.excised < 0.12
    assert repairs.jitter_deg == 0


def test_the_floor_keeps_a_gaussian_tail():
    radar = Radar()
    powers = []
    for _ in range(8):
        echoes = radar.clutter() + radar.trees()
        repaired, _ = radar.repair(echoes * radar.jitter(3) + radar.wifi() + radar.noise())
        powers.append(doppler_power(repaired)[:, 14:-13])
    power = np.array(powers) / np.mean(powers)
    assert_binomial((power > -np.log(1e-3)).sum(), power.size, 1e-3, cluster=2)
    assert power.max() < -np.log(1e-3 / power.size)


@pytest.mark.parametrize(("channels", "kept"), [(1, 0.75), (4, 1 - 0.25 / 4)])
def test_a_dim_target_loses_only_the_holes_or_the_nulled_direction(channels, kept):
    radar = Radar((channels, 64, 96))
    target = radar.echo(40, -10, 4)
    rest = radar.clutter() + radar.noise() + radar.wifi(30, 0.25)
    with_target, repairs = radar.repair(rest + target)
    whole = radar.plain(target)
    left = np.vdot(whole, with_target - radar.repair(rest)[0]) / np.vdot(whole, whole)
    assert repairs.kept == pytest.approx(kept, abs=0.01)
    assert repairs.burst_db == pytest.approx(30, abs=1)
    assert kept - 0.02 < left.real < kept + 0.07  # this target is not near the burst's direction


def test_bursts_that_crowd_a_short_cpi_do_not_hide_each_other():
    radar = Radar((2, 8, 32))
    floors = []
    for _ in range(8):
        echoes = radar.clutter()
        thermal = radar.noise()
        repaired, _ = radar.repair(echoes + thermal + radar.other_radar())
        floors.append(radar.floor_db(repaired, echoes, thermal))
    assert np.mean(floors) < 0.2


def test_filling_a_short_cpi_never_makes_it_worse():
    radar = Radar((2, 8, 32))
    for _ in range(40):
        sound = radar.clutter() + radar.echo(14.4, 30, 4) + radar.noise()
        spoilt = sound + radar.other_radar() + radar.wifi(30) * (np.arange(32) < 20)
        left, unrepaired = (
            doppler_power(data - radar.plain(sound)).mean()
            for data in (radar.repair(spoilt)[0], radar.plain(spoilt))
        )
        assert left < 1.1 * unrepaired


def pluto(cpis, name="pluto-1r1t", **keys):
    """Its compressor and filter, complex CPIs, and the noise's amplitude."""
    profile = profile_of(name, waveform={"prt_s": 1e-4})
    setup, bursts = simulate(profile, scene_of(**{"leakage": {"snr_db": 60}} | keys), cpis)
    quiet = simulate(profile, scene_of(), 1, transmit=False)[1][0].samples
    radar = Radar(
        setup.sampling.shape[:3],
        domain="raw",
        taper="hamming",
        blind_cells=4,
        replica=setup.replica,
    )
    return radar, [each.samples @ [1, 1j] for each in bursts], quiet.std() * 2**0.5


ROAD = [{"to_m": 1400, "cnr_db": 30}]


def moving_db(repaired, oracle):
    """The median power of the range-Doppler map, over the oracle's."""
    return decibels(np.median(doppler_power(repaired)) / np.median(doppler_power(oracle)))


@pytest.mark.parametrize("name", ["pluto-1r1t", "pluto-2r2t"])
@pytest.mark.parametrize("part", [1.0, 0.4])
def test_a_pluto_that_loses_five_pulses_keeps_its_floor_and_its_mover(name, part):
    car = {"range_m": 300, "velocity_mps": 150, "snr_db": 45, "swerling": 0}
    radar, cpis, sigma = pluto(3, name, clutter=ROAD, targets=[car])
    for cpi in cpis:
        bursts = sigma * radar.wifi(30, 5 / 16) * (np.arange(radar.samples) < part * radar.samples)
        samples = np.rint(radar.parts(cpi + bursts)).astype(np.int16)
        repaired, repairs = radar.compressor(samples)
        assert repairs.excised == pytest.approx(part * 5 / 16, abs=0.01)
        power = doppler_power(repaired)
        oracle = doppler_power(radar.plain(cpi))
        assert decibels(power.max() / oracle.max()) == pytest.approx(0, abs=0.1)
        assert power[oracle < 3 * sigma**2].max() < 25 * sigma**2
        assert moving_db(repaired, radar.plain(cpi)) < 0.2


def test_spoilt_pulses_of_compressed_data_go_but_a_wide_flash_stays():
    radar = Radar((2, 32, 64), domain="range")
    echoes = radar.clutter()
    thermal = radar.noise()
    repaired, repairs = radar.repair(echoes + thermal + radar.wifi())
    assert repairs.excised == 3 / 32
    assert radar.floor_db(repaired, echoes, thermal) < 0
    flash = radar.wifi(20, 1 / 32) * (np.arange(64) < 20)
    radar.assert_untouched(echoes + thermal + flash)


def test_clicks_leave_a_continuous_wave_record():
    radar = Radar((1, 4096, 1), domain="range", real=True)
    car = 10 * np.exp(0.2j * np.arange(4096))[None, :, None]
    thermal = radar.noise()
    radar.assert_untouched(car + thermal)
    clicks = 200 * np.isin(np.arange(4096), [900, 2000, 2001, 3100])[:, None]
    repaired, repairs = radar.repair(car + thermal + clicks)
    assert 4 <= repairs.excised * 4096 < 12
    assert abs(radar.floor_db(repaired, car, thermal)) < 0.1


FAULTS = {
    "phase": lambda r, x: x * r.jitter(3),
    "gain": lambda r, x: x * (1 + 0.05 * r.each_pulse()),
    "timing": lambda r, x: r.late(x, 0.03),
    "random phase": lambda r, x: x * r.jitter(1000),
    "offset": lambda r, x: x * np.exp(1.3j * np.arange(r.pulses))[:, None],
    "phase and bursts": lambda r, x: x * r.jitter(3) + r.wifi(50),
    "random phase and bursts": lambda r, x: x * r.jitter(1000) + r.wifi(),
}


@pytest.mark.parametrize("scene", SCENES)
@pytest.mark.parametrize("fault", FAULTS)
def test_each_pulses_error_is_corrected(fault, scene):
    radar = Radar()
    echoes = SCENES[scene](radar)
    thermal = radar.noise()
    spoilt = FAULTS[fault](radar, echoes + thermal)
    assert radar.floor_db(radar.plain(spoilt), echoes, thermal) > 2
    assert -0.5 < radar.floor_db(radar.repair(spoilt)[0], echoes, thermal) < 0.2


def test_the_errors_sizes_are_reported():
    radar = Radar()
    gain = radar.jitter(3) * 10 ** (0.4 / 20 * radar.each_pulse())
    _, repairs = radar.repair(radar.late(radar.clutter(), 0.02) * gain + radar.noise())
    assert repairs.jitter_deg == pytest.approx(np.degrees(np.angle(gain).std()), rel=0.05)
    assert repairs.jitter_db == pytest.approx(2 * decibels(abs(gain)).std(), rel=0.05)
    assert repairs.jitter_samples == pytest.approx(0.02, rel=0.3)
    assert (repairs.excised, repairs.kept) == (0, 1)


def test_trees_do_not_spread_into_the_slow_bins_of_clear_cells():
    radar = Radar()
    added = []
    for _ in range(4):
        echoes = radar.clutter() + radar.trees(0.1, 0.75)
        thermal = radar.noise()
        repaired, _ = radar.repair(echoes * radar.jitter(3) + thermal)
        slow = np.s_[:, np.r_[-4:5], 76:]
        oracle = doppler_power(radar.plain(echoes + thermal))[slow].mean()
        added.append(decibels(doppler_power(repaired)[slow].mean() / oracle))
    assert np.mean(added) < 0.2


@pytest.mark.parametrize("fault", ["phase", "timing", "random phase", "phase and bursts"])
def test_real_samples_are_corrected(fault):
    radar = Radar(real=True)
    echoes = radar.clutter(0.04, 0.46)
    thermal = radar.noise()
    repaired, _ = radar.repair(FAULTS[fault](radar, echoes + thermal))
    assert -0.6 < radar.floor_db(repaired, echoes, thermal) < 0.2


def test_transmitters_that_take_turns_have_errors_of_their_own():
    radar = Radar(transmitters=2)
    echoes = radar.clutter()
    thermal = radar.noise()
    jitter = np.repeat([radar.jitter(3), radar.jitter(3)], 2, axis=0)
    assert abs(radar.floor_db(radar.repair(echoes * jitter + thermal)[0], echoes, thermal)) < 0.1


def test_a_fluctuating_walker_between_two_walls_survives():
    radar = Radar((1, 16, 256), real=True)
    for cell in np.linspace(3, 5.4, 8):
        walls = radar.late(radar.echo(3.2, 45) + radar.echo(4.6, 45), 0.09)
        walker = radar.echo(cell, 20) * noise(radar.rng, 16, 1)
        repaired, _ = radar.repair(walls + walker + radar.noise())
        whole = radar.plain(walker)
        whole -= whole.mean(axis=1, keepdims=True)
        assert (np.vdot(whole, repaired) / np.vdot(whole, whole)).real > 0.85


def test_a_random_phase_is_found_under_moving_clutter_in_every_cell():
    radar = Radar()
    sound = radar.clutter() + 0.4 * radar.trees(0, 1) + radar.noise()
    repaired, _ = radar.repair(sound * radar.jitter(1000))
    assert abs(moving_db(repaired, radar.plain(sound))) < 0.3


def test_a_pulse_that_was_not_sent_is_not_amplified():
    radar = Radar()
    gain = 1 + 0.05 * radar.each_pulse()
    gain[30] = 0.05
    echoes = radar.clutter()
    thermal = radar.noise()
    repaired, repairs = radar.repair(echoes * gain + thermal)
    assert radar.floor_db(repaired, echoes, thermal) < 0.2
    assert repairs.jitter_db < 1


def test_a_swaying_body_and_its_mirror_image_give_no_gain():
    radar = Radar((1, 32, 96))
    body = radar.echo(20.3, 50) * radar.jitter(10) * (1 + 0.05 * radar.each_pulse())
    radar.assert_untouched(body + 0.3 * body.conj() + radar.noise())


def test_steady_leakage_outvotes_bodies_that_shake_together():
    radar = Radar((1, 32, 96), blind_cells=6)
    bodies = sum(radar.echo(cell, 50) for cell in (20.3, 35.1, 50.6, 70.2)) * radar.jitter(1000)
    radar.assert_untouched(radar.echo(2.3, 50) + bodies + radar.noise())


def test_a_wide_echo_in_compressed_data_is_one_return():
    radar = Radar((1, 16, 200), domain="range")
    wide = 30 * np.exp(-(((np.arange(200) - 100) / 40) ** 2))
    radar.assert_untouched(wide * radar.jitter(1000) + radar.noise())


def test_a_lone_return_is_a_reference_only_before_the_tested_cells():
    for blind_cells, corrected in (0, False), (6, True):
        radar = Radar((1, 32, 96), blind_cells=blind_cells)
        for rms_deg in 3, 1000:
            echoes = radar.echo(2.3, 60)
            _, repairs = radar.repair(echoes * radar.jitter(rms_deg) + radar.noise())
            assert (repairs.jitter_deg > 2) == corrected


def test_a_loose_phase_that_nothing_confirms_is_left_alone():
    radar = Radar((1, 32, 96))
    echoes = radar.echo(30.3, 50) * radar.jitter(3)
    assert radar.assert_untouched(echoes + radar.noise()).jitter_deg == 0


def test_leakage_with_a_loose_phase_is_not_divided_into_steady_clutter():
    radar = Radar((1, 32, 96), blind_cells=6)
    for rms_deg in 5, 1000:
        leakage = radar.echo(2.3, 60) * radar.jitter(rms_deg)
        radar.assert_untouched(leakage + radar.clutter(0.2, 0.3) + radar.noise())


@pytest.mark.parametrize("clutter", [ROAD, []])
def test_leakage_that_fluctuates_by_itself_is_no_reference(clutter):
    radar, cpis, _ = pluto(4, clutter=clutter, leakage={"snr_db": 60, "fluctuation_db": -20})
    for cpi in cpis:
        radar.assert_untouched(cpi)


def test_a_raw_pulses_fractional_delay_is_corrected():
    radar, cpis, _ = pluto(2, clutter=ROAD)
    for cpi in cpis:
        turns = 0.1 * radar.each_pulse() * np.fft.fftfreq(radar.samples)
        spoilt = np.fft.ifft(np.fft.fft(cpi) * np.exp(2j * np.pi * turns))
        assert moving_db(radar.plain(spoilt), radar.plain(cpi)) > 3
        assert abs(moving_db(radar.repair(spoilt)[0], radar.plain(cpi))) < 0.3


def test_a_rehearsal_reaches_the_search_for_bursts(monkeypatch):
    radar = Radar((2, 16, 96))
    repair = Compressor._repair
    results = []
    monkeypatch.setattr(Compressor, "_repair", lambda *a: results.append(repair(*a)) or results[-1])
    radar.compressor.rehearse()
    assert results[-1][1].excised > 0


@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_the_scale_of_the_data_does_not_matter(scale):
    radar = Radar((2, 16, 96))
    for bursts in radar.wifi(), radar.other_radar():
        data = radar.clutter() * radar.jitter(3) + bursts + radar.noise()
        expected, repairs = radar.repair(data)
        assert min(repairs.excised, repairs.jitter_deg) > 0
        np.testing.assert_allclose(radar.repair(data * scale)[0] / scale, expected, atol=0.1)


@settings(max_examples=150)
@given(
    shape=st.tuples(st.integers(1, 3), st.sampled_from([1, 2, 6, 7, 16, 33]), st.integers(1, 40)),
    domain=st.sampled_from(["raw", "fmcw", "range"]),
    real=st.booleans(),
    taper=st.sampled_from(["hann", "hamming", "blackman", "none"]),
    levels=st.lists(st.sampled_from([0, 1, 1e4]), min_size=5, max_size=5),
    jitter_deg=st.sampled_from([0, 3, 1000]),
    scale=st.sampled_from([1e-30, 1, 1e30]),
    damage=st.sampled_from([None, np.nan, np.inf, "channel", "pulse", "most pulses"]),
)
def test_any_data_pass_without_a_warning(
    shape, domain, real, taper, levels, jitter_deg, scale, damage
):
    real = real and shape[2] > 1
    replica = np.exp(0.3j * np.arange(shape[2] // 3 + 1) ** 2).astype(np.complex64)
    radar = Radar(shape, domain=domain, real=real, taper=taper, replica=replica, blind_cells=1)
    static, moving, wifi, other_radar, thermal = levels
    echoes = static * radar.clutter() + moving * radar.echo(0.4, 20, 4)
    data = echoes * radar.jitter(jitter_deg) + thermal * radar.noise()
    samples = radar.parts(scale * (data + wifi * radar.wifi() + other_radar * radar.other_radar()))
    dead = {"channel": np.s_[0], "pulse": np.s_[:, 0], "most pulses": np.s_[:, 2:]}
    if damage in dead:
        samples[dead[damage]] = 0
    elif damage:
        samples[0, 0, 0] = damage
    before = samples.copy()
    repaired, repairs = radar.compressor(samples)
    np.testing.assert_array_equal(samples, before)
    assert (repaired.dtype, repaired.shape[-1]) == (np.complex64, radar.filter.n_cells)
    assert np.isfinite(repaired).all() or not np.isfinite(samples).all()
    assert np.isfinite(list(vars(repairs).values())).all()
    assert 0 <= repairs.kept <= 1


def test_a_breathing_person_is_not_corrected_away(public_data):
    with h5py.File(public_data("acconeer-sitter/breathing-sitting.h5")) as file:
        frames = file["sessions/session_0/group_0/entry_0/result/frame"][:]
    frames = frames["real"] + 1j * frames["imag"]
    for cpis in frames[::4], frames[:768, 0].reshape(-1, 32, 21):  # within frames, and across them
        radar = Radar((1, *cpis.shape[1:]), domain="range")
        for cpi in cpis:
            radar.assert_untouched(cpi[None])
