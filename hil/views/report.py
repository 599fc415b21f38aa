"""One self-contained page about a recording."""

import base64
import io
import json
import math
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from hil._version import __version__
from hil.jobs.contents import describe
from hil.jobs.even_sample import evenly
from hil.jobs.report import ReportData
from hil.storage.outputs import drafting
from hil.views import contents, report_maps, report_plots, report_tracks, templates, track_tables
from hil.views.figure_files import FigureFiles
from hil.views.tables import fixed_places

FIGURES = (
    "plan",
    "tracks",
    "range-doppler",
    "range-angle",
    "doppler-time",
    "statistic",
    "history",
    "patches",
    "comparison",
    "timeline",
)
_MOST_ROWS = 200


def _embedded(figure: Figure) -> dict[str, Any]:
    """Its width is a share of the page's."""
    figure.savefig(buffer := io.BytesIO(), format="png", dpi=125, metadata={"Software": None})
    return {
        "source": f"data:image/png;base64,{base64.b64encode(buffer.getvalue()).decode()}",
        "percent": round(100 * figure.get_figwidth() / report_plots.WIDTH, 2),
    }


def _figures(report: ReportData, timeline: Figure | None) -> dict[str, Figure]:
    """Those of FIGURES that the data can give."""
    tracking = report.tracking
    limits = report.limits
    figures = {"timeline": timeline}
    if result := report.shown:
        figures["plan"] = report_tracks.plan(tracking, limits)
        figures["tracks"] = report_tracks.over_time(tracking, limits)
        figures["range-doppler"] = report_maps.range_doppler(result, tracking, limits)
        figures["range-angle"] = report_maps.range_angle(result, tracking, limits)
        figures["doppler-time"] = report_tracks.signatures(tracking, limits)
        figures["history"] = report_plots.history(report)
    if result and report.has_range:
        name = report.chains[0].name
        figures["statistic"] = report_plots.statistic(result, report.sampling, name, limits.range)
    if report.has_range and (shown := report.patches.items()):
        figures["patches"] = report_plots.patches(shown, report.sampling)
    if result and len(report.outcomes) > 1:
        figures["comparison"] = report_plots.comparison(report)
    return {name: figure for name in FIGURES if (figure := figures.get(name))}


def write_report(report: ReportData, path: Path, files: FigureFiles | None = None) -> None:
    reader = report.reader
    chain = report.chains[0]
    edges, counts = report.timeline()
    flags = {flag: int(count.sum()) for flag, count in counts.items()}
    times_s = [float(reader.rows(i, i + 1)["time_s"][0]) for i in evenly(len(reader), 2)]
    summary = describe(reader, flags, [each for each in times_s if math.isfinite(each)])
    facts = {k: v for k, v in contents.facts(summary).items() if v is not None and k != "state"}
    facts["detector"] = f"{chain.name} at Pfa {chain.processing.pfa:g} a test"
    processing = chain.processing
    found = report.outcomes[0].detections.items()
    tracks = report.tracking.tracks
    trails = report.tracking.trails
    timeline = report_plots.timeline(report, edges, counts) if any(flags.values()) else None
    figures = _figures(report, timeline)
    values: dict[str, Any] = {
        "name": reader.path.name,
        "version": __version__,
        "style": (templates.PAGES / "style.css").read_text("utf-8"),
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
        "n_movers": len(tracks.movers),
        "track_columns": track_tables.summary(trails) if trails else None,
        "track_notes": track_tables.notes(trails),
        "out_of_view": report_tracks.out_of_view(report.tracking, report.limits),
        "has_range": report.has_range,
        "tracked_all": len(report.tracked) == len(reader),
        "warnings": report.warnings(),
        "shown": report.shown and report.shown.cube.cpi,
        "n_patches": len(report.patches.items()),
        "rows": [found[i] for i in evenly(len(found), _MOST_ROWS)],
        "figures": {name: _embedded(figure) for name, figure in figures.items()},
    }
    page = templates.render("report.html", **values)
    with drafting(path) as draft:
        draft.write_text(page, "utf-8")
    if files:
        files.save(figures)
