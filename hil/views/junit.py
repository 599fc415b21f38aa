"""A plan's results as JUnit XML."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from xml.etree import ElementTree

from hil.bench.verdicts import Check
from hil.storage.outputs import drafting
from hil.views.bench_tables import sentence

_NOT_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


def _add(parent: ElementTree.Element, tag: str, **attributes: object) -> ElementTree.Element:
    texts = {key: _NOT_XML.sub("\ufffd", str(value)) for key, value in attributes.items()}
    return ElementTree.SubElement(parent, tag, texts)


def _add_properties(parent: ElementTree.Element, values: Mapping[str, object]) -> None:
    if known := {name: value for name, value in values.items() if value is not None}:
        properties = _add(parent, "properties")
        for name, value in known.items():
            _add(properties, "property", name=name, value=value)


def write_junit(
    path: Path, plan: str, results: Sequence[Check], facts: Mapping[str, object], seconds: float
) -> None:
    root = ElementTree.Element("testsuites")
    counts = Counter(each.verdict for each in results)
    suite = _add(
        root,
        "testsuite",
        name=plan,
        tests=len(results),
        failures=counts["fail"] + counts["inconclusive"],
        errors=counts["error"],
        skipped=0,
        time=f"{seconds:.3f}",
    )
    # Some readers take only a suite's properties, and others only a case's.
    _add_properties(suite, {**facts, **{f"{x.scenario}.{x.check}": x.measured for x in results}})
    for result in results:
        case = _add(suite, "testcase", classname=f"{plan}.{result.scenario}", name=result.check)
        _add_properties(case, result.figures)
        if result.verdict == "pass":
            _add(case, "system-out").text = sentence(result)
        else:
            tag = "error" if result.verdict == "error" else "failure"
            _add(case, tag, type=result.verdict, message=sentence(result))
    ElementTree.indent(root)
    with drafting(path) as draft:
        ElementTree.ElementTree(root).write(draft, "utf-8", xml_declaration=True)
