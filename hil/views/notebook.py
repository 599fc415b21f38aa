"""What a notebook shows for a cube, a result or tracks. Each stays short however long the run."""

from collections.abc import Mapping, Sequence

from hil.chain.results import Result
from hil.dsp.cube import Cube
from hil.jobs.axis_limits import whole_doppler
from hil.jobs.trails import Trails
from hil.tracking.results import Track, Tracks
from hil.views import tables, templates, track_tables

_MOST_DETECTIONS = 10


def _html(
    title: str,
    facts: Mapping[str, object],
    columns: Mapping[str, Sequence[object]] | None = None,
    note: str = "",
    warnings: Sequence[str] = (),
) -> str:
    return templates.render(
        "notebook.html", title=title, facts=facts, columns=columns, note=note, warnings=warnings
    )


def cube_html(cube: Cube) -> str:
    sampling = cube.sampling
    facts = {"shape": f"{cube.data.shape}: channel, pulse, range cell"}
    if cube.range_m is not None:
        first, last = cube.range_m[[0, -1]]
        facts["range"] = f"{first:.4g} to {last:.4g} m, in cells of {sampling.cell_m:.3g} m"
    if sampling.prt_s:
        facts["length"] = f"{1e3 * sampling.prt_s * sampling.pulses:.4g} ms"
    if scale := sampling.doppler_per_mps:
        low, high = whole_doppler(sampling)
        step = 1 / abs(scale) / sampling.pulses
        facts["velocity"] = f"{low:.3g} to {high:.3g} m/s, in bins of {step:.3g} m/s"
    facts["flags"] = ", ".join(str(each.name).lower() for each in cube.flags) or "none"
    for number, target in enumerate(cube.truth[:_MOST_DETECTIONS], 1):
        motion = f"{target.velocity_mps:+.3g} m/s, {target.angle_deg:.3g}°"
        facts[f"true target {number}"] = f"{target.range_m:.4g} m, {motion}"
    return _html(f"Cube of CPI {cube.cpi}", facts)


def result_html(result: Result) -> str:
    movers = tables.first_movers(result, _MOST_DETECTIONS)
    cells = zip(*map(tables.detection_row, movers), strict=True)
    columns = dict(zip(tables.DETECTION_HEADERS, cells, strict=True)) if movers else None
    notes = [tables.velocity_note(movers)]
    if len(movers) < len(result.detections):
        notes.append(f"to_pandas() gives all {len(result.detections)} detections.")
    facts = tables.result_facts(result)
    if result.tracks is not None:
        facts["tracks"] = len(result.tracks)
    return _html("Result", facts, columns, " ".join(notes).strip(), result.warnings)


def tracks_html(tracks: Tracks) -> str:
    trails = Trails.of(tracks, most=track_tables.MOST_TRACKS)
    columns = track_tables.summary(trails) if trails else None
    note = track_tables.notes(trails)
    return _html("Tracks", track_tables.facts(tracks), columns, note, tracks.warnings)


def track_html(track: Track) -> str:
    trails = Trails(Trails.of([track], [track.kind]).shown)
    title = f"Track {track.id}" + f", a ghost of track {track.ghost_of}" * bool(track.ghost_of)
    return _html(title, {}, track_tables.summary(trails), track_tables.notes(trails))
