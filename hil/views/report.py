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
from hil.storage.outputs import drafting
from hil.studies.digest import Digest, evenly
from hil.views import contents, report_plots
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


def _figures(digest: Digest, timeline: Figure | None) -> dict[str, str]:
    scanner, figures = digest.scanners[0], {"timeline": timeline}
    if scan := digest.shown:
        sector_deg = max(abs(scanner.beams.angles_deg).max(), scanner.processing.sector_deg)
        figures["maps"] = report_plots.range_maps(scan, digest.reader.setup, sector_deg)
        figures["statistic"] = report_plots.statistic(scan, digest.sampling, scanner.name)
        figures["history"] = report_plots.history(digest)
    if shown := digest.patches.items():
        figures["patches"] = report_plots.patches(shown, digest.sampling)
    if scan and len(digest.outcomes) > 1:
        figures["comparison"] = report_plots.comparison(digest)
    return {name: _embedded(figure) for name, figure in figures.items() if figure}


def write_report(digest: Digest, path: Path) -> None:
    reader, scanner = digest.reader, digest.scanners[0]
    edges, counts = digest.timeline()
    flags = {flag: int(count.sum()) for flag, count in counts.items()}
    times_s = [float(reader.rows(i, i + 1)["time_s"][0]) for i in evenly(len(reader), 2)]
    summary = contents.describe(reader, flags, [each for each in times_s if math.isfinite(each)])
    facts = {k: v for k, v in contents.facts(summary).items() if v is not None and k != "state"}
    facts["detector"] = f"{scanner.name} at Pfa {scanner.processing.pfa:g} a test"
    layout, processing = scanner.layout, scanner.processing
    found = digest.detections.items()
    values: dict[str, Any] = {
        "name": reader.path.name,
        "version": __version__,
        "style": (_PAGES / "style.css").read_text("utf-8"),
        "facts": facts,
        "processing": {
            "cells scanned": f"{scanner.cells.start} to {scanner.cells.stop - 1}",
            "taper": processing.taper,
            "clutter filter": processing.clutter,
            "training": f"K = {layout.n_snapshots}, from {layout.n_cells} cells, with "
            f"{layout.guard} guard cells",
            "beams": f"{len(scanner.beams.angles_deg)}, from {scanner.beams.angles_deg.min():.0f}° "
            f"to {scanner.beams.angles_deg.max():.0f}°",
        },
        "calibration": reader.setup.calibration,
        "provenance": json.dumps(reader.setup.provenance, indent=1, ensure_ascii=False),
        "n_cpis": len(reader),
        "sampled": len(digest.indices) < len(reader),
        "outcomes": digest.outcomes,
        "warnings": digest.warnings(),
        "shown": digest.shown and digest.shown.cube.cpi,
        "n_patches": len(digest.patches.items()),
        "rows": [found[i] for i in evenly(len(found), _MOST_ROWS)],
        "figures": _figures(
            digest, report_plots.timeline(digest, edges, counts) if len(reader) else None
        ),
    }
    pages = jinja2.Environment(autoescape=True, finalize=_text, undefined=jinja2.StrictUndefined)
    pages.filters["number"] = lambda value, form: None if value is None else format(value, form)
    page = pages.from_string((_PAGES / "report.html").read_text("utf-8")).render(values)
    with drafting(path) as draft:
        draft.write_text(page, "utf-8")
