"""House style that ruff has no rule for."""

import ast

from tests.support import ROOT

SOURCES = [x for each in ("hil", "benchmarks", "scripts") for x in ROOT.glob(f"{each}/**/*.py")]


def test_each_line_has_one_assignment():
    """Unpacking one value is fine."""
    crowded = [
        f"{path.relative_to(ROOT)}:{node.lineno}"
        for path in SOURCES
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Assign)
        and isinstance(node.targets[0], ast.Tuple)
        and isinstance(node.value, ast.Tuple)
        and not _is_a_swap(node.targets[0], node.value)
    ]
    assert crowded == []


def _is_a_swap(targets, values):
    return sorted(map(ast.unparse, targets.elts)) == sorted(map(ast.unparse, values.elts))
