"""The report's figures: their limits, what they show of each kind of track, and their files."""

import copy
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from matplotlib import image

from hil import import_file
from hil.chain.choices import Choices
from hil.errors import InputError
from hil.jobs.axis_limits import Limits
from hil.jobs.report import ReportData
from hil.jobs.trails import Trails
from hil.storage.reader import Reader
from hil.views import report, report_maps, report_tracks
from hil.views.figure_files import FigureFiles
from tests.support import hil, noise
from tests.views.by_hand import brightest, drawn, track_of, tracks_of


def gathered(reader):
    data = ReportData(reader, Choices(), most_patches=1)
    data.gather(lambda: None)
    return data


@pytest.fixture(scope="module")
def data(crossing):
    with Reader(crossing) as reader:
        yield gathered(reader)


def first_axes(data, limits=None):
    data = copy.copy(data)
    data.limits = limits or Limits()
    return {name: figure.axes[0] for name, figure in report._figures(data, None).items()}


def test_the_axes_fit_the_movers(data):
    axes = first_axes(data)
    ranges = (
        axes["tracks"].get_ylim(),
        *(axes[f"range-{x}"].get_xlim() for x in ("doppler", "angle")),
    )
    for low, high in ranges:
        assert (3 < low < 6, 12 < high < 15) == (True, True)
    low, high = axes["range-doppler"].get_ylim()
    assert (-8 < low < -3, 2 < high < 7) == (True, True)
    low, high = axes["doppler-time"].get_ylim()
    assert low < brightest(axes["doppler-time"])[1] < high < low + 10
    starts = sorted(tuple(each[0]) for each in drawn(axes["plan"]).values())
    np.testing.assert_allclose(starts, [(-3.07, 11.45), (2.08, 5.73)], atol=0.2)
    assert np.ptp(axes["plan"].get_ylim()) < 10
    assert brightest(axes["range-angle"])[1] == pytest.approx(20, abs=2)


def test_the_users_limits_reach_every_axis(data):
    axes = first_axes(data, Limits(range=(0, 40), velocity=(-1, 20), angle=(-30, 90)))
    along_x = [axes[name].get_xlim() for name in ("range-doppler", "range-angle", "statistic")]
    assert {*along_x, axes["tracks"].get_ylim(), axes["history"].get_ylim()} == {(0, 40)}
    _, velocity, angle = axes["tracks"].figure.axes
    assert {x.get_ylim() for x in (velocity, axes["range-doppler"], axes["doppler-time"])} == {
        (-1, 20)
    }
    assert {angle.get_ylim(), axes["range-angle"].get_ylim()} == {(-30, 90)}
    assert axes["plan"].axis() == pytest.approx((-20, 40, 0, 40), abs=0.01)


def test_limits_in_metres_a_second_leave_an_axis_in_hertz_alone(data):
    limits = Limits(velocity=(-4, 4))
    no_carrier = data.sampling.model_copy(update={"carrier_hz": None})
    assert limits.doppler(no_carrier) is None
    assert limits.doppler(no_carrier.model_copy(update={"cell_m": None})) == (-4, 4)


def test_the_page_says_which_tracks_it_leaves_out(data):
    walk = np.linspace(5, 9, 41)
    data = copy.copy(data)
    data.tracking = copy.copy(data.tracking)
    data.tracking.tracks = tracks = tracks_of(
        track_of(1, walk, aliased=[3]),
        track_of(2, 2 * walk, kind="ghost", ghost_of=1),
        track_of(3, [60, 60, 60]),
    )
    data.tracking.trails = Trails.of(tracks)
    report.write_report(data, Path("a.html"))
    page = Path("a.html").read_text()
    assert "<b>2</b>movers, of 3 tracks" in page
    assert (
        "1 ghost is left out. An angle with ? may be an alias. Outside some of the axes: track 3;"
        in page
    )
    rows = re.search('id="track-table".*?</table>', page, re.S)[0]
    assert re.findall(r"<tr><td>(\d)</td>.*<td>(10\??)</td>", rows) == [("1", "10?"), ("3", "10")]
    angles = report_maps.range_angle(
        replace(data.shown, cube=replace(data.shown.cube, cpi=3)), data.tracking, Limits()
    )
    assert [each.get_text() for each in angles.axes[0].texts] == ["track 1?"]


def test_the_mapped_cpi_has_a_mover_rather_than_a_brighter_flash():
    samples = noise(np.random.default_rng(0), 12 * 16, 64)
    pulses = np.arange(12 * 16)
    samples += 3 * np.sinc(np.arange(64) - 20 - pulses[:, None] / 32) * np.exp(1j * pulses)[:, None]
    samples[:48] = noise(np.random.default_rng(1), 48, 64)
    samples[:16, 50] += 30 * np.exp(2j * np.arange(16))
    np.save("a.npy", samples)
    import_file("a.npy", "a.h5", axes="pulse,sample", domain="range", pulses=16, detector="auto")
    with Reader(Path("a.h5")) as reader:
        found = gathered(reader)
        axes = first_axes(found)
    assert found.shown.cube.cpi >= 3
    # These data also have one channel and no scales.
    assert not {"plan", "range-angle"} & set(axes)
    assert (axes["tracks"].get_xlabel(), axes["tracks"].get_ylabel()) == ("CPI", "range (cells)")


@pytest.mark.slow
def test_data_of_one_cell_are_drawn_against_speed(one_cell):
    with Reader(one_cell) as reader:
        found = gathered(reader)
        axes = first_axes(found)
    assert list(axes) == ["tracks", "range-doppler", "doppler-time", "history"]
    assert brightest(axes["doppler-time"])[1] == pytest.approx(10, abs=0.3)
    assert axes["doppler-time"].get_ylim() == pytest.approx((0, 11), abs=1.5)  # of 138 m/s
    assert np.ma.median(axes["history"].collections[0].get_offsets()[:, 1]) == pytest.approx(
        10, abs=0.3
    )
    assert report_tracks.out_of_view(found.tracking, Limits(velocity=(20, 30))) == [1]


@pytest.mark.slow
def test_figures_are_saved_as_vectors_and_as_rasters(crossing):
    flags = "--out", "a.html", "--figures", "paper/figures", "--patches", 1, "--scan", 2
    hil("report", crossing, *flags, "--velocity-limits", "-4:4")
    names = re.findall('<img id="([^"]+)"', Path("a.html").read_text())
    assert "plan" in names
    saved = {each.name for each in Path("paper/figures").iterdir()}
    assert saved == {f"{name}.{kind}" for name in names for kind in ("pdf", "png")}
    assert image.imread("paper/figures/doppler-time.png").shape[1] == 11 * 300
    pdf = Path("paper/figures/range-doppler.pdf").read_bytes()
    assert (pdf[:4], b"/FontFile2" in pdf, b"/Type3" in pdf) == (b"%PDF", True, False)


def test_a_map_in_a_vector_file_is_one_image(data):
    figure = report_maps.range_doppler(data.shown, data.tracking, Limits())
    FigureFiles(Path(), ["svg"]).save({"map": figure})
    assert Path("map.svg").read_text().count("<path") < 200


def test_no_figure_replaces_a_file_without_force(crossing):
    Path("plan.svg").write_text("mine")
    flags = "--out", "a.html", "--figures", ".", "--figure-formats", "SVG"
    assert "plan.svg exists" in hil("report", crossing, *flags, status=2).stderr
    assert [each.name for each in Path().iterdir()] == ["plan.svg"]
    FigureFiles(Path(), ["svg"]).check(["plan"], force=True)
    with pytest.raises(InputError, match="also reads or writes"):
        FigureFiles(Path(), ["svg"]).check(["plan"], Path("plan.svg"), force=True)
    assert Path("plan.svg").read_text() == "mine"


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--range-limits", "5"), "--range-limits takes LOW:HIGH"),
        (("--angle-limits", "1:2:3"), "--angle-limits takes LOW:HIGH"),
        (("--velocity-limits", "3:-3"), "the lower one first"),
        (("--velocity-limits", "nan:3"), "must be finite"),
        (("--range-limits", "0:inf"), "must be finite"),
        (("--range-limits", "100:200"), "range (m) is -0.25 to 63.75"),
        (("--figure-formats", "pdf"), "goes with --figures"),
        (("--figures", "f", "--figure-formats", "pdf,doc"), "any of png, svg, pdf, not 'pdf,doc'"),
        (("--figures", "a.html"), "name another folder"),
    ],
)
def test_bad_limits_and_formats_are_named(crossing, flags, message):
    assert message in hil("report", crossing, "--out", "a.html", *flags, status=2).stderr
    assert not list(Path().iterdir())
