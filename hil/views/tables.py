"""Results as tables, on stdout."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import islice
from typing import Literal

from rich import box
from rich.console import Console
from rich.table import Table

from hil.chain.results import Detection, Result, ScoreTotals
from hil.chain.summary import runs
from hil.config.sampling import Sampling
from hil.views.machine import Batch
from hil.views.terminal import plain

MOST_ROWS = 40
DETECTION_HEADERS = (
    "CPI",
    "cell",
    "range m",
    "angle",
    "m/s",
    "l",
    "h",
    "statistic",
    "margin",
    "SINR dB",
)
FIXED_HEADERS = "fixed returns in cells", "range m", "detections"


def _number(value: float | None, form: str) -> str:
    return "-" if value is None else format(value, form)


def print_table(
    headers: Sequence[str],
    rows: Iterable[Iterable[object]],
    justify: Literal["left", "right"] = "right",
) -> None:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    for header in headers:
        table.add_column(header, justify=justify, overflow="fold")
    for row in rows:
        table.add_row(*map(plain, row))
    Console().print(table, "")


def print_line(text: object) -> None:
    print(plain(text).plain)


def print_facts(facts: Mapping[str, object]) -> None:
    table = Table.grid(padding=(0, 2))
    table.add_column(style="bold")
    table.add_column(overflow="fold")
    for name, value in facts.items():
        if value is not None:
            table.add_row(name, plain(value))
    Console().print(table)


def first_movers(result: Result, most: int) -> list[Detection]:
    return list(islice((x for x in result.detections if not x.fixed), min(result.n_movers, most)))


def detection_row(detection: Detection) -> tuple[object, ...]:
    """Under DETECTION_HEADERS."""
    return (
        f"*{detection.cpi}" if detection.flagged else detection.cpi,
        detection.cell,
        _number(detection.range_m, ".5g"),
        _number(detection.angle_deg, ".1f"),
        _velocity(detection),
        detection.l,
        detection.h,
        f"{detection.statistic:.4g}",
        f"{detection.margin:.3g}",
        _number(detection.sinr_db, ".1f"),
    )


def velocity_note(detections: Iterable[Detection]) -> str:
    """Empty unless one of their rows needs it."""
    marked = any(each.velocity_ambiguous and each.velocity_mps is not None for each in detections)
    return "A velocity with ? may be an alias, or is from range walk alone." * marked


def print_detections(result: Result, most: int = MOST_ROWS) -> None:
    """The movers, and then the fixed returns."""
    count = result.n_movers
    if movers := first_movers(result, most):
        print_table(DETECTION_HEADERS, map(detection_row, movers))
    if note := velocity_note(movers):
        print(f"{note}\n")
    if count > most:
        print(f"... and {count - most} more; --csv or --json gives them all\n")
    if places := fixed_places(result.fixed_cells, result.sampling):
        print_table(FIXED_HEADERS, places[:most])
    if len(places) > most:
        print(f"... and {len(places) - most} more places\n")


def fixed_places(counts: Mapping[int, int], sampling: Sampling) -> list[tuple[str, str, int]]:
    """A row under FIXED_HEADERS for each run of cells that held fixed returns."""
    rows = []
    for cells in runs(sorted(counts)):
        ends = dict.fromkeys([cells[0], cells[-1]])
        ranges = dict.fromkeys(_number(sampling.range_m(end), ".5g") for end in ends)
        count = sum(counts[cell] for cell in cells)
        rows.append((" to ".join(map(str, ends)), " to ".join(ranges), count))
    return rows


def _detections(result: Result) -> str:
    return (
        f"{result.n_movers}, and {result.n_fixed} fixed" if result.n_fixed else f"{result.n_movers}"
    )


def _velocity(detection: Detection) -> str:
    if detection.velocity_mps is None:
        return detection.direction
    return f"{detection.velocity_mps:+.2f}{'?' * detection.velocity_ambiguous}"


def _pd(score: ScoreTotals) -> str:
    low, high = score.pd_interval
    text = f"{score.pd:.2f} (95% interval {low:.2f} to {high:.2f}); {score.chance_pd:.2f} by chance"
    return text if score.above_chance or not score.found else f"{text}, so inconclusive"


def result_facts(result: Result) -> dict[str, object]:
    score = result.score
    expected = result.pfa * result.tests
    return {
        "detector": f"{result.detector}, Pfa {result.pfa:g} a test",
        "training": result.training,
        "sensitivity": str(result.sensitivity) if result.tests else None,
        "CPIs": f"{result.cpis}, and {result.skipped} skipped" if result.skipped else result.cpis,
        "tests": result.tests,
        "crossings": f"{result.crossings} ({expected:.1f} expected with no target)"
        + f", of which {result.fixed_crossings} are of fixed returns" * bool(result.n_fixed),
        "detections": _detections(result),
        "truth": score
        and f"{score.found} of {score.chances} found, {score.false_alarms} other detections",
        "Pd": _pd(score) if score and score.chances else None,
    }


def print_result(result: Result) -> None:
    print_detections(result)
    print_facts(result_facts(result))


def print_comparison(results: Mapping[str, Result]) -> None:
    rows = [
        (
            name,
            f"{each.score.found} of {each.score.chances} CPIs",
            each.score.false_alarms,
            f"{each.pfa:g}",
            each.tests,
        )
        for name, each in results.items()
        if each.score
    ]
    print_table(("detector", "target found in", "false alarms", "Pfa", "tests"), rows)


def print_batch(results: Batch) -> None:
    rows: list[Sequence[object]] = []
    for name, result in results:
        if isinstance(result, str):
            rows.append((name, *"-" * 6))
            continue
        counts = result.cpis, result.tests, result.crossings, _detections(result)
        score = result.score
        found = "-"
        if score:
            doubted = score.found and not score.above_chance
            found = f"{score.found} of {score.chances}{' (inconclusive)' * bool(doubted)}"
        rows.append((name, result.detector, *counts, found))
    print_table(("file", "detector", "CPIs", "tests", "crossings", "detections", "found"), rows)
