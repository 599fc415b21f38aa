"""Results as tables, on stdout."""

import itertools
from collections.abc import Iterable, Mapping, Sequence

from rich import box
from rich.console import Console
from rich.table import Table

from hil.studies.batch import Replayed
from hil.studies.run import Run
from hil.views.terminal import plain

MOST_ROWS = 40


def _number(value: float | None, form: str) -> str:
    return "-" if value is None else format(value, form)


def print_table(headers: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    for header in headers:
        table.add_column(header, justify="right", overflow="fold")
    for row in rows:
        table.add_row(*map(plain, row))
    Console().print(table, "")


def print_facts(facts: Mapping[str, object]) -> None:
    table = Table.grid(padding=(0, 2))
    table.add_column(style="bold")
    table.add_column(overflow="fold")
    for name, value in facts.items():
        if value is not None:
            table.add_row(name, plain(value))
    Console().print(table)


def print_detections(run: Run, most: int = MOST_ROWS) -> None:
    summary = run.summary
    rows = (
        (
            f"*{each.cpi}" if each.flagged else each.cpi,
            each.cell,
            _number(each.range_m, ".5g"),
            _number(each.angle_deg, ".1f"),
            each.direction,
            each.l,
            each.h,
            f"{each.statistic:.4g}",
            f"{each.margin:.3g}",
            _number(each.sinr_db, ".1f"),
        )
        for each in itertools.islice(summary.detections(), most)
    )
    if summary.n_detections:
        headers = "CPI,cell,range m,angle,direction,l,h,statistic,margin,SINR dB"
        print_table(headers.split(","), rows)
    if summary.n_detections > most:
        print(f"... and {summary.n_detections - most} more; --csv or --json gives them all\n")


def print_run(run: Run) -> None:
    print_detections(run)
    summary, score, layout = run.summary, run.score, run.scanner.layout
    pfa = summary.processing.pfa
    print_facts(
        {
            "detector": f"{run.scanner.name}, Pfa {pfa:g} a test, K = {layout.n_snapshots}",
            "CPIs": f"{summary.cpis}, and {run.skipped} skipped" if run.skipped else summary.cpis,
            "tests": summary.tests,
            "crossings": f"{summary.crossings} ({pfa * summary.tests:.1f} expected with no target)",
            "detections": summary.n_detections,
            "truth": score
            and f"{score.found} of {score.chances} found, {score.false_alarms} other detections",
            "Pd": None
            if not score or score.pd is None
            else "{:.2f} (95% interval {:.2f} to {:.2f})".format(score.pd, *score.pd_interval),
        }
    )


def print_comparison(runs: Sequence[Run]) -> None:
    rows = [
        (
            run.scanner.name,
            f"{run.score.found} of {run.score.chances} CPIs",
            run.score.false_alarms,
            f"{run.summary.processing.pfa:g}",
            run.summary.tests,
        )
        for run in runs
        if run.score
    ]
    print_table(("detector", "target found in", "false alarms", "Pfa", "tests"), rows)


def print_batch(results: Sequence[tuple[str, Replayed]]) -> None:
    rows = []
    for name, result in results:
        totals, score = result.totals, result.totals.get("score")
        counts = [totals.get(key, "-") for key in ("detector", "cpis", "tests", "crossings")]
        found = f"{score['found']} of {score['chances']}" if score else "-"
        rows.append((name, *counts, "-" if result.error else len(result.detections), found))
    print_table(("file", "detector", "CPIs", "tests", "crossings", "detections", "found"), rows)
