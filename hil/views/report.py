"""One self-contained page about a recording."""

import base64
import io
import json
import math
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.figure import Figure

from hil._version import __version__
from hil.jobs.contents import describe
from hil.jobs.even_sample import evenly
from hil.jobs.report import ReportData
from hil.jobs.report_tracks import MOST_DRAWN
from hil.storage.outputs import drafting
from hil.views import contents, report_plots, report_tracks, track_tables
from hil.views.tables import fixed_places
from hil.views.terminal import plain

_PAGES = resources.files("hil.views") / "pages"
_MOST_ROWS = 200
_MOST_CHARACTERS = 20_000


def _embedded(figure: Figure) -> str:
    figure.savefig(buffer := io.BytesIO(), format="png", dpi=125, metadata={"Software": None})
    return f"data:image/png;base64,{base64.b64encode(buffer.getvalue()).decode()}"


def _text(value: object) -> object:
    """Control characters are spelt out, and no value can make the page large."""
    if not isinstance(value, str) or hasattr(value, "__html__"):
        return "\N{EN DASH}" if value is None else value
    return plain(value[:_MOST_CHARACTERS]).plain


def _figures(report: ReportData, timeline: Figure | None) -> dict[str, str]:
    chain = report.chains[0]
    figures = {"timeline": timeline}
    if result := report.shown:
        sector_deg = max(abs(chain.beams.angles_deg).max(), chain.processing.sector_deg)
        figures["tracks"] = report_tracks.over_time(report.tracking)
        figures["range-doppler"] = report_plots.range_doppler(result, report.tracking)
        figures["doppler-time"] = report_tracks.signatures(report.tracking)
        figures["range-angle"] = report_plots.range_angle(result, report.sampling, sector_deg)
        figures["statistic"] = report_plots.statistic(result, report.sampling, chain.name)
        figures["history"] = report_plots.history(report)
    if shown := report.patches.items():
        figures["patches"] = report_plots.patches(shown, report.sampling)
    if result and len(report.outcomes) > 1:
        figures["comparison"] = report_plots.comparison(report)
    return {name: _embedded(figure) for name, figure in figures.items() if figure}


def write_report(report: ReportData, path: Path) -> None:
    reader = report.reader
    chain = report.chains[0]
    edges, counts = report.timeline()
    flags = {flag: int(count.sum()) for flag, count in counts.items()}
    times_s = [float(reader.rows(i, i + 1)["time_s"][0]) for i in evenly(len(reader), 2)]
    summary = describe(reader, flags, [each for each in times_s if math.isfinite(each)])
    facts = {k: v for k, v in contents.facts(summary).items() if v is not None and k != "state"}
    facts["detector"] = f"{chain.name} at Pfa {chain.processing.pfa:g} a test"
    processing = chain.processing
    found = report.detections.items()
    tracks = report.tracking.tracks
    drawn = sorted(tracks.strongest(MOST_DRAWN), key=lambda each: each.id)
    values: dict[str, Any] = {
        "name": reader.path.name,
        "version": __version__,
        "style": (_PAGES / "style.css").read_text("utf-8"),
        "facts": facts,
        "processing": {
            "cells tested": f"{chain.cells.start} to {chain.cells.stop - 1}",
            "taper": processing.taper,
            "clutter filter": processing.clutter,
            "training": chain.detector.training,
            "beams": f"{len(chain.beams.angles_deg)}, from {chain.beams.angles_deg.min():.0f}° "
            f"to {chain.beams.angles_deg.max():.0f}°",
        },
        "calibration": reader.setup.calibration,
        "provenance": json.dumps(reader.setup.stored_provenance(), indent=1, ensure_ascii=False),
        "n_cpis": len(reader),
        "sampled": len(report.indices) < len(reader),
        "outcomes": report.outcomes,
        "fixed_places": fixed_places(report.outcomes[0].fixed_cells, report.sampling),
        "tracks": tracks,
        "track_rows": [(each, each.points[0], each.points[-1]) for each in drawn],
        "track_forms": track_tables.formats([each.points[i] for each in drawn for i in (0, -1)]),
        "tracked_all": len(report.tracking.indices) == len(reader),
        "warnings": report.warnings(),
        "shown": report.shown and report.shown.cube.cpi,
        "n_patches": len(report.patches.items()),
        "rows": [found[i] for i in evenly(len(found), _MOST_ROWS)],
        "figures": _figures(
            report, report_plots.timeline(report, edges, counts) if any(flags.values()) else None
        ),
    }
    pages = jinja2.Environment(autoescape=True, finalize=_text, undefined=jinja2.StrictUndefined)
    pages.filters["number"] = lambda value, form: None if value is None else format(value, form)
    page = pages.from_string((_PAGES / "report.html").read_text("utf-8")).render(values)
    with drafting(path) as draft:
        draft.write_text(page, "utf-8")
