"""The examples in the docstrings, and the notebook."""

import doctest
import shutil

import nbformat
import numpy as np
import pytest
from nbclient import NotebookClient

import hil
from tests.support import ROOT

JOBS = [name for name in hil.__all__ if getattr(hil, name).__module__.startswith("hil.api.")]


@pytest.mark.slow
@pytest.mark.parametrize("name", JOBS)
def test_each_job_has_an_example_that_runs(name):
    shutil.copy(ROOT / "recordings/road-v1.h5", "road.h5")
    text = getattr(hil, name).__doc__
    example = doctest.DocTestParser().get_doctest(text, {"hil": hil, "np": np}, name, None, 0)
    failed, tried = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example)
    assert tried
    assert not failed


@pytest.mark.slow
def test_the_notebook_goes_from_a_radio_to_a_plot_and_a_table(tmp_path, monkeypatch):
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))
    notebook = nbformat.read(ROOT / "examples/first-look.ipynb", as_version=4)
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert not any(cell.outputs for cell in code)
    NotebookClient(notebook, timeout=600, startup_timeout=600).execute()
    shown = [output.get("data", {}) for cell in code for output in cell.outputs]
    assert any("image/png" in each for each in shown)
    assert any("<th>nearest (m)</th>" in each.get("text/html", "") for each in shown)
    assert any("<th>range_m</th>" in each.get("text/html", "") for each in shown)
    assert not [out for cell in code for out in cell.outputs if out.get("name") == "stderr"]
