"""Every example in the README and the manual, run in order, each page in a folder of its own.

A comment on the line above a block steers it:

    <!-- not run: REASON -->
    <!-- file: NAME -->        save it, rather than run it
    <!-- board: PROFILE [SCENE] -->  serve a simulated board as $URI, $PHASER_URI and $PORT
    <!-- cable: WIRING -->     and cable it
    <!-- CI adds: FLAGS -->    to each `hil evaluate`, to make a long study short
"""

import re
import shlex
import shutil
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path
from string import Template

import pytest

from hil import simulated_board
from tests.support import ROOT, hil

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
_BLOCK = re.compile(r"^(?:<!-- ([^:\n]+): ([^\n]+) -->\n)?```(\w+)\n(.*?)^```$", re.M | re.S)


def blocks(page):
    found = _BLOCK.findall(page.read_text())
    return [
        each
        for each in found
        if each[0] == "file" or (each[2] in ("sh", "python") and each[0] != "not run")
    ]


def run_commands(text, variables, extra):
    for line in text.replace("\\\n", " ").splitlines():
        program, *words = shlex.split(Template(line).substitute(variables), comments=True)
        assert program == "hil"
        addresses = [word for word in words if word.startswith(("ip:", "usb:", "tcp:"))]
        assert set(addresses) <= set(variables.values()), "an example would leave the simulator"
        hil(
            *words, *(extra if words[0] == "evaluate" else []), status=int("# exits with 1" in line)
        )


def run_python(text, names):
    if "def test_" in text:
        Path("test_example.py").write_text(text)
        subprocess.run([sys.executable, "-m", "pytest", "-q", "test_example.py"], check=True)
    else:
        exec(text, names)


@pytest.mark.slow
@pytest.mark.libiio
@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name
)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.setattr("platformdirs.user_state_path", lambda _: tmp_path)
    if page.name != "README.md":  # the other pages follow on from it
        shutil.copy(ROOT / "recordings/road-v1.h5", "road.h5")
    variables = {}
    names = {}
    with ExitStack() as stack:
        for note, value, language, text in blocks(page):
            if note == "board":
                board = stack.enter_context(simulated_board(*value.split()))
                variables = {
                    "URI": board.uri,
                    "PHASER_URI": board.phaser_uri,
                    "PORT": board.console,
                }
            elif note == "cable":
                board.cable(None if value == "none" else value)
            if note == "file":
                Path(value).write_text(text)
            elif language == "python":
                run_python(text, names)
            else:
                run_commands(text, variables, value.split() if note == "CI adds" else [])


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)(?:#([^)]*))?\)", page.read_text()):
        if target.startswith("https://"):
            continue
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
